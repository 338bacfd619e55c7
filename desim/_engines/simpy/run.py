"""One replication on SimPy, sampled from the model's own distributions."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from heapq import heappush
from itertools import repeat
from math import inf
from types import GeneratorType, MappingProxyType
from typing import Any, NoReturn

import simpy
from simpy.core import EmptySchedule
from simpy.events import NORMAL, Timeout

from desim._distributions.base import Distribution, EndOfRun, hazard_functions
from desim._distributions.interface import is_timed
from desim._engines.measurements import Measurements
from desim._engines.messages import bad_delay
from desim._engines.outputs import as_outputs
from desim._engines.simpy.clean_up import end_processes
from desim._engines.simpy.environment import Environment, new_event
from desim._engines.simpy.resources import Watch, is_watched
from desim._errors import UsageError, unknown_name
from desim._model.run import Run
from desim._sampling.buffers import VariateBuffers
from desim._sampling.plan import Plan

_NO_OUTPUTS = (
    "A record with at_end='stop' ran out, but the model could not return its outputs: that takes "
    "a simulate that calls env.run() itself. Use at_end='wait' or 'raise' here."
)


class Unwind(BaseException):
    """Ends a replication at its target, or at a fault. `except Exception` misses it."""


class _Spent(VariateBuffers):
    """For a generator that outlives its replication, and draws as the collector closes it."""

    def __init__(self) -> None:
        pass

    def __missing__(self, channel: object) -> NoReturn:
        raise GeneratorExit


_SPENT = _Spent()


class SimpyRun(Measurements):
    _env: Environment | None = None
    #: The weight at the moment that the replication stopped.
    _final_weight: float | None = None
    _reached = False
    #: Whether it reached its target while another delay was due at the same instant.
    _tied = False
    #: Why it cannot go on. It is kept because a model may swallow even `Unwind`.
    _fault: Exception | None = None
    _watches: Mapping[str, Watch] = MappingProxyType({})
    #: Called with the environment as soon as there is one.
    _on_env: Callable[[Environment], None] | None = None

    def __init__(self, plan: Plan, buffers: VariateBuffers, row: int) -> None:
        self._plan, self._buffers, self._row = plan, buffers, row
        self._stop = plan.stop
        self._variates: dict[str, Iterator[Any]] = {}
        self._levels = {}

    @property
    def env(self) -> simpy.Environment:
        return self._env or self._make_env()

    @cached_property
    def state(self) -> dict[str, Any]:
        return {}

    @property
    def log_likelihood_ratio(self) -> float:
        return self._log_weight() if self._final_weight is None else self._final_weight

    def draw(self, name: str) -> Any:
        return next(self._variates.get(name) or self._open(name))

    def delay(self, name: str) -> simpy.Event:
        return self._timeout(name, next(self._variates.get(name) or self._open(name)))

    def log(self, event: str, /, **fields: Any) -> None:
        pass

    def warm_up(self, time: float) -> None:
        super().warm_up(time)
        for watch in self._watches.values():
            watch.capacity.since = self._warm_up

    def watch(self, name: str, resource: simpy.Resource) -> None:
        self._watch(name, resource, self)

    def _watch(self, name: str, resource: simpy.Resource, observer: Run) -> None:
        if not isinstance(resource, simpy.Resource):
            raise UsageError(
                f"run.watch takes a name and a simpy.Resource, not {resource!r}. "
                "For a container or a store, call run.observe where it changes."
            )
        if resource._env is not self._env:
            raise UsageError(f"The resource watched as {name} must be made with run.env.")
        if name in self._levels or is_watched(resource):
            raise UsageError(f"Cannot watch {name}: that level or resource is observed already.")
        watch = Watch(resource, partial(observer.observe, name), self._warm_up + self._idle)
        self._watches = {**self._watches, name: watch}
        observer.observe(name, len(resource.users))

    def utilisation(self, name: str) -> float:
        if name not in self._watches:
            raise unknown_name("resource given to run.watch as", name, self._watches, "This run")
        watch, busy = self._watches[name], self.time_average(name)
        if watch.missed_a_change():
            raise UsageError(
                f"The capacity of {name} has changed. Observe it as a level of its own, and "
                f"divide run.time_average({name!r}) by that level's time average."
            )
        if not watch.changed:
            return busy / watch.capacity.value
        offered = watch.capacity.area_until(self._now())
        if not offered:
            raise UsageError(f"{name} has had no capacity since the warm-up, so no utilisation.")
        return busy * self._measured_time(name) / offered

    def _make_env(self) -> Environment:
        env = self._env = Environment()
        env.on_idle = self._on_idle
        if self._on_env is not None:
            self._on_env(env)
        return env

    def _on_idle(self, start: float, end: float) -> bool:
        """Leaves the stretch out of the averages, unless nothing would be left of them."""
        if start <= self._warm_up:
            return False
        self._skip(start, end)
        for watch in self._watches.values():
            watch.capacity.skip(start, end)
        return True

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
            self._run_out()

    def _run_out(self) -> NoReturn:
        if self._env is not None and not self._env.halted:
            self._env.halt()
        raise EndOfRun from None

    def _log_weight(self) -> float:
        return 0.0

    def _on_extreme(self, name: str, value: float) -> None:
        stop = self._stop
        if stop is not None and name == stop.name and stop.sign * (value - stop.level) >= 0:
            self._reached = True
            self._tied = self._env is not None and self._env.has_tie()
            self._unwind()

    def _abort(self, fault: Exception) -> NoReturn:
        """Ends the replication with this error, whatever the model catches."""
        self._fault = self._fault or fault
        self._unwind()

    def _unwind(self) -> NoReturn:
        self._finish()
        if self._env is not None:
            self._env.halt(Unwind())
        raise Unwind

    def _finish(self) -> None:
        """Fixes the weight. Whatever the model does while it unwinds no longer counts."""
        if self._final_weight is None:
            self._final_weight = self._log_weight()
            self._stop = None

    def _execute(self, simulate: Callable[[Run], Any], shown: Run) -> Any:
        """What `simulate(shown)` returns, or None if the run reached its target first."""
        result = None
        try:
            result = simulate(shown)
            if type(result) is GeneratorType:
                main = self.env.process(result)
                result = self.env.run(until=main)
                if not (main.processed or (main.triggered and main.ok) or self._reached):
                    raise EndOfRun
            if self._warm_up:
                self._count_carried()
        except Unwind:
            pass
        except (EndOfRun, EmptySchedule) as end:
            if isinstance(end, EmptySchedule) and not (self._env and self._env.halted):
                raise
            raise UsageError(_NO_OUTPUTS) from None
        if self._fault is not None:
            raise self._fault
        self._finish()
        if self._reached:
            return None
        return result if type(result) is dict else {} if result is None else as_outputs(result)

    def _close(self) -> None:
        """Ends its processes, and cuts it off from the variates of later replications."""
        if self._final_weight is None:
            self._final_weight, self._stop = float("nan"), None
        if self._env is not None:
            end_processes(self._env)
        self._buffers = _SPENT
        self._variates.clear()
