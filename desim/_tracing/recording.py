"""Runs one replication as a study would, and reports all that happens in it."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NoReturn

import attrs
import numpy as np
import simpy

from desim._distributions.base import EndOfRun
from desim._engines.choice import Engines
from desim._engines.outcomes import Outcomes
from desim._engines.simpy.engine import SimpyEngine, run_class
from desim._engines.simpy.environment import Environment
from desim._engines.simpy.level_run import HazardDelay
from desim._engines.simpy.run import Run
from desim._experiment.batch import Batch
from desim._model.model import Model
from desim._model.targets import Target
from desim._sampling.buffers import VariateBuffers
from desim._sampling.plan import Plan
from desim._streams.base import RandomStream
from desim._streams.source import Source
from desim._tracing.records import Ending, Origin, Record
from desim._tracing.values import plain, text, variate_notes


class Abandoned(BaseException):
    """Unwinds a run that cannot go on, past the model's own `except Exception`."""


class AbandonableRun(Run):
    #: Why the run cannot go on. It is kept because a model may swallow even `Abandoned`.
    _fault: Exception | None = None

    def _abandon(self, fault: Exception) -> NoReturn:
        self._fault = self._fault or fault
        self._finish()
        if self._env is not None:
            self._env.halt(Abandoned())
        raise Abandoned


class _Lookout:
    """Sees each event just before it is processed, in the guise of an environment's `Clocks`.

    A callback would see a delay fire too, but a tilted delay would take it for a waiter.
    """

    def __init__(self, run: "RecordingRun", env: Environment) -> None:
        self._run, self._queue, self._clocks = run, env._queue, env.clocks

    def next_time(self) -> float:
        return math.inf if self._clocks is None else self._clocks.next_time()

    def release(self) -> None:
        if self._clocks is not None:
            self._clocks.release()
        if self._queue:
            time, _, _, event = self._queue[0]
            if start := getattr(event, "_traced", None):
                event._traced = None  # type: ignore[attr-defined]
                self._run._note_firing(start, float(time))


class RecordingRun(AbandonableRun):
    """Stands over any kind of `Run`, and hands `report` a record of each thing that it does."""

    _report: Callable[[Record], None]
    _count = 0

    def __init__(self, plan: Plan, buffers: VariateBuffers, row: int) -> None:
        super().__init__(plan, buffers, row)
        self._numbers: Counter[str] = Counter()

    def _make_env(self) -> Environment:
        env = super()._make_env()
        env.clocks = _Lookout(self, env)
        return env

    def _keep(self, record: Record) -> Record:
        # Once the weight is final the model is only unwinding, or being collected as garbage.
        if self._final_weight is None:
            try:
                self._report(record)
            except Exception as fault:
                self._abandon(fault)
            self._count += 1
        return record

    def _note(
        self, kind: str, event: str, value: Any, number: int | None = None, /, **fields: Any
    ) -> Record:
        time = float(self._now())
        return self._keep(Record(time, kind, text(event), None, number, plain(value), fields))

    def _take(self, take: Callable[[str], Any], name: str) -> tuple[Any, int]:
        self._numbers[name] += 1
        try:
            return take(name), self._numbers[name]
        except EndOfRun:
            self._note("ran_out", name, None, self._numbers[name])
            raise

    def draw(self, name: str) -> Any:
        variate, number = self._take(super().draw, name)
        self._note("draw", name, variate, number, **variate_notes(variate))
        return variate

    def delay(self, name: str) -> simpy.Event:
        event, number = self._take(super().delay, name)
        # Under a tilt by level, the length depends on what the level does from now on.
        length = None if isinstance(event, HazardDelay) else event._delay
        event._traced = self._note("delay", name, length, number)
        return event  # type: ignore[no-any-return]

    def _note_firing(self, start: Record, time: float) -> None:
        as_drawn = start.value is not None and start.time + start.value == time
        length = start.value if as_drawn else time - start.time
        self._keep(Record(time, "fire", start.event, None, start.number, length, {}))

    def observe(self, name: str, value: float) -> None:
        self._note("level", name, value)
        super().observe(name, value)

    def tally(self, name: str, value: float) -> None:
        self._note("tally", name, value)
        super().tally(name, value)

    def log(self, event: str, /, **fields: Any) -> None:
        entity = plain(fields.pop("entity", None))
        self._keep(
            Record(float(self._now()), "log", text(event), entity, None, None, plain(fields))
        )


@cache
def _recording(kind: type) -> type[RecordingRun]:
    return RecordingRun if kind is Run else type(kind.__name__, (RecordingRun, kind), {})


@attrs.define(eq=False, slots=False)
class Recorder(Engines):
    """Takes the place of a study's engines, so that `Batch` still chooses among mixed tilts."""

    report: Callable[[Record], None] = attrs.field(kw_only=True)
    #: None until the replication starts: an error before then lies in the arguments.
    run: RecordingRun | None = None
    returned: Mapping[str, float] | None = None

    def play(self, plan: Plan, source: Source, conditional: Target | None = None) -> Outcomes:
        plan.checked_streams(self.streams)
        engine = SimpyEngine(plan, source)
        engine.new_run = self._new_run
        outcomes = engine.outcomes()
        self.returned = engine._results[0]
        return outcomes

    def _new_run(self, plan: Plan, buffers: VariateBuffers, row: int) -> Run:
        kind: type = run_class(plan)
        self.run = _recording(kind)(plan, buffers, row)
        self.run._report = self.report
        return self.run


def record(
    model: Model,
    origin: Origin,
    report: Callable[[Record], None],
    *,
    target: Target | None,
    streams: Mapping[str, RandomStream] | None,
    **options: Any,
) -> tuple[Ending, BaseException | None]:
    """How the replication ended, and what it raised. `options` are those of `Plan`."""
    recorder = Recorder("simpy", {} if streams is None else streams, report=report)
    batch = Batch(origin.seed, np.array([origin.replication]), recorder)
    failure: BaseException | None = None
    try:
        outcomes = batch._play(model, stop=origin.target, **options)
    except (Exception, KeyboardInterrupt, Abandoned) as error:
        if recorder.run is None:
            raise
        failure = error
    run = recorder.run
    assert run is not None
    if run._fault is not None:
        raise run._fault
    ending = Ending(time=run._now(), records=run._count)
    if failure is not None:
        run._final_weight = math.nan  # Ends the recording, even if Ctrl-C left the run half done.
        cause = f"{type(failure).__name__}: {text(failure)}".removesuffix(": ")
        return attrs.evolve(ending, error=cause), failure
    if target is not None:  # Refuses a misspelt name, as an estimator does.
        untraced = Batch(batch.seed, batch.replications, Engines("simpy", recorder.streams))
        untraced._values(model, target, outcomes)
    return attrs.evolve(
        ending,
        outputs=plain(recorder.returned or {}),
        log_likelihood_ratio=float(outcomes.log_weights[0]),
        stopped=bool(outcomes.stopped[0]),
    ), None
