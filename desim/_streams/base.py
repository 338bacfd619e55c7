"""The interface of a stream of uniforms."""

from abc import ABC, abstractmethod
from typing import overload

from desim._errors import UsageError, integer
from desim._types import Floats


class RandomStream(ABC):
    """A source of uniforms on (0, 1), cut into substreams: one for each replication."""

    @overload
    def random(self, size: None = None) -> float: ...
    @overload
    def random(self, size: int) -> Floats: ...
    @abstractmethod
    def random(self, size: int | None = None) -> float | Floats:
        """The next uniform, or an array of the next `size`."""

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
        """An integer from `low` to `high`, both included, made from one uniform."""
        low, high = integer("low", low), integer("high", high)
        if high < low:
            raise UsageError(f"high ({high}) must be at least low ({low}).")
        return min(high, low + int(self.random() * (high - low + 1)))

    def skip_substreams(self, count: int) -> None:
        """Do what `count` calls of `next_substream` do. Override it if your stream can jump."""
        for _ in range(integer("count", count, least=0)):
            self.next_substream()
