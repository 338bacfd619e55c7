"""A run whose variates come from a script, in place of random numbers."""

from collections.abc import Callable
from heapq import heappush
from typing import Any

from simpy.events import NORMAL, EventPriority

from desim._distributions.base import EndOfRun
from desim._engines.interface import Script
from desim._engines.simpy.run import SimpyRun
from desim._model.run import Delay
from desim._sampling.buffers import VariateBuffers
from desim._sampling.plan import Plan

_AFTER_TIES = EventPriority(NORMAL + 1)


class ScriptedRun(SimpyRun):
    """A script holds nothing of a run's unwinding, so draws made then come from `buffers`."""

    def __init__(self, plan: Plan, buffers: VariateBuffers, script: Script) -> None:
        super().__init__(plan, buffers, 0)
        self._script = script

    def _ask(self, ask: Callable[[str, float], Any], name: str) -> Any:
        try:
            return ask(name, float(self._now()))
        except EndOfRun:
            self._run_out()
        except Exception as fault:
            self._abort(fault)

    def draw(self, name: str) -> Any:
        if self._env is not None and not self._script.draws_next(name):
            planned = self._plan.input(name)
            planned.defer()  # The recorded run was tilted, or else the model has departed from it.
            if (pending := self._pending(planned, True)) is not None:
                return pending
        return self.draw_now(name)

    def draw_now(self, name: str) -> Any:
        if self._final_weight is not None:
            return super().draw(name)
        return self._ask(self._script.draw, name)

    def foresee(self, name: str, delay: Any) -> Any:
        return self.draw_now(name)

    def take_up(self, name: str, delay: Any, since: float, done: float) -> Any:
        delay.env.unschedule(delay)
        rest = self.delay(name)
        rest._delay += done
        return rest

    def delay(self, name: str, scale: float = 1.0) -> Delay:
        if self._final_weight is not None:
            return super().delay(name, scale)
        length, due, rank = self._ask(self._script.delay, name)
        event = self._timeout(name, length)
        if due is not None:  # At that instant itself: adding a length to now would round.
            event._delay = max(0.0, due - self._now())
            heappush(event.env._queue, (max(due, self._now()), _AFTER_TIES, rank, event))
        return event
