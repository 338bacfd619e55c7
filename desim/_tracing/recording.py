"""Runs one replication as a study would, and reports all that happens in it."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from desim._distributions.interface import labels_of
from desim._engines.choice import Engines
from desim._engines.listeners import Listener
from desim._experiment.batch import Batch, outcomes_of, values_of
from desim._model.inputs import inputs
from desim._model.model import Model
from desim._model.progress import stop_of
from desim._model.targets import Target
from desim._streams.base import RandomStream
from desim._tracing.records import Ending, Origin, Record
from desim._tracing.values import plain, text, variate_notes


class Recorder(Listener):
    """Hands `report` a record of each thing that happens."""

    follows_events = True

    def __init__(self, report: Callable[[Record], None], model: Model) -> None:
        self._report, self._inputs = report, inputs(model)
        self._numbers: Counter[str] = Counter()
        #: An error before the replication has started lies in the arguments.
        self.has_started = False
        #: What `report` raised, which is no failure of the model's.
        self.fault: Exception | None = None
        self.count = 0
        self.outputs: Mapping[str, float] = {}
        self.end_time = 0.0

    def _keep(self, record: Record) -> Record:
        try:
            self._report(record)
        except Exception as fault:
            self.fault = fault
            raise
        self.count += 1
        return record

    def _note(self, kind: str, name: str, value: Any, now: float) -> None:
        self._keep(Record(float(now), kind, text(name), None, None, plain(value), {}))

    def _note_input(self, kind: str, name: str, value: Any, now: float, fields: Any) -> Record:
        self._numbers[name] += 1
        number = self._numbers[name]
        return self._keep(Record(float(now), kind, text(name), None, number, plain(value), fields))

    def started(self) -> None:
        self.has_started = True

    def drew(self, name: str, variate: Any, now: float) -> None:
        notes = variate_notes(variate, labels_of(self._inputs[name]))
        self._note_input("draw", name, variate, now, notes)

    def delayed(self, name: str, length: float | None, now: float) -> Record:
        return self._note_input("delay", name, length, now, {})

    def ran_out(self, name: str, now: float) -> None:
        self._note_input("ran_out", name, None, now, {})

    def fired(self, token: Record, time: float) -> None:
        as_drawn = token.value is not None and token.time + token.value == time
        length = token.value if as_drawn else float(time) - token.time
        self._keep(Record(float(time), "fire", token.event, None, token.number, length, {}))

    def observed(self, name: str, value: float, now: float) -> None:
        self._note("level", name, value, now)

    def tallied(self, name: str, value: float, now: float | None) -> None:
        self._note("tally", name, value, now or 0.0)

    def logged(self, event: str, fields: dict[str, Any], now: float) -> None:
        entity = plain(fields.pop("entity", None))
        self._keep(Record(float(now), "log", text(event), entity, None, None, plain(fields)))

    def ended(self, outputs: Mapping[str, float] | None, now: float | None) -> None:
        self.outputs, self.end_time = plain(outputs) if outputs is not None else {}, now or 0.0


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
    recorder, own = Recorder(report, model), {} if streams is None else streams
    replications = np.array([origin.replication])
    batch = Batch(origin.seed, replications, Engines("simpy", own, listener=recorder))
    try:
        outcomes = outcomes_of(batch, model, stop=stop_of(target), **options)
    except (Exception, KeyboardInterrupt) as failure:
        if not recorder.has_started or recorder.fault is not None:
            raise
        cause = f"{type(failure).__name__}: {text(failure)}".removesuffix(": ")
        return Ending(time=recorder.end_time, records=recorder.count, error=cause), failure
    if target is not None:  # Refuses a misspelt name, as an estimator does.
        values_of(Batch(origin.seed, replications, Engines("simpy", own)), model, target, outcomes)
    return Ending(
        time=recorder.end_time,
        records=recorder.count,
        outputs=recorder.outputs,
        log_likelihood_ratio=float(outcomes.log_weights[0]),
        stopped=bool(outcomes.stopped[0]),
    ), None
