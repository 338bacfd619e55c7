"""What a run measures as it goes: levels, tallies and the use of resources."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any

import simpy

from desim._engines.simpy.environment import Environment
from desim._errors import UsageError, real, unknown_name
from desim.stats._tally import Tally


class Level:
    """An observed level: its value, its extremes, and its integral over time."""

    __slots__ = ("area", "first", "high", "low", "since", "value")

    def __init__(self, first: float, since: float) -> None:
        self.first = self.value = first
        self.since = since
        self.area = 0.0
        self.low, self.high = math.inf, -math.inf


class _Users(list[Any]):
    """Stands in for one resource's list of users, and reports its length as SimPy changes it."""

    __slots__ = ("report",)
    report: Callable[[float], None]

    def append(self, request: Any) -> None:
        list.append(self, request)
        self.report(len(self))

    def remove(self, request: Any) -> None:
        list.remove(self, request)
        self.report(len(self))


class Measurements:
    """The part of `Run` that keeps levels and tallies."""

    _env: Environment | None = None
    _levels: dict[str, Level]
    _warm_up = 0.0
    # These are replaced as they grow, so that a run that needs neither makes neither.
    _tallied: Mapping[str, Tally] = MappingProxyType({})
    _resources: Mapping[str, tuple[simpy.Resource, float]] = MappingProxyType({})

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
        if self._tallied or (self._env is not None and self._env._now > 0):
            raise UsageError("Call run.warm_up before the clock starts, and before any tally.")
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

    def tally(self, name: str, value: float) -> None:
        """Counts one value, such as a customer's wait, unless the run is still warming up."""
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
        """The count, mean, variance and extremes of what has been tallied as `name`, if any."""
        return self._tallied.get(name, Tally()) + Tally()

    def watch(self, name: str, resource: simpy.Resource) -> None:
        """Observes the number of a resource's users, from now on, as the level `name`."""
        if not isinstance(resource, simpy.Resource):
            raise UsageError(
                f"run.watch takes a name and a simpy.Resource, not {resource!r}. "
                "For a container or a store, call run.observe where it changes."
            )
        if resource._env is not self._env:
            raise UsageError(f"The resource watched as {name} must be made with run.env.")
        if name in self._levels or isinstance(resource.users, _Users):
            raise UsageError(f"Cannot watch {name}: that level or resource is observed already.")
        users = resource.users = _Users(resource.users)
        users.report = partial(self.observe, name)
        self._resources = {**self._resources, name: (resource, resource.capacity)}
        users.report(len(users))

    def utilisation(self, name: str) -> float:
        """The mean share of a watched resource's capacity that has been in use."""
        if name not in self._resources:
            raise unknown_name("resource given to run.watch as", name, self._resources, "This run")
        resource, capacity = self._resources[name]
        if resource.capacity != capacity:
            raise UsageError(
                f"The capacity of {name} has changed. Observe it as a level of its own, and "
                f"divide run.time_average({name!r}) by that level's time average."
            )
        return self.time_average(name) / capacity


def nan_level(name: str) -> UsageError:
    return UsageError(f"The level {name} was observed as NaN.")
