"""Families of bit vectors, of choices and of arrangements."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desim._distributions.vectors import uniform_rows
from desim._elite import refit
from desim._errors import UsageError
from desim._streams.base import RandomStream
from desim._types import Floats, Ints
from desim.mcmc._mallows import MallowsHamming, fit_frequencies
from desim.optimize._family import NEARLY_CERTAIN, FrequencyFamily, frequencies, space_size


class BernoulliFamily(FrequencyFamily):
    """A search space of vectors of bits. Bit i is 1 with probability `probabilities[i]`.

    Parameters
    ----------
    length : int
        The number of bits.

    Examples
    --------
    >>> from desim.optimize import BernoulliFamily, maximize
    >>> maximize(lambda x: x @ [3, -1, 2], BernoulliFamily(length=3)).x.tolist()
    [1, 0, 1]
    """

    def __init__(self, *, length: int) -> None:
        self.probabilities = np.full(space_size("length", length), 0.5)

    @property
    def collapsed(self) -> bool:
        return bool(np.maximum(self.probabilities, 1 - self.probabilities).min() > NEARLY_CERTAIN)

    def sample(self, stream: RandomStream, size: int) -> Ints:
        return (uniform_rows(stream, size, self.variables) < self.probabilities).astype(np.int64)

    def _fitted(self, elite: NDArray[Any]) -> Floats:
        return refit(elite)


class CategoricalFamily(FrequencyFamily):
    """A search space of vectors of choices, each numbered from 0.

    Place i holds symbol j with probability `probabilities[i, j]`.

    Parameters
    ----------
    length : int
        The number of places.
    symbols : int or sequence of int
        The number of symbols to choose from: one count for all places, or one for each.

    Examples
    --------
    >>> from desim.optimize import CategoricalFamily, maximize
    >>> maximize(sum, CategoricalFamily(length=2, symbols=[3, 5])).x.tolist()
    [2, 4]
    """

    def __init__(self, *, length: int, symbols: int | Iterable[int]) -> None:
        length = space_size("length", length)
        each = symbols if isinstance(symbols, Iterable) else [symbols] * length
        counts = np.array([[space_size("symbols", count)] for count in each])
        if len(counts) != length:
            raise UsageError(f"symbols lists {len(counts)} counts, but length is {length}.")
        self.probabilities = (np.arange(counts.max()) < counts) / counts

    def sample(self, stream: RandomStream, size: int) -> Ints:
        cumulative = np.cumsum(self.probabilities, axis=1)
        targets = uniform_rows(stream, size, self.variables) * cumulative[:, -1]
        places = zip(cumulative, targets.T, strict=True)
        return np.column_stack([np.searchsorted(*place) for place in places])

    def _fitted(self, elite: NDArray[Any]) -> Floats:
        return frequencies(elite, self.probabilities.shape[1])


class MallowsFamily(FrequencyFamily):
    """A search space of arrangements of distinct symbols, which are numbered from 0.

    `probabilities[i, j]` is the smoothed frequency of symbol j at place i, and candidates come from
    `law`, the Mallows–Hamming distribution that fits those frequencies best.

    Parameters
    ----------
    length : int
        The number of places.
    symbols : int, optional
        The number of symbols to choose from. By default it is `length`.

    Examples
    --------
    >>> from desim.optimize import MallowsFamily, maximize
    >>> maximize(lambda x: x @ [5, 1, 3], MallowsFamily(length=3)).x.tolist()
    [2, 0, 1]
    """

    def __init__(self, *, length: int, symbols: int | None = None) -> None:
        length = space_size("length", length)
        symbols = length if symbols is None else space_size("symbols", symbols)
        if symbols < length:
            raise UsageError(
                f"The search space is empty: {length} places cannot be filled from {symbols} "
                f"symbols without a repeat."
            )
        self.probabilities = np.full((length, symbols), 1 / symbols)

    @property
    def law(self) -> MallowsHamming:
        """The distribution from which candidates are drawn."""
        return fit_frequencies(MallowsHamming, self.probabilities)

    def sample(self, stream: RandomStream, size: int) -> Ints:
        return np.asarray(self.law.sample(stream, size))

    def _fitted(self, elite: NDArray[Any]) -> Floats:
        return frequencies(elite, self.probabilities.shape[1])
