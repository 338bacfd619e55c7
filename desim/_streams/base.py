"""The interface of a stream of uniforms."""

from abc import ABC, abstractmethod
from typing import overload

from desim._errors import UsageError, integer
from desim._types import Floats


class RandomStream(ABC):
    """A source of uniforms on (0, 1), cut into substreams: one for each replication.

    For a generator of your own, subclass it and write `random`, `next_substream`, `reset_substream`
    and `reset_stream`.

    Examples
    --------
    >>> import desim
    >>> stream: desim.RandomStream = desim.MRG32k3a(seed=1)
    >>> first = stream.random()
    >>> stream.reset_substream()
    >>> stream.random() == first
    True
    """

    @overload
    def random(self, size: None = None) -> float: ...
    @overload
    def random(self, size: int) -> Floats: ...
    @abstractmethod
    def random(self, size: int | None = None) -> float | Floats:
        """The next uniform, or an array of the next ones.

        Parameters
        ----------
        size : int, optional
            The length of the array to return. Without it, the result is one number.
        """

    @abstractmethod
    def next_substream(self) -> None:
        """Move to the start of the next substream."""

    @abstractmethod
    def reset_substream(self) -> None:
        """Go back to the start of the current substream."""

    @abstractmethod
    def reset_stream(self) -> None:
        """Go back to the start of the first substream."""

    def integers(self, low: int, high: int) -> int:
        """A uniformly random integer, made from one uniform.

        Parameters
        ----------
        low, high : int
            The lowest and highest values. Both are included.
        """
        low, high = integer("low", low), integer("high", high)
        if high < low:
            raise UsageError(f"high ({high}) must be at least low ({low}).")
        return min(high, low + int(self.random() * (high - low + 1)))

    def skip_substreams(self, count: int) -> None:
        """Move on by several substreams. Override it if your stream can jump.

        Parameters
        ----------
        count : int
            How many calls of `next_substream` it stands for.
        """
        for _ in range(integer("count", count, least=0)):
            self.next_substream()
