"""SimPy's environment, with checks on time and a place for delays that a tilt reschedules."""

import math
import warnings
from functools import partial
from heapq import heapify, heappop, heappush
from itertools import count, repeat
from types import GeneratorType
from typing import TYPE_CHECKING, Any, Protocol

import simpy
from simpy.core import EmptySchedule, StopSimulation
from simpy.events import NORMAL, URGENT, Event, EventPriority, Initialize, Process, Timeout

from desim._errors import UsageError

#: So many events in a row at one instant count as an endless run of zero delays.
MOST_AT_ONE_INSTANT = 1_000_000
_STEPS_BETWEEN_CHECKS = 50_000
#: After so many events, a run that was given no end is probably endless.
_LONG_RUN = 5_000_000
_NUMBERS = (float, int)

new_event = object.__new__


def stuck_clock(now: float) -> UsageError:
    return UsageError(
        f"The clock is stuck at time {now:g}: {MOST_AT_ONE_INSTANT:,} events in a row took no "
        f"time. Look for a loop whose delays are all zero."
    )


def bad_delay(delay: float, name: str | None = None) -> UsageError:
    origin = f"The input {name} gave a delay of" if name else "An event was given a delay of"
    return UsageError(f"{origin} {delay}. A delay cannot be negative or NaN.")


class Clocks(Protocol):
    """Delays kept outside the event queue until they are due."""

    def next_time(self) -> float: ...

    def release(self) -> None:
        """Moves the next delay into the queue, if it comes before everything there."""


class Environment(simpy.Environment):
    clocks: Clocks | None = None
    _ended = False

    def __init__(self) -> None:
        self._now = 0
        self._queue = []
        self._eid = count()
        self._active_proc = None

    if not TYPE_CHECKING:  # Plain methods spare each replication SimPy's early binding.

        def process(self, generator):
            if type(generator) is not GeneratorType:
                return Process(self, generator)
            # The constructors of Process and Initialize, written out: four calls fewer.
            process, start = new_event(Process), new_event(Initialize)
            process.env = start.env = self
            process.callbacks = []
            process._generator = generator
            process._target = start
            start.callbacks = [process._resume]
            start._value = None
            start._ok = True
            heappush(self._queue, (self._now, URGENT, next(self._eid), start))
            return process

        def event(self):
            return Event(self)

        def timeout(self, delay=0, value=None):
            if not delay >= 0:
                raise bad_delay(delay)
            return Timeout(self, delay, value)

    def schedule(self, event: Event, priority: EventPriority = NORMAL, delay: float = 0) -> None:
        if delay != delay:
            raise bad_delay(delay)
        heappush(self._queue, (self._now + delay, priority, next(self._eid), event))

    def unschedule(self, event: Event) -> bool:
        for place, entry in enumerate(self._queue):
            if entry[3] is event:
                del self._queue[place]
                heapify(self._queue)
                return True
        return False

    def halt(self, signal: BaseException) -> None:
        """Raises `signal` out of `run` before any further event."""

        def stop(_: Event) -> None:
            raise signal

        event = Event(self)
        event._ok, event._value = True, None
        event.callbacks.append(stop)
        self.schedule(event, EventPriority(-2))
        self._ended = True

    def peek(self) -> float:
        return min(super().peek(), self.clocks.next_time() if self.clocks else math.inf)

    def step(self) -> None:
        if self.clocks is not None:
            self.clocks.release()
        super().step()

    def run(self, until: float | Event | None = None) -> Any:
        if self._ended:
            return None
        # The user may monitor each step, as SimPy's guide shows. Asking for `__dict__` instead
        # would slow every attribute of the environment.
        if getattr(self.step, "__func__", None) is not type(self).step:
            return super().run(until)
        if isinstance(until, _NUMBERS) and until > self._now:
            return self._run_until(until)
        self.step = partial(self._step_on, None, until is None)  # type: ignore[method-assign]
        try:
            return super().run(until)
        finally:
            del self.step

    def _run_until(self, time: float) -> None:
        """The commonest case of `run`, without the exception that short replications would feel."""
        end = Event(self)
        end._ok, end._value = True, None
        heappush(self._queue, (time, URGENT, next(self._eid), end))
        try:  # noqa: SIM105 (suppress would cost more than it saves)
            self._step_on(end)
        except StopSimulation:
            pass

    def _step_on(self, end: Event | None, unbounded: bool = False) -> None:
        """SimPy's `step`, over and over, until `end` or an exception, or the clock proves stuck."""
        queue, clocks = self._queue, self.clocks
        steps_at_instant = steps = 0
        while steps_at_instant < MOST_AT_ONE_INSTANT:
            instant = self._now
            for _ in repeat(None, _STEPS_BETWEEN_CHECKS):
                if clocks is not None:
                    clocks.release()
                if not queue:
                    raise EmptySchedule
                self._now, _, _, event = heappop(queue)
                if event is end:
                    return
                callbacks, event.callbacks = event.callbacks, None  # type: ignore[assignment]
                try:
                    for callback in callbacks:
                        callback(event)
                except StopSimulation:
                    event.callbacks = callbacks[callbacks.index(callback) + 1 :]
                    self.schedule(event, EventPriority(-1))
                    raise
                if not event._ok and not hasattr(event, "_defused"):
                    raise event._value
            stuck = self._now == instant
            steps_at_instant = steps_at_instant + _STEPS_BETWEEN_CHECKS if stuck else 0
            steps += _STEPS_BETWEEN_CHECKS
            if unbounded and steps == _LONG_RUN:
                warnings.warn(
                    f"env.run() has no `until`, and is still running after {steps:,} events. "
                    f"If a process loops for ever, so will the run: give it an end.",
                    stacklevel=4,
                )
        raise stuck_clock(self._now)
