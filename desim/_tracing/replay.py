"""Runs a model on the draws of a trace, in place of random numbers."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from desim._distributions.base import EndOfRun
from desim._distributions.interface import labels_of
from desim._engines.choice import Engines
from desim._engines.interface import ScriptedDelay
from desim._errors import UsageError
from desim._model.inputs import inputs
from desim._model.model import Model
from desim._streams.source import UniformSource
from desim._tracing.records import Ending, Origin, Record
from desim._tracing.values import restored

#: Another machine's library may round a model's own arithmetic differently.
_SAME_TIME = 1e-9


def _request(kind: str, name: str, time: float) -> str:
    return f"run.{'draw' if kind == 'ran_out' else kind}({name!r}) at time {time:.10g}"


class TraceScript:
    """A `Script` of a trace's draws and delays, which raises where the model departs from it."""

    def __init__(self, model: Model, records: Sequence[Record], ending: Ending) -> None:
        self._owner, self._inputs, self._ending = type(model).__name__, inputs(model), ending
        self._requests = deque(
            (place, record)
            for place, record in enumerate(records)
            if record.kind in ("draw", "delay", "ran_out")
        )
        self._firings = {
            (record.event, record.number): (record.time, place)
            for place, record in enumerate(records)
            if record.kind == "fire"
        }
        #: A delay that had not fired when the trace ended, and whose length it does not hold.
        self._unknown: Record | None = None

    def _differ(self, how: str) -> NoReturn:
        raise UsageError(f"{self._owner} does not follow this trace: {how}")

    def _next(self, kind: str, name: str, now: float) -> Record:
        place, record = self._requests.popleft() if self._requests else (0, None)
        if record is None:
            failed = self._ending.error and f", as it failed with {self._ending.error}"
            self._differ(
                f"it calls {_request(kind, name, now)}, but the recorded run had drawn its last. "
                f"That run ended at time {self._ending.time:.10g}{failed or '.'}"
            )
        alike = record.event == name and record.kind in (kind, "ran_out")
        if not (alike and math.isclose(now, record.time, rel_tol=_SAME_TIME)):
            self._differ(
                f"it calls {_request(kind, name, now)}, but the next recorded call, "
                f"trace[{place}], is {_request(record.kind, record.event, record.time)}."
            )
        if record.kind == "ran_out":
            raise EndOfRun
        return record

    def draws_next(self, name: str) -> bool:
        record = self._requests[0][1] if self._requests else None
        return record is not None and record.event == name and record.kind != "delay"

    def draw(self, name: str, now: float) -> Any:
        record = self._next("draw", name, now)
        try:
            labels = labels_of(self._inputs[name]) if name in self._inputs else None
            return restored(record.value, record.fields, labels)
        except (TypeError, ValueError) as cause:
            raise UsageError(f"The draws of {name} cannot be replayed: {cause}.") from None

    def delay(self, name: str, now: float) -> ScriptedDelay:
        record = self._next("delay", name, now)
        drawn = None if record.value is None else record.time + record.value
        due, place = self._firings.get((name, record.number), (None, 0))
        if drawn is not None and (drawn >= self._ending.time if due is None else drawn == due):
            return ScriptedDelay(record.value)
        if due is None:
            self._unknown = record
        return ScriptedDelay(math.inf, due, place)

    def end(self, now: float, stopped: bool) -> None:
        ending = self._ending
        for place, left in self._requests:
            self._differ(
                f"it ends at time {now:.10g} without the recorded call trace[{place}], "
                f"{_request(left.kind, left.event, left.time)}."
            )
        if self._unknown is not None and now > ending.time * (1 + _SAME_TIME):
            self._differ(
                f"it runs until time {now:.10g}, but the trace ends at {ending.time:.10g}, and "
                f"does not say when a delay of {self._unknown.event} that was running then fires."
            )
        if stopped != ending.stopped and not ending.error:
            stops, went = ("stops", "did not") if stopped else ("does not stop", "did")
            self._differ(f"it {stops} at the target, and the recorded run {went}.")


def replay(
    model: Model, origin: Origin, records: Sequence[Record], ending: Ending
) -> dict[str, float]:
    if ending.stopped and origin.target is None:
        raise UsageError(
            "This trace stopped at a joined or lasting event, which it does not store, so it "
            "cannot be replayed. Trace the replication without target."
        )
    engines = Engines("simpy")
    source = UniformSource(origin.seed, np.array([origin.replication]))
    script = TraceScript(model, records, ending)
    return engines.replay(engines.plan(model, stop=origin.target), source, script)
