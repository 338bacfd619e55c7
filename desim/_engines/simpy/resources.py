"""Follows how many users a SimPy resource has, and how many it has room for."""

from collections.abc import Callable
from functools import cache
from typing import Any

import simpy

from desim._engines.measurements import Level


class _Users(list[Any]):
    """Stands in for one resource's list of users, and reports its length as SimPy changes it."""

    __slots__ = ("report", "watch")
    report: Callable[[float], None]
    watch: "Watch"

    def append(self, request: Any) -> None:
        list.append(self, request)
        self.report(len(self))

    def remove(self, request: Any) -> None:
        list.remove(self, request)
        self.report(len(self))


class _CapacityHook:
    """SimPy has no setter, so rotas assign to `_capacity`. With no `__get__`, reads stay direct."""

    def __set__(self, resource: simpy.Resource, capacity: float) -> None:
        vars(resource)["_capacity"] = capacity
        if isinstance(resource.users, _Users):
            resource.users.watch.note_capacity()


@cache
def _with_hook(kind: type[simpy.Resource]) -> type[simpy.Resource]:
    class Watched(kind):  # type: ignore[misc, valid-type]
        __slots__ = ()
        _capacity = _CapacityHook()

    Watched.__name__, Watched.__qualname__ = kind.__name__, kind.__qualname__
    return Watched


def is_watched(resource: simpy.Resource) -> bool:
    return isinstance(resource.users, _Users)


class Watch:
    """Reports the number of a resource's users, and keeps its capacity as a level."""

    def __init__(
        self, resource: simpy.Resource, report: Callable[[float], None], since: float
    ) -> None:
        self._resource = resource
        self.capacity = Level(resource.capacity, since)
        self.changed = False
        users = resource.users = _Users(resource.users)
        users.report, users.watch = report, self
        resource.__class__ = _with_hook(type(resource))

    def note_capacity(self) -> None:
        level, now = self.capacity, self._resource._env.now
        if self._resource.capacity != level.value:
            if now > level.since:
                level.area, level.since = level.area_until(now), now
            level.value, self.changed = self._resource.capacity, True

    def missed_a_change(self) -> bool:
        """Whether a subclass works its capacity out in a way that cannot be followed."""
        return self._resource.capacity != self.capacity.value
