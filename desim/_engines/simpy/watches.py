"""Levels that are read from SimPy's resources, containers and stores.

A watch reads its level once all the events of an instant are done. So it changes nothing in the
resource, and does not see a request that queues for no time or a server between two users.
"""

from collections.abc import Callable
from math import nan
from typing import Any

import simpy

from desim._engines.measurements import Level
from desim._errors import UsageError, unknown_name
from desim._model.run import Run
from desim._model.scheduled_resource import ScheduledResource, shifts_of

_OF_RESOURCES: dict[str, Callable[[Any], float]] = {
    "users": lambda resource: len(resource.users),
    "queue": lambda resource: len(resource.put_queue),
    "present": lambda resource: len(resource.users) + len(resource.put_queue),
}
#: For each kind of resource, what can be watched. The first is the default.
_READERS: list[tuple[type, dict[str, Callable[[Any], float]]]] = [
    (ScheduledResource, {**_OF_RESOURCES, "overtime": lambda resource: resource.overtime}),
    (simpy.Resource, _OF_RESOURCES),
    (
        simpy.Container,
        {"level": lambda tank: tank.level, "queue": lambda tank: len(tank.get_queue)},
    ),
    (
        simpy.Store,
        {"level": lambda store: len(store.items), "queue": lambda store: len(store.get_queue)},
    ),
]


class Watch:
    """Tells `observer` when what `read` finds in the resource has changed."""

    def __init__(
        self, name: str, resource: Any, read: Callable[[Any], float], observer: Run
    ) -> None:
        self.name, self.resource, self.read, self.observer = name, resource, read, observer
        self.value = nan

    def look(self) -> None:
        value = self.read(self.resource)
        if value != self.value:
            self.value = value
            self.observer.observe(self.name, value)


class UsersWatch(Watch):
    """Also keeps the servers on duty: the capacity, or the users while there are more of those."""

    def __init__(self, name: str, resource: Any, observer: Run, since: float) -> None:
        Watch.__init__(self, name, resource, len, observer)
        self.on_duty = Level(self.count_on_duty(), since)
        self.varies = False
        self.newest_user = None

    def count_on_duty(self) -> float:
        return max(self.resource.capacity, len(self.resource.users))

    def look(self) -> None:
        on_duty, users = self.count_on_duty(), self.resource.users
        if on_duty != self.on_duty.value:
            self.on_duty.change(on_duty, self.resource._env.now)
            self.varies = True
        newest = users[-1] if users else None
        if len(users) != self.value or newest is not self.newest_user:
            self.value, self.newest_user = len(users), newest
            self.observer.observe(self.name, self.value)

    def start_at(self, time: float) -> None:
        self.on_duty.since = time

    def skip(self, start: float, end: float) -> None:
        self.on_duty.skip(start, end)

    def utilisation(self, mean_users: float, time: float) -> float:
        """`mean_users` is an average over `time`, which ends now."""
        if not self.varies:
            return mean_users / self.on_duty.value if self.on_duty.value else nan
        offered = self.time_on_duty()
        return mean_users * time / offered if offered else nan

    def time_on_duty(self) -> float:
        return self.on_duty.area_until(self.resource._env.now)


class ShiftsWatch(UsersWatch):
    """Shifts also change between events. So it keeps only the overtime, and adds the schedule."""

    def __init__(self, name: str, resource: Any, observer: Run, since: float) -> None:
        UsersWatch.__init__(self, name, resource, observer, since)
        self.varies, self.shifts = True, shifts_of(resource)
        #: The part of the schedule's area that averages leave out.
        self.left_out = self.shifts.area_until(since)

    def count_on_duty(self) -> float:
        return self.resource.overtime  # type: ignore[no-any-return]

    def start_at(self, time: float) -> None:
        UsersWatch.start_at(self, time)
        self.left_out = self.shifts.area_until(time)

    def skip(self, start: float, end: float) -> None:
        UsersWatch.skip(self, start, end)
        self.left_out += self.shifts.area_until(end) - self.shifts.area_until(start)

    def time_on_duty(self) -> float:
        scheduled = self.shifts.area_until(self.resource._env.now) - self.left_out
        return scheduled + UsersWatch.time_on_duty(self)


def new_watch(name: str, resource: Any, of: str | None, observer: Run, since: float) -> Watch:
    """`since` is the time from which averages count."""
    for kind, readers in _READERS:
        if isinstance(resource, kind):
            of = next(iter(readers)) if of is None else of
            if of not in readers:
                raise unknown_name("level to watch called", of, readers, f"A {kind.__name__}")
            if of == "users":
                scheduled = isinstance(resource, ScheduledResource)
                return (ShiftsWatch if scheduled else UsersWatch)(name, resource, observer, since)
            return Watch(name, resource, readers[of], observer)
    raise UsageError(
        f"run.watch takes a name and a SimPy Resource, Container or Store, not {resource!r}. "
        "For a level of your own, call run.observe where it changes."
    )
