"""Follows a joined or lasting event through one replication. It knows no engine.

Each part of the event has a gap: about 1 at the start, and 0 once it has happened. The event's
progress, 1 less its gap, is a level like any other, which tuning and splitting can climb.
"""

from collections.abc import Mapping
from math import inf
from typing import Any, TypeAlias

from desim._engines.outputs import is_number
from desim._errors import UsageError
from desim._model.progress import InTurn, Layout
from desim._model.targets import Before, Both, Either, Threshold

#: Derived levels and their new values, in the order in which to observe them.
Changes: TypeAlias = list[tuple[str, float]]

#: The gap of what has not happened is at least this, so that rounding cannot make a hit.
_LEAST_GAP = 1e-9
#: An excursion gains progress in so many steps. Half of the gap is the time that it must last.
_STEPS = 16
#: A stay must be longer by this share of the clock, or rounding would decide exact ties.
_ROUNDING = 1e-13


class Node:
    #: 0 once it has happened, and infinite once it no longer can.
    gap: float


class Passage(Node):
    """Follows one `Reaches` or `FallsTo`. Values are held as scores, which rise towards it."""

    def __init__(self, event: Threshold) -> None:
        self.event, self.name, self.sign = event, event.name, event.sign
        self.goal, self.duration = event.sign * event.level, event.longer_than
        self.steps = _STEPS if self.duration else 1
        #: The share of the gap that is left on getting there.
        self.stay = 0.0 if self.duration is None else 0.5 if self.duration else 0.5 / _STEPS
        self.gap, self.score = 1.0, -inf
        #: The way from the first value to the goal; 0 until there is one.
        self.scale = 0.0
        #: When the present excursion began, and the steps that it has lasted.
        self.since, self.lasted = inf, 0
        #: When it will have lasted one more.
        self.alarm = inf

    def see(self, value: float) -> None:
        self.score = self.sign * value
        if not self.scale:
            way = self.goal - self.score
            self.scale = way if 0 < way < inf else abs(self.goal) or 1.0

    def judge(self, now: float, counts: bool) -> None:
        """Nothing `counts` during the warm-up."""
        if self.gap == 0 or not self.scale:
            return
        way = (self.goal - self.score) / self.scale
        if self.score < self.goal:
            self.since, self.lasted, self.alarm = inf, 0, inf
            self.gap = max(_LEAST_GAP, self.stay + (1 - self.stay) * min(way, 1e9))
        elif not counts:
            self.gap = max(_LEAST_GAP, self.stay)
        elif self.duration is None:
            self.gap = 0.0
        else:
            self.since = min(self.since, now)
            self.alarm = self.since + self.duration * (self.lasted + 1) / self.steps
            self.alarm *= 1 + _ROUNDING
            # Being further beyond the goal breaks ties, as such an excursion will last longer.
            depth = 0.9 * (1 - 1 / (1 - way))
            self.gap = self.stay * (1 - (self.lasted + depth) / self.steps)

    def ring(self) -> None:
        """The excursion has lasted until its `alarm`."""
        self.lasted += 1
        if self.lasted == self.steps:
            self.gap, self.alarm = 0.0, inf


class Join(Node):
    def __init__(self, first: Node, second: Node) -> None:
        self.gap, self.first, self.second = 1.0, first, second

    def update(self) -> None:
        """Takes in the gaps of its members."""


class AnyOf(Join):
    def update(self) -> None:
        self.gap = min(self.first.gap, self.second.gap)


class AllOf(Join):
    def update(self) -> None:
        total = self.first.gap + self.second.gap
        self.gap = max(_LEAST_GAP, total / 2) if total else 0.0


class Turns(Join):
    def update(self) -> None:
        first, second = self.first.gap, self.second.gap
        if second == inf:
            self.gap = inf
        elif first:
            self.gap = (1 + first) / 2
        else:  # However far off the second is, the progress stays past that of the first.
            self.gap = second / (1 + second) / 2


class Race(Join):
    def update(self) -> None:
        if 0 < self.gap < inf:
            self.gap = self.first.gap if self.second.gap else inf


_JOINS: dict[type, type[Join]] = {Either: AnyOf, Both: AllOf, Before: Race, InTurn: Turns}


class Monitor:
    """Hears of a replication's observations, and says which derived levels to observe in turn."""

    def __init__(self, layout: Layout) -> None:
        self.passages = [Passage(event) for event in layout.thresholds]
        self.joins: list[Join] = []
        nodes: list[Node] = [*self.passages]
        for kind, first, second in layout.joins:
            self.joins.append(_JOINS[kind](nodes[first], nodes[second]))
            nodes.append(self.joins[-1])
        self.root = nodes[layout.progress[-1][1]]
        self.shown = [(name, nodes[place]) for name, place in layout.progress]
        self.flagged = [(name, nodes[place]) for name, place in layout.flags]
        self.latest: dict[str, float] = {}
        self.start(0.0)

    def start(self, warm_up: float) -> None:
        """Forgets what has happened, but not the levels."""
        self.counts, self.warm_up = not warm_up, warm_up
        #: When to call `ring`, if no event of the model's comes by then and a later one does.
        self.alarm = warm_up or inf
        if warm_up:
            self.latest.clear()
            for join in self.joins:
                join.gap = 1.0
            for passage in self.passages:
                passage.gap, passage.since, passage.lasted, passage.alarm = 1.0, inf, 0, inf

    def observe(self, name: str, value: float, now: float) -> Changes:
        for passage in self.passages:
            if passage.name == name:
                passage.see(value)
        self.counts = self.counts or now >= self.warm_up
        return self._changes(now)

    def ring(self) -> Changes:
        now = self.alarm
        self.counts = True
        for passage in self.passages:
            if passage.alarm == now:
                passage.ring()
        return self._changes(now)

    def end(self, outputs: Mapping[str, Any], now: float | None) -> Changes:
        """Outputs stand in for the levels that were never observed. `now` is None if no clock."""
        for passage in self.passages:
            returned = not passage.scale and passage.name in outputs
            if passage.duration is not None and (returned or (now is None and passage.scale)):
                cause = f"{passage.name} is an output" if returned else "the model has no clock"
                raise UsageError(
                    f"{passage.event!r} needs a level that is observed as time passes, but "
                    f"{cause}. Leave longer_than out."
                )
            if returned:
                self._check_race(passage)
                if is_number(outputs[passage.name]):
                    passage.scale = abs(passage.goal) or 1.0
                    passage.see(float(outputs[passage.name]))
                    passage.judge(0.0, True)
        self.counts = self.counts or (now or 0.0) >= self.warm_up
        return self._changes(now or 0.0)

    def _check_race(self, returned: Passage) -> None:
        for join in self.joins:
            if isinstance(join, Race) and join.second is returned:
                raise UsageError(
                    f"Everything comes before {returned.event!r}, since the output "
                    f"{returned.name} is known only at the end. Observe it with run.observe."
                )

    def _changes(self, now: float) -> Changes:
        self.alarm = inf if self.counts else self.warm_up
        for passage in self.passages:
            passage.judge(now, self.counts)
            if passage.alarm < self.alarm:
                self.alarm = passage.alarm
        for join in self.joins:
            join.update()
        changes, latest = [], self.latest
        for name, node in self.flagged:
            value = 0.0 if node.gap else 1.0
            if latest.get(name) != value:
                latest[name] = value
                changes.append((name, value))
        for name, node in self.shown:
            value = 1 - node.gap
            if value > -inf and latest.get(name) != value:
                latest[name] = value
                changes.append((name, value))
        return changes
