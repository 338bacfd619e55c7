"""Runs a model on the draws of a trace, in place of random numbers."""

import math
from collections.abc import Sequence
from heapq import heappush
from typing import Any, NoReturn

import numpy as np
import simpy
from simpy.events import NORMAL, EventPriority

from desim._engines.simpy.engine import play
from desim._errors import UsageError
from desim._model.model import Model
from desim._sampling.buffers import VariateBuffers
from desim._sampling.plan import Plan
from desim._streams.source import Source
from desim._tracing.recording import AbandonableRun, Abandoned
from desim._tracing.records import Ending, Origin, Record
from desim._tracing.values import restored

#: A delay that a tilt has moved fires after all else that is due at the same instant.
_AFTER_TIES = EventPriority(NORMAL + 1)
#: Another machine's library may round a model's own arithmetic differently.
_SAME_TIME = 1e-9


def _request(kind: str, name: str, time: float) -> str:
    return f"run.{'draw' if kind == 'ran_out' else kind}({name!r}) at time {time:.10g}"


class ReplayRun(AbandonableRun):
    def __init__(
        self, plan: Plan, buffers: VariateBuffers, records: Sequence[Record], ending: Ending
    ) -> None:
        super().__init__(plan, buffers, 0)
        self._ending = ending
        self._requests = (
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
        owner = type(self._plan.model).__name__
        self._abandon(UsageError(f"{owner} does not follow this trace: {how}"))

    def _next(self, kind: str, name: str) -> Record:
        now = float(self._now())
        place, record = next(self._requests, (0, None))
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
            self._next_or_end(iter(()))
        return record

    def draw(self, name: str) -> Any:
        if self._final_weight is not None:  # A trace holds nothing of a run's unwinding.
            return super().draw(name)
        record = self._next("draw", name)
        try:
            return restored(record.value, record.fields)
        except (TypeError, ValueError) as cause:
            self._abandon(UsageError(f"The draws of {name} cannot be replayed: {cause}."))

    def delay(self, name: str) -> simpy.Event:
        if self._final_weight is not None:
            return super().delay(name)
        record = self._next("delay", name)
        drawn = None if record.value is None else record.time + record.value
        due, place = self._firings.get((name, record.number), (None, 0))
        if drawn is not None and (drawn >= self._ending.time if due is None else drawn == due):
            return self._timeout(name, record.value)
        event = self._timeout(name, math.inf)
        if due is None:
            self._unknown = record
        else:  # At the recorded instant itself: adding a length to now would round differently.
            event._delay = max(0.0, due - self._now())
            heappush(event.env._queue, (max(due, self._now()), _AFTER_TIES, place, event))
        return event

    def check_ending(self) -> None:
        ending, now = self._ending, float(self._now())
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
        if self._reached != ending.stopped and not ending.error:
            stops, went = ("stops", "did not") if self._reached else ("does not stop", "did")
            self._differ(f"it {stops} at the target, and the recorded run {went}.")


def replay(
    model: Model, origin: Origin, records: Sequence[Record], ending: Ending
) -> dict[str, float]:
    buffers = VariateBuffers(Source(origin.seed, np.array([origin.replication])), {})
    run = ReplayRun(Plan(model, stop=origin.target), buffers, records, ending)
    try:
        outputs = play(model.simulate, run)
        run.check_ending()
    except Abandoned as signal:
        assert run._fault is not None
        raise run._fault.with_traceback(signal.__traceback__) from None
    finally:
        run._finish()
    if run._fault is not None:
        raise run._fault
    return dict(outputs or {})
