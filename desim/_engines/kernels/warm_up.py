"""A kernel has no `run.warm_up`, so it takes the warm-up that `simulate` sets."""

from contextlib import suppress

import numpy as np

from desim._engines.interface import Request
from desim._engines.kernels.selection import BrokenKernel
from desim._engines.listeners import Listener
from desim._engines.memo import by_model
from desim._engines.simpy.engine import SimpyEngine
from desim._model.model import Model
from desim._origins import is_desims
from desim._sampling.plan import Plan
from desim._streams.source import UniformSource

#: Events at time 0, after which a model is taken to set no warm-up.
_MOST_EVENTS = 10_000
_REPLICATIONS = 16


class _ClockStarts(Exception):
    pass


class _WarmUp(Listener):
    """Ends a replication when its clock starts, since no warm-up can be set after that."""

    follows_events = True
    time = 0.0
    _events = 0

    def warm_up_set(self, time: float) -> None:
        self.time = time

    def before_event(self, time: float) -> None:
        self._events += 1
        if time > 0 or self._events > _MOST_EVENTS:
            raise _ClockStarts


def _warm_up_in(plan: Plan, replication: int) -> float:
    listener = _WarmUp()
    with suppress(Exception):  # A model with a kernel need not have a `simulate` that works.
        source = UniformSource(0, np.array([replication]))
        SimpyEngine(Request(plan, listener=listener)).run(source, {})
    return listener.time


@by_model
def warm_up_of(model: Model) -> float:
    if is_desims(type(model).simulate.__module__):  # None of the built-in models has one.
        return 0.0
    plan = Plan(model)
    time = _warm_up_in(plan, 0)
    if time and any(_warm_up_in(plan, k) != time for k in range(1, _REPLICATIONS)):
        raise BrokenKernel("its warm-up differs between replications")
    return time
