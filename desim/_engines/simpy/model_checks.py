"""A run that looks for the slips which SimPy lets pass in silence. It is slow, so it plays once."""

import dis
import math
import sys
from functools import cache, lru_cache
from types import CodeType, FrameType
from typing import Any

import simpy

from desim._distributions.base import Distribution
from desim._engines.simpy.environment import Environment
from desim._engines.simpy.run import Run
from desim._errors import UsageError

_RESUME = simpy.Process._resume.__code__
#: Frames beyond the engine's are the caller's, who may be in a simulation of their own.
_ENGINE = "desim._engines.simpy.engine"
_USE_RUN_ENV = "Write `env = run.env` in place of `env = simpy.Environment()`."


@lru_cache(maxsize=256)
def _discards(code: CodeType, offset: int) -> bool:
    """Whether the call at `offset` is a statement of its own, so that its result is lost."""
    return next(op.opname for op in dis.get_instructions(code) if op.offset > offset) == "POP_TOP"


def _check_kept(env: simpy.Environment, caller: FrameType, call: str) -> None:
    if env.active_process is not None and _discards(caller.f_code, caller.f_lasti):
        raise UsageError(
            f"Nothing waits for {call} in {caller.f_code.co_name}, at line {caller.f_lineno} of "
            f"{caller.f_code.co_filename}, so it takes no time. Write `yield` before it."
        )


class _CheckedEnvironment(Environment):
    has_run = False

    def timeout(self, delay: float = 0, value: Any = None) -> simpy.Timeout:
        _check_kept(self, sys._getframe(1), "env.timeout(...)")
        return super().timeout(delay, value)

    def step(self) -> None:
        self.has_run = True
        super().step()

    def run(self, until: float | simpy.Event | None = None) -> Any:
        self.has_run = True
        return super().run(until)


class SeenEnough(BaseException):
    """Ends a second play early, so that a study of a few long replications is not slowed."""


class CheckedRun(Run):
    draws_left = math.inf

    def _count_draw(self) -> None:
        self.draws_left -= 1
        if self.draws_left == 0:
            self._finish()
            if self._env is not None:
                self._env.halt(SeenEnough())
            raise SeenEnough

    def draw(self, name: str) -> Any:
        self._count_draw()
        return super().draw(name)

    def delay(self, name: str) -> simpy.Event:
        self._count_draw()
        self._check_clock(f"run.delay({name!r})")
        _check_kept(self.env, sys._getframe(1), f"run.delay({name!r})")
        return super().delay(name)

    def tally(self, name: str, value: float) -> None:
        if self._warm_up:
            self._check_clock("the warm-up")
        super().tally(name, value)

    def check_ending(self) -> None:
        env = self._env
        if not isinstance(env, _CheckedEnvironment) or env.has_run or self._reached:
            return
        if env.peek() < math.inf:
            raise UsageError(
                f"{type(self._plan.model).__name__} started processes or delays, but never ran "
                f"their clock. Call run.env.run(until=...) before simulate returns, or yield them "
                f"from simulate. Use run.env, and no simpy.Environment() of your own."
            )

    def _make_env(self) -> Environment:
        env = super()._make_env()  # A tilted run adds its clocks.
        env.__class__ = _CheckedEnvironment
        return env

    def _wait(self, distribution: Distribution, hazard: float) -> float:
        self._check_clock("an input whose rate varies with time")
        return super()._wait(distribution, hazard)

    def _check_clock(self, needing: str) -> None:
        if self._env is not None and self._env.active_process is not None:
            return
        frame: FrameType | None = sys._getframe(1)
        while frame is not None and frame.f_globals.get("__name__") != _ENGINE:
            if frame.f_code is _RESUME and frame.f_locals["self"].env is not self._env:
                raise UsageError(
                    f"{type(self._plan.model).__name__} runs a SimPy environment of its own, but "
                    f"{needing} follows the clock of run.env. {_USE_RUN_ENV}"
                )
            frame = frame.f_back


@cache
def checked_class(kind: type[Run]) -> type[CheckedRun]:
    return CheckedRun if kind is Run else type(kind.__name__, (CheckedRun, kind), {})
