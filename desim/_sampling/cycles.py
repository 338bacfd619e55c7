"""Replications that are cut into cycles, at their returns to the model's usual states.

Such a replication runs untilted through a warm-up, so that it forgets its start, and then through
a few measured cycles. Its next cycle alone is tilted, weighed and logged. Like `StateSampler`, this
knows no engine.
"""

from collections.abc import Iterable
from heapq import heappush
from math import inf, nan
from typing import Any, NamedTuple

import attrs

from desim._errors import UsageError
from desim._model.targets import Threshold
from desim._sampling import paths as logged
from desim._sampling.buffers import VariateBuffers
from desim._sampling.plan import InputPlan, Plan
from desim._sampling.state_sampler import StateSampler

#: The level that an uncut run logs at the end of each instant. No model's level has this name.
INSTANT = " instant"
#: The output that tells tuning how much a hit counts, such as by its time past the level.
SIZE = " size"
#: Stays past the level form one cluster until so many cycles in a row have had none.
QUIET_CYCLES = 3
#: After a rare firing or value, so many returns do not end a cycle.
WARY_RETURNS = 3
#: The size of a cycle that got to the level, but did not stay for long enough.
_NEAR_MISS = 1e-3
_WARMING, _MEASURING, _TILTED, _RECOVERING = range(4)


class Range(NamedTuple):
    """The usual values of a level, or of the number of an input's delays that are running."""

    name: str
    is_level: bool
    low: float
    high: float


def states_in_words(ranges: Iterable[Range]) -> str:
    """Such as "length is 0; delays running: arrival 1, service 0"."""
    levels, delays = [], []
    for name, is_level, low, high in ranges:
        values = f"{low:g}" if low == high else f"{low:g} to {high:g}"
        if is_level:
            levels.append(f"{name} is {values}")
        else:
            delays.append(f"{name} {values}")
    running = delays and [f"delays running: {', '.join(delays)}"]
    return "; ".join([*levels, *running])


class Rarities(NamedTuple):
    """What happens too seldom for warm-ups to meet it.

    It may leave a trace that the usual states do not show, such as a spare that is now broken. So
    its cycle goes on past the next few returns, where the tilt can find any harm that it does.
    """

    #: The inputs whose delays seldom fire, and the draws that are seldom made, by input and value.
    delays: tuple[str, ...] = ()
    draws: tuple[tuple[str, Any], ...] = ()
    #: How many of them all happen in a cycle.
    rate: float = 0.0


@attrs.frozen(kw_only=True, eq=False)
class Cycles:
    """How replications are cut, and when they end."""

    event: Threshold
    #: Whether a replication ends when the event first happens.
    first_passage: bool
    #: If given, it happens only once a stay past the level has lasted for longer than this.
    lasting: float | None = None
    #: The most instants that may pass without a return, or in all if there is no `home`.
    patience: int
    #: Whether to go on with the model's processes once `simulate` has returned.
    prolonged: bool = True
    #: The usual states. If None, a replication is one ordinary run, and is logged whole.
    home: tuple[Range, ...] | None = None
    #: Whether each instant at home ends a cycle, and not just the first of a stay.
    every_visit: bool = False
    rarities: Rarities = attrs.field(factory=Rarities)
    mean_length: float = 1.0
    #: The warm-up takes from half as many cycles to two and a half times as many.
    warm_up: int = 0
    measured: int = QUIET_CYCLES
    #: Whether a tilted cycle follows the measured ones.
    tilted: bool = True
    #: Whether to end with the first stay past the level, which is enough for tuning.
    first_stay: bool = False


class NoReturn(UsageError):
    """A replication has stayed outside these ranges for too long, or has ended outside them."""

    def __init__(self, outside: tuple[Range, ...], ended: bool) -> None:
        super().__init__(outside, ended)
        self.outside, self.ended = outside, ended


