"""The interface of a sampling family, and what the families on finite sets share."""

from abc import ABC, abstractmethod
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from desim._elite import refit, smooth
from desim._errors import UsageError, integer
from desim._streams.base import RandomStream
from desim._types import Floats

NEARLY_CERTAIN = 1 - 1e-4


class Family(ABC):
    """A search space, with the distribution from which the next candidates are drawn.

    For a space of your own, subclass it and write `variables`, `sample` and `updated`.

    Examples
    --------
    >>> from desim.optimize import Family, maximize
    >>> class Interval(Family):
    ...     variables = 1
    ...     def __init__(self, low, high):
    ...         self.low, self.high = low, high
    ...     def sample(self, stream, size):
    ...         return self.low + (self.high - self.low) * stream.random(size)
    ...     def updated(self, elite, smoothing):
    ...         return Interval(elite.min(), elite.max())
    >>> round(float(maximize(lambda x: x * (4 - x), Interval(0, 10)).x), 3)
    2.0
    """

    @property
    @abstractmethod
    def variables(self) -> int:
        """How many choices make up a candidate. It sets the default share of the elite."""

    @property
    def parameter_count(self) -> int:
        """How many numbers are fitted. It sets the default number of candidates in a round."""
        return self.variables

    @property
    def collapsed(self) -> bool:
        """Whether the distribution has narrowed to one candidate, which ends the search."""
        return False

    @abstractmethod
    def sample(self, stream: RandomStream, size: int) -> NDArray[Any]:
        """Draws candidates, one a row.

        Parameters
        ----------
        stream : RandomStream
            The source of the uniforms.
        size : int
            The number of candidates.
        """

    @abstractmethod
    def updated(self, elite: NDArray[Any], smoothing: float) -> "Family":
        """A new family, moved towards the one that fits the best candidates.

        Parameters
        ----------
        elite : array
            The best candidates of a round, one a row.
        smoothing : float
            The share of the way to move, above 0 and at most 1.
        """


def space_size(name: str, value: object) -> int:
    size = integer(name, value)
    if size < 1:
        raise UsageError(f"The search space is empty: {name} must be at least 1, not {size}.")
    return size


def frequencies(rows: NDArray[Any], options: int) -> Floats:
    """How often each place (a row of the result) holds each option (a column)."""
    return np.column_stack([refit(rows == option) for option in range(options)])


class FrequencyFamily(Family):
    """A family whose parameters are probabilities, each fitted by a frequency in the elite."""

    probabilities: Floats

    @abstractmethod
    def _fitted(self, elite: NDArray[Any]) -> Floats: ...

    @property
    def variables(self) -> int:
        return len(self.probabilities)

    @property
    def parameter_count(self) -> int:
        return self.probabilities.size

    @property
    def collapsed(self) -> bool:
        return bool(self.probabilities.max(axis=1).min() > NEARLY_CERTAIN)

    def updated(self, elite: NDArray[Any], smoothing: float) -> Self:
        family = copy(self)
        family.probabilities = smooth(self._fitted(elite), self.probabilities, smoothing)
        return family

    def __repr__(self) -> str:
        shape = " × ".join(map(str, self.probabilities.shape))
        return f"<{type(self).__name__} with {shape} probabilities>"
