"""One replication as a model sees it, sampled from the model's own laws."""

from collections.abc import Iterator
from functools import cached_property
from heapq import heappush
from itertools import repeat
from math import inf
from typing import Any

import simpy
from simpy.core import StopSimulation
from simpy.events import NORMAL, Timeout

from desim._distributions.base import Distribution, EndOfRun, hazard_functions
from desim._distributions.interface import is_timed
from desim._engines.simpy.environment import Environment, bad_delay, new_event
from desim._engines.simpy.measurements import Measurements
from desim._sampling.buffers import VariateBuffers
from desim._sampling.plan import Plan


class Reached(BaseException):
    """Unwinds a replication whose level has reached the target. `except Exception` misses it."""


class Run(Measurements):
    """What `Model.simulate` draws from, waits on and reports to. desim makes it."""

    #: The weight at the moment that the replication stopped.
    _final_weight: float | None = None
    _reached = False

    def __init__(self, plan: Plan, buffers: VariateBuffers, row: int) -> None:
        self._plan, self._buffers, self._row = plan, buffers, row
        self._stop = plan.stop
        self._variates: dict[str, Iterator[Any]] = {}
        self._levels = {}

    @property
    def env(self) -> simpy.Environment:
        """The replication's SimPy environment, made on first use."""
        return self._env or self._make_env()

    @cached_property
    def state(self) -> dict[str, Any]:
        """Yours, for what `simulate` must hand to `Model.log_likelihood_ratio`."""
        return {}

    @property
    def log_likelihood_ratio(self) -> float:
        """The log of the replication's weight so far, with its unfinished delays."""
        return self._log_weight() if self._final_weight is None else self._final_weight

    def draw(self, name: str) -> Any:
        """The next variate of the input `name`."""
        return next(self._variates.get(name) or self._open(name))

    def delay(self, name: str) -> simpy.Event:
        """An event that fires after the next variate of the input `name`."""
        return self._timeout(name, next(self._variates.get(name) or self._open(name)))

    def log(self, event: str, /, **fields: Any) -> None:
        """Adds a line to the event trace, if one is being taken."""

    def _make_env(self) -> Environment:
        env = self._env = Environment()
        return env

    def _now(self) -> float:
        return 0.0 if self._env is None else self._env._now

    def _timeout(self, name: str, delay: float, kind: type[Timeout] = Timeout) -> Timeout:
        env = self._env or self._make_env()
        # Timeout's constructor, written out: this is the hottest path of a model.
        event = new_event(kind)
        event.env = env
        event.callbacks = []
        event._value = None
        event._delay = delay
        event._ok = True
        if 0 <= delay < inf:
            heappush(env._queue, (env._now + delay, NORMAL, next(env._eid), event))
        elif delay != inf:
            raise bad_delay(delay, name)
        return event

    def _open(self, name: str) -> Iterator[Any]:
        planned = self._plan.inputs.get(name) or self._plan.input(name)
        buffer = self._buffers[planned.channel]
        variates = buffer.open(self._row)
        if is_timed(planned.distribution):
            variates = map(self._wait, repeat(planned.distribution), variates)
        elif buffer.may_end:
            variates = map(self._next_or_end, repeat(variates))
        self._variates[name] = variates
        return variates

    def _wait(self, distribution: Distribution, hazard: float) -> float:
        """The time from now in which a Poisson process gathers this much hazard."""
        integral, inverse, table = hazard_functions(distribution)
        now = self._now()
        return max(0.0, inverse(integral(now, table) + hazard, table) - now)

    def _next_or_end(self, variates: Iterator[Any]) -> Any:
        try:
            return next(variates)
        except (EndOfRun, StopIteration):
            if self._env is not None and not self._env._ended:
                self._env.halt(StopSimulation(None))
            raise EndOfRun from None

    def _log_weight(self) -> float:
        return 0.0

    def _on_extreme(self, name: str, value: float) -> None:
        stop = self._stop
        if stop is not None and name == stop.name and stop.sign * (value - stop.level) >= 0:
            self._reached = True
            self._finish()
            if self._env is not None:
                self._env.halt(Reached())
            raise Reached

    def _finish(self) -> None:
        """Fixes the weight. Whatever the model does while it unwinds no longer counts."""
        if self._final_weight is None:
            self._final_weight = self._log_weight()
            self._stop = None
