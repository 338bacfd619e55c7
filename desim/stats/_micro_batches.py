"""A long run, kept as a bounded number of micro-batches of equal length."""

from typing import NamedTuple

import numpy as np

from desim._types import Floats

#: The internal interface: what other packages of desim may import.
__all__ = ["MicroBatches"]

MOST_MICRO_BATCHES = 4096


class Boundary(NamedTuple):
    """Where a micro-batch starts: the clock, and the number of values before it."""

    time: float
    n: int


class MicroBatches:
    """The means of a step function over equal micro-batches, which merge in pairs as it grows.

    If `timed`, each value lasts for some time; otherwise each has length 1.
    """

    def __init__(self, *, timed: bool) -> None:
        self.timed, self.n = timed, 0
        self.marks: list[Boundary] = []
        self._totals: list[float] = []
        self._width = self._room = self._total = self._first = 0.0

    def add(self, value: float, time: float, length: float = 1.0) -> None:
        """A value that starts at `time`."""
        if not self.n:
            self._first = value
            width = max(length / MOST_MICRO_BATCHES, 1e-300) if self.timed else 1.0
            self._width = self._room = width
            self.marks.append(Boundary(time, 0))
        # Totals are kept about the first value, so that a large offset costs no precision.
        value -= self._first
        while length > self._room:
            self._totals.append(self._total + value * self._room)
            length -= self._room
            time += self._room if self.timed else 0.0
            if len(self._totals) == MOST_MICRO_BATCHES:
                self._merge_pairs()
            self.marks.append(Boundary(time, self.n))
            self._total, self._room = 0.0, self._width
        self._total += value * length
        self._room -= length
        self.n += 1

    def _merge_pairs(self) -> None:
        self._totals = [a + b for a, b in zip(self._totals[::2], self._totals[1::2], strict=True)]
        self.marks = self.marks[::2]
        self._width *= 2

    def means_and_lengths(self) -> tuple[Floats, Floats]:
        lengths = np.append(np.full(len(self._totals), self._width), self._width - self._room)
        totals = np.append(self._totals, self._total)
        return self._first + totals[lengths > 0] / lengths[lengths > 0], lengths[lengths > 0]
