"""A SimPy resource whose capacity follows a schedule."""

from collections.abc import Iterable
from math import inf
from typing import Any, Literal

import simpy
from simpy.events import EventPriority
from simpy.resources.resource import Preempted

from desim._errors import UsageError, unknown_name
from desim._model.shifts import Shifts

_CHOICES = ("finish", "overtime", "interrupt")
#: A shift changes after the instant's other events, so that work due to end with it is done.
_LAST = EventPriority(3)


class ScheduledResource(simpy.PriorityResource):
    """A resource whose capacity follows shifts, breaks and opening hours.

    Use it as any SimPy resource. `request(priority=...)` serves lower numbers first.

    Parameters
    ----------
    env
        The replication's environment, `run.env`.
    times
        When each shift starts, and when the last one ends.
    capacities
        The servers in each shift, 0 for a break. There are none outside `times`.
    repeat
        Whether the schedule starts again every ``times[-1]``.
    at_shift_end
        What becomes of work in hand.

        - ``"finish"``: it is finished, and counts against the new capacity. This suits staff who
          stay on while their number changes.
        - ``"overtime"``: it is finished by the crew that is leaving, while the new crew starts at
          full strength.
        - ``"interrupt"``: the users beyond the new capacity get a `simpy.Interrupt` whose cause
          is a `Preempted`, the last in order of priority and arrival first. One that requests
          again at once keeps its place in that order.

    Examples
    --------
    >>> import desim, simpy
    >>> env = simpy.Environment()
    >>> desk = desim.ScheduledResource(env, times=(9, 12, 13, 17), capacities=(1, 0, 1))
    >>> def customer():
    ...     with desk.request() as turn:
    ...         yield turn
    ...         print(env.now)
    ...         yield env.timeout(1.75)
    >>> customers = [env.process(customer()) for _ in range(3)]
    >>> env.run()
    9.0
    10.75
    13.0
    """

    def __init__(
        self,
        env: simpy.Environment,
        *,
        times: Iterable[float],
        capacities: Iterable[int],
        repeat: bool = False,
        at_shift_end: Literal["finish", "overtime", "interrupt"] = "finish",
    ) -> None:
        if not isinstance(env, simpy.Environment):
            raise UsageError(f"A ScheduledResource takes run.env first, not {env!r}.")
        if at_shift_end not in _CHOICES:
            raise unknown_name("choice for at_shift_end called", at_shift_end, _CHOICES)
        super().__init__(env)
        self._shifts, self._at_shift_end = Shifts(times, capacities, repeat), at_shift_end
        self._shift_start, self._shift_end, self._capacity = self._shifts.at(env.now)
        #: How many of the users were being served before this shift began.
        self._from_earlier = 0
        #: It runs only while someone is present, so that `env.run()` ends with the work.
        self._timer: simpy.Event | None = None
        #: The requests that were interrupted last, and when.
        self._interrupted: list[Any] = []
        self._interrupted_at = -inf

    @property
    def capacity(self) -> int:
        """The number of servers in the present shift."""
        self._catch_up()
        return int(self._capacity)

    @property
    def overtime(self) -> int:
        """The number of servers who are finishing work after their shift has ended."""
        surplus = len(self.users) - self.capacity
        return self._from_earlier if self._at_shift_end == "overtime" else max(0, surplus)

    def _catch_up(self) -> None:
        if self._shift_end <= self._env.now < inf:
            self._shift_start, self._shift_end, self._capacity = self._shifts.at(self._env.now)
            self._from_earlier = len(self.users)

    def _has_room(self) -> bool:
        room = self._capacity - len(self.users)
        return room + (self._from_earlier if self._at_shift_end == "overtime" else 0) > 0

    def _trigger_put(self, get_event: Any) -> None:
        self._catch_up()
        if self._interrupted_at == self._env.now:
            self._restore_places()
        queue: Any = self.put_queue
        while queue and self._has_room():
            request = queue.pop(0)
            self.users.append(request)
            request.usage_since = self._env.now
            request.succeed()
        self._set_timer()

    def _do_get(self, event: Any) -> None:
        self._catch_up()
        if event.request in self.users and event.request.usage_since < self._shift_start:
            self._from_earlier -= 1
        super()._do_get(event)

    def _set_timer(self) -> None:
        env: Any = self._env
        if not (self.users or self.put_queue):
            if self._timer is not None and hasattr(env, "unschedule"):  # SimPy's own cannot.
                env.unschedule(self._timer)
                self._timer = None
        elif self._timer is None and self._shift_end < inf:
            timer = self._timer = simpy.Event(env)
            timer._ok, timer._value = True, None
            timer.callbacks.append(self._change_shift)
            env.schedule(timer, _LAST, self._shift_end - env.now)

    def _change_shift(self, _: simpy.Event) -> None:
        self._timer = None
        if self.overtime and self._at_shift_end == "interrupt":
            self._interrupt(self.overtime)
        self._trigger_put(None)

    def _interrupt(self, count: int) -> None:
        users: list[Any] = self.users
        able = [user for user in users if user.proc is not None and user.proc.is_alive]
        self._interrupted = sorted(able, key=_place)[-count:]
        self._interrupted_at = self._env.now
        for user in self._interrupted:
            users.remove(user)
            user.proc.interrupt(Preempted(by=None, usage_since=user.usage_since, resource=self))

    def _restore_places(self) -> None:
        queue: Any = self.put_queue
        for earlier in self._interrupted:
            for request in queue:
                if request.proc is earlier.proc and request.time == self._interrupted_at:
                    request.time = earlier.time
                    request.key = (request.priority, earlier.time, -1)  # Also ahead of its ties.
        queue.sort(key=_place)


def _place(request: Any) -> Any:
    return request.key


def shifts_of(resource: ScheduledResource) -> Shifts:
    return resource._shifts
