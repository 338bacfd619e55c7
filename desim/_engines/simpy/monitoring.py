"""Joins a `Monitor` to a run on SimPy: it observes the derived levels, and rings the alarms."""

from collections.abc import Mapping
from math import inf
from typing import Any, NoReturn, Protocol

from desim._engines.measurements import Level
from desim._engines.monitors import Changes, Monitor
from desim._engines.outputs import as_outputs, is_number
from desim._engines.simpy.environment import Environment
from desim._model.progress import Progress
from desim._sampling.cycles import SIZE


class MonitoredRun(Protocol):
    _env: Environment | None
    _levels: dict[str, Level]
    _final_weight: float | None

    def observe(self, name: str, value: float) -> None: ...

    def _now(self) -> float: ...

    def _end_tilt(self) -> None: ...

    def _unwind(self) -> NoReturn: ...


class Monitoring:
    """Stands in front of the run's `observe`, so that runs without a monitor pay nothing."""

    def __init__(self, run: MonitoredRun, stop: Progress) -> None:
        self._run, self._stop, self._monitor = run, stop, Monitor(stop.layout)
        self._observe = run.observe
        run.observe = self.observe  # type: ignore[method-assign]
        #: Whether the run was cut short because the event could no longer happen.
        self.gave_up = False

    @property
    def has_alarms(self) -> bool:
        return self._stop.layout.lasting or self._monitor.alarm < inf

    def observe(self, name: str, value: float) -> None:
        self._observe(name, value)
        if name in self._stop.layout.names:
            self._show(self._monitor.observe(name, value, self._run._now()))

    def warm_up(self, time: float) -> None:
        self._monitor.start(time)

    def ring(self) -> None:
        """Moves the clock to each alarm that comes before the next event, if there is one.

        An alarm in the event queue would show in `peek`, and keep a finished run going.
        """
        monitor, env = self._monitor, self._run._env
        assert env is not None
        while monitor.alarm < inf and monitor.alarm < env.next_time() < inf:
            env._now = max(env._now, monitor.alarm)
            self._show(monitor.ring())

    def end(self, result: Any) -> Any:
        """The run's outputs, with the progress as one more, since outputs may decide it."""
        outputs, run, monitor = as_outputs(result), self._run, self._monitor
        if not isinstance(outputs, Mapping | None):
            return result
        if not self.gave_up:
            changes = monitor.end(outputs or {}, None if run._env is None else run._now())
            if self._stop.name in run._levels:
                self._show(changes)
        outputs = {**(outputs or {}), self._stop.name: 1 - monitor.root.gap}
        if self._stop.sized_by is not None:
            size: Any = outputs.get(self._stop.sized_by)
            outputs[SIZE] = min(abs(size) + 1e-300, 1e300) if is_number(size) else 1e-300
        return outputs

    def _show(self, changes: Changes) -> None:
        run, monitor = self._run, self._monitor
        if run._final_weight is not None:
            return
        for name, value in changes:
            self._observe(name, value)
        if self._stop.goes_on:
            if not 0 < monitor.root.gap < inf:
                run._end_tilt()
        elif monitor.root.gap == inf:
            self.gave_up = True
            run._unwind()
