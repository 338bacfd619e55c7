"""What a run measures as it goes: its observed levels."""

import math

from desim._errors import UsageError, real, unknown_name
from desim._model.environment import Environment


class Level:
    """An observed level: its value, its extremes, and its integral over time."""

    __slots__ = ("area", "first", "high", "low", "since", "value")

    def __init__(self, first: float, since: float) -> None:
        self.first = self.value = first
        self.since = since
        self.area = 0.0
        self.low, self.high = math.inf, -math.inf


class Measurements:
    """The part of `Run` that keeps levels."""

    _env: Environment | None = None
    _levels: dict[str, Level]
    _warm_up = 0.0

    def observe(self, name: str, value: float) -> None:
        """Notes that the level `name`, such as a queue's length, now has this value."""
        level = self._levels.get(name)
        env = self._env
        if level is None:
            since = self._warm_up if env is None or env._now < self._warm_up else env._now
            level = self._levels[name] = Level(value, since)
        elif env is not None and env._now > level.since:
            level.area += level.value * (env._now - level.since)
            level.since = env._now
        level.value = value
        if not level.low <= value <= level.high:
            if value > level.high:
                level.high = value
            if value < level.low:
                level.low = value
            elif value != value:
                raise nan_level(name)
            self._on_extreme(name, value)

    def _on_extreme(self, name: str, value: float) -> None:
        """A level has gone beyond all its earlier values."""

    def warm_up(self, time: float) -> None:
        """Leaves what happens before `time` out of this run's statistics. Call it first."""
        if self._env is not None and self._env._now > 0:
            raise UsageError("Call run.warm_up before the clock starts.")
        self._warm_up = real("The warm-up time", time, least=0)
        for level in self._levels.values():
            level.since = self._warm_up

    def time_average(self, name: str) -> float:
        """The mean of a level over time so far. It counts as 0 until it is first observed."""
        if name not in self._levels:
            raise unknown_name("observed level", name, self._levels, "This run")
        level = self._levels[name]
        now = 0.0 if self._env is None else self._env._now
        if now <= self._warm_up:
            raise UsageError(f"No time has passed, after any warm-up, to average {name} over.")
        return (level.area + level.value * (now - level.since)) / (now - self._warm_up)


def nan_level(name: str) -> UsageError:
    return UsageError(f"The level {name} was observed as NaN.")