class CycleSampler(StateSampler):
    """The engine also calls `end_instant`, and ends the replication once it is `done`."""

    def __init__(self, plan: Plan, buffers: VariateBuffers, row: int) -> None:
        StateSampler.__init__(self, plan, buffers, row)
        assert plan.stop is not None
        cycles: Cycles = plan.cycles
        self.cycles = cycles
        event = cycles.event
        self.name, self.sign, self.goal = event.name, event.sign, event.sign * event.level
        #: Tuning cuts the tilted cycle short at lower levels.
        self.cut = plan.stop.sign * plan.stop.level
        #: Whether a value that lasts no time counts.
        self.fleeting = cycles.first_passage and cycles.lasting is None
        self.phase, self.done = _WARMING, False
        # The sum of two uniforms averages out any rhythm in the model better than one would.
        uniforms = self._open(plan.own_channel)
        self.cycles_left = 1 + int(cycles.warm_up * (0.5 + next(uniforms) + next(uniforms)))
        self.draws_left = -2
        if cycles.home is not None:
            self.tilted = self.logging = False
        self.values: dict[str, float] = {}
        self.running = {planned.name: 0 for planned in plan.listed}
        #: The time from which the model counts anything: the end of a warm-up of its own.
        self.begin = 0.0
        self.score, self.since = -inf, 0.0
        #: When the present stay past the level began.
        self.stay_began = inf
        self.at_home = False
        self.rare_delays, self.rare_draws = cycles.rarities.delays, cycles.rarities.draws
        #: The returns still to pass over, for the sake of a rarity of the input with this index.
        self.wary, self.suspect = 0, -1
        #: That index, if the tilted cycle passed over a return before it came to the level.
        self.latent = -1
        self.instant, self.instants, self.waited = -inf, 0, 0
        #: The cycles in a row that have ended without the event, less one while it is in this one.
        self.quiet = 0
        self.phase_began = self.past = 0.0
        self.measured_time = self.measured_past = 0.0
        #: When the tilted cycle began, and the first, lowest and highest score in it.
        self.tilt_began = nan
        self.first, self.low, self.high = nan, inf, -inf
        self.hit_at = nan

    def observe(self, name: str, value: float, now: float) -> None:
        self.values[name] = value
        StateSampler.observe(self, name, value, now)
        if name == self.name:
            self._count_stay(now)
            self.score = self.sign * value
            if self.fleeting and now >= self.begin:
                self._judge(now)

    def draw(self, planned: InputPlan, now: float) -> Any:
        variate = StateSampler.draw(self, planned, now)
        for name, value in self.rare_draws:
            if variate == value and name == planned.name:
                self.wary, self.suspect = WARY_RETURNS, planned.index
        return variate

    def hold(self, planned: InputPlan, length: float, now: float) -> None:
        self._advance(now)  # Unlike a tilt, the cycles need the running delays at all times.
        heappush(self.held, (now + length, planned.index))
        self._note_running(logged.HOLD, planned, 0.0, 1)

    def end_instant(self, now: float) -> None:
        """All that happens at `now` has happened, so the state is one that lasts."""
        if now <= self.instant:
            return
        self.instant = now
        self.instants += 1
        if now < self.begin:
            return
        self._count_stay(now)
        if not self.fleeting:
            self._judge(now)
        if self.done:
            return
        if self.held and self.held[0][0] <= now:
            self._advance(now)
        self.waited += 1
        if self.cycles.home is None:
            StateSampler.observe(self, INSTANT, 0.0, now)
            self.done = self.waited >= self.cycles.patience
            return
        was_at_home, self.at_home = self.at_home, not self._outside(1)
        if self.at_home and (self.cycles.every_visit or not was_at_home):
            if not self.wary:
                self._end_cycle(now)
                return
            self.wary -= 1
            if self.phase == _TILTED:
                self.latent = self.suspect
        elif self.waited > self.cycles.patience:
            raise NoReturn(self._outside(), False)

    def run_dry(self) -> None:
        """Nothing is left to happen, so the state lasts for ever."""
        if self.cycles.first_passage:
            self._count_stay(inf)
        if self.cycles.home is not None and not self.done:
            raise NoReturn(self._outside(), True)

    def record(self, now: float) -> dict[str, float]:
        """The replication's outputs."""
        began, hit = self.tilt_began == self.tilt_began, self.hit_at == self.hit_at
        if not self.cycles.first_passage:
            hit = self.phase == _RECOVERING
        until = self.tilt_began if began else self.hit_at if hit else now
        return {
            "instants": self.instants,
            "begin": self.begin,
            "ordinary time": max(0.0, until - self.begin),
            "measured time": self.measured_time,
            "measured past": self.measured_past,
            "began": began,
            "hit": hit,
            "time to hit": self.hit_at - self.tilt_began if self.hit_at > self.tilt_began else 0.0,
            "past": min(self.past, now),
            "latent": self.latent,
            SIZE: self._size(),
        }

    def _size(self) -> float:
        if self.cycles.first_passage:
            return 1.0 if self.hit_at == self.hit_at or self.cut < self.goal else _NEAR_MISS
        return self.past / self.cycles.mean_length or 1.0

    def _outside(self, most: float = inf) -> tuple[Range, ...]:
        found: tuple[Range, ...] = ()
        for usual in self.cycles.home or ():
            value = self.values.get(usual.name, nan) if usual.is_level else self.running[usual.name]
            if not usual.low <= value <= usual.high:
                found += (usual,)
                if len(found) >= most:
                    break
        return found

    def _count_stay(self, now: float) -> None:
        """Takes note of the time for which the level has stood as it does."""
        since, self.since = max(self.since, self.begin), now
        if now > since and not self.done:
            if self.score < self.goal:
                self.stay_began = inf
                self.done = self.phase == _RECOVERING and self.cycles.first_stay
                return
            self.past += now - since
            self.stay_began = min(self.stay_began, since)
            self._judge(since)
            lasting = self.cycles.lasting
            # A stay must be longer by a share of the clock, or rounding would decide exact ties.
            if lasting and now > (self.stay_began + lasting) * (1 + 1e-13):
                self.hit_at, self.done = self.stay_began + lasting, True

    def _judge(self, now: float) -> None:
        """Takes note of the level as it stands."""
        score = self.score
        if self.phase == _TILTED:
            if -inf < score < self.low:
                self.low = score
            if score > self.high:
                self.high = score
            if score >= self.cut:
                self.end_tilt(now)
                self.phase, self.done = _RECOVERING, self.cut < self.goal
        if score >= self.goal and not self.cycles.first_passage:
            self.quiet = -1
        elif score >= self.goal and not (self.cycles.lasting or self.done):
            self.hit_at, self.done = now, True

    def _end_cycle(self, now: float) -> None:
        self.quiet += 1
        if self.phase == _RECOVERING:
            self.done = self.quiet >= QUIET_CYCLES
        elif self.phase == _TILTED:
            self.done = True
        else:
            self.waited = 0
            self.cycles_left -= 1
            if self.cycles_left == 0:
                self._end_phase(now)

    def _end_phase(self, now: float) -> None:
        if self.phase == _WARMING:
            self.phase, self.cycles_left = _MEASURING, self.cycles.measured
        else:
            self.measured_time, self.measured_past = now - self.phase_began, self.past
            # A cycle that follows the event too closely is part of that one's cluster.
            self.done = not self.cycles.tilted or self.quiet < QUIET_CYCLES
        self.phase_began, self.past = now, 0.0
        if self.measured_time and not self.done:
            self._begin_tilt(now)

    def _begin_tilt(self, now: float) -> None:
        """From here on, the sampler and the path are as if the run had begun in this state."""
        plan = self.plan
        self._advance(now)
        self.phase, self.tilt_began, self.first = _TILTED, now, self.score
        self.tilted, self.logging, self.draws_left = True, plan.keeps_paths, plan.limit
        self.path = [logged.BEGIN, 0, self.now, 0.0]
        for name, value in self.values.items():
            StateSampler.observe(self, name, value, now)
        for variable in plan.variables.values():
            if variable.variable.kind == "drawn":
                self._count(variable, -self.counts[variable.index])
        for clocks in self.open_clocks:
            for clock in clocks.listed():
                if clock.scale != 1.0:
                    self._log(logged.SCALE, clocks.planned.index, clock.scale)
                clock.entry = len(self.path) // 4
                self._log(logged.START, clocks.planned.index, clock.origin)
                for variable in clocks.planned.counting_draws:
                    self._count(variable, 1)
        for _, index in self.held:
            self._log(logged.HOLD, index, 0.0)
        for clocks in self.open_clocks:
            clocks.change_factor(self._factor(clocks.planned), self.now)
        self._judge(now)

    def _log(self, kind: int, index: int, value: float) -> None:
        if self.logging:
            self.path += (kind, index, self.now, value)

    def _note_running(self, kind: int, planned: InputPlan, value: float, change: int) -> None:
        self.running[planned.name] += change
        if kind == logged.FIRE and planned.name in self.rare_delays:
            self.wary, self.suspect = WARY_RETURNS, planned.index
        StateSampler._note_running(self, kind, planned, value, change)
