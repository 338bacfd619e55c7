"""What a run measures as it goes: levels and tallies. It needs only a clock, not SimPy."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Protocol

from desim._engines.messages import nan_level
from desim._errors import UsageError, real, unknown_name
from desim._model.run import Run
from desim.stats._tally import Tally


class Clock(Protocol):
    _now: float


class Level:
    """An observed level: its value, and its extremes and integral over time after the warm-up."""

    __slots__ = ("area", "carried", "first", "high", "low", "since", "value")

    def __init__(self, first: float, since: float) -> None:
        self.first = self.value = first
        self.since = since
        self.area = 0.0
        self.low, self.high = math.inf, -math.inf
        #: Whether its value was set during the warm-up, and has yet to count among the extremes.
        self.carried = False

    def area_until(self, now: float) -> float:
        return self.area + self.value * max(0.0, now - self.since)

    def change(self, value: float, now: float) -> None:
        if now > self.since:
            self.area, self.since = self.area_until(now), now
        self.value = value

    def skip(self, start: float, end: float) -> None:
        self.area, self.since = self.area_until(start), end


class Measurements(Run):
    """The part of a run that keeps levels and tallies."""

    _env: Clock | None = None
    _levels: dict[str, Level]
    _warm_up = 0.0
    #: Time after the warm-up in which the model had nothing left to do.
    _idle = 0.0
    #: Replaced as it grows, so that a run that needs none makes none.
    _tallied: Mapping[str, Tally] = MappingProxyType({})

    def observe(self, name: str, value: float) -> None:
        level = self._levels.get(name)
        env = self._env
        if level is None:
            since = self._warm_up if env is None or env._now < self._warm_up else env._now
            level = self._levels[name] = Level(value, since)
        elif env is not None and env._now > level.since:
            level.area += level.value * (env._now - level.since)
            level.since = env._now
            if level.carried:
                self._count(name, level, level.value)
        level.value = value
        if not level.low <= value <= level.high:
            if value != value:
                raise nan_level(name)
            if self._warm_up and self._now() < self._warm_up:
                level.carried = True
            else:
                self._count(name, level, value)

    def _count(self, name: str, level: Level, value: float) -> None:
        level.carried = False
        if value > level.high:
            level.high = value
        if value < level.low:
            level.low = value
        self._on_extreme(name, value)

    def _count_carried(self) -> None:
        """At the end of the run, counts the values that have stood since the warm-up."""
        if self._now() >= self._warm_up:
            for name, level in self._levels.items():
                if level.carried:
                    self._count(name, level, level.value)

    def _on_extreme(self, name: str, value: float) -> None:
        """A level has gone beyond all its earlier values."""

    def _now(self) -> float:
        return 0.0 if self._env is None else self._env._now

    def warm_up(self, time: float) -> None:
        if self._tallied or self._now() > 0:
            raise UsageError("Call run.warm_up before the clock starts, and before any tally.")
        self._warm_up = real("The warm-up time", time, least=0)
        for level in self._levels.values():
            level.since = self._warm_up
            if self._warm_up:
                level.low, level.high, level.carried = math.inf, -math.inf, True

    def _skip(self, start: float, end: float) -> None:
        """Leaves the time from `start` to `end` out of every time average."""
        self._idle += end - start
        for level in self._levels.values():
            level.skip(start, end)

    def _measured_time(self, name: str) -> float:
        time = self._now() - self._idle - self._warm_up
        if time <= 0:
            raise UsageError(f"No time has passed, after any warm-up, to average {name} over.")
        return time

    def time_average(self, name: str) -> float:
        if name not in self._levels:
            raise unknown_name("observed level", name, self._levels, "This run")
        return self._levels[name].area_until(self._now()) / self._measured_time(name)

    def tally(self, name: str, value: float) -> None:
        tally = self._tallied.get(name)
        if tally is None:
            tally = Tally()
            self._tallied = {**self._tallied, name: tally}
        if self._warm_up and (self._env is None or self._env._now < self._warm_up):
            return
        try:
            tally.add(value)
        except UsageError:
            raise UsageError(f"The tally {name} takes finite numbers, not {value!r}.") from None

    def tallied(self, name: str) -> Tally:
        return self._tallied.get(name, Tally()) + Tally()
