"""A table of capacities over time, and the shift that holds at each moment."""

from bisect import bisect_right
from collections.abc import Iterable
from math import inf

from desim._errors import UsageError, integer, real


class Shifts:
    """Shift k lasts from `edges[k]` until `edges[k + 1]`. Together they fill one cycle."""

    def __init__(self, times: Iterable[float], capacities: Iterable[int], repeat: bool) -> None:
        if not (isinstance(times, Iterable) and isinstance(capacities, Iterable)):
            raise UsageError(
                f"times and capacities must be sequences, as in times=(8, 12, 17), "
                f"capacities=(3, 2); not {times!r} and {capacities!r}."
            )
        edges = [time if time == inf else real("Each time", time, least=0) for time in times]
        counts = [integer("Each capacity", count, least=0) for count in capacities]
        if not counts or len(edges) != len(counts) + 1:
            raise UsageError(
                f"A schedule needs one more time than capacities, to end the last shift: "
                f"got {len(edges)} times and {len(counts)} capacities."
            )
        if any(edges[k] >= edges[k + 1] for k in range(len(counts))):
            raise UsageError(
                f"times must increase, not {tuple(edges)}. Write a shift that runs past midnight "
                f"as two, one at each end of the day."
            )
        if repeat and edges[-1] == inf:
            raise UsageError("A schedule that repeats must end at a finite time.")
        if edges[0] > 0:
            edges, counts = [0.0, *edges], [0, *counts]
        if not repeat and edges[-1] < inf:
            edges, counts = [*edges, inf], [*counts, 0]
        if not any(counts):  # Nothing ever changes, so a queue must not keep the run going.
            edges, counts = [0.0, inf], [0]
        self.edges, self.counts, self.cycle = edges, counts, edges[-1]

    def at(self, time: float) -> tuple[float, float, int]:
        """The start, end and capacity of the shift that holds at a finite `time`."""
        cycles = 0 if self.cycle == inf else int(time // self.cycle)
        number = cycles * len(self.counts)
        number += bisect_right(self.edges, time - cycles * self.cycle if cycles else time) - 1
        # Rounding may have put a time at the very edge into the shift next to it.
        if time < self._start(number):
            number -= 1
        elif time >= self._start(number + 1):
            number += 1
        return self._start(number), self._start(number + 1), self.counts[number % len(self.counts)]

    def _start(self, number: int) -> float:
        cycles, place = divmod(number, len(self.counts))
        return self.edges[place] + cycles * self.cycle if cycles else self.edges[place]

    def area_until(self, time: float) -> float:
        """The integral of the capacity from time 0."""
        if time < self.cycle:
            return self._area_within_cycle(time)
        cycles, rest = divmod(time, self.cycle)
        return cycles * self._area_within_cycle(self.cycle) + self._area_within_cycle(rest)

    def _area_within_cycle(self, time: float) -> float:
        edges, area = self.edges, 0.0
        for place, count in enumerate(self.counts):
            if edges[place] < time:
                area += count * (min(time, edges[place + 1]) - edges[place])
        return area
