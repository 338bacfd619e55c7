"""Listeners that look for the mistakes which SimPy lets pass in silence. They are slow."""

import dis
import math
import sys
from collections.abc import Iterator, Mapping
from functools import lru_cache, partial
from types import CodeType, FrameType
from typing import Any

import simpy

from desim._distributions.interface import is_timed
from desim._distributions.poisson_process import PoissonProcess
from desim._engines.listeners import Listener
from desim._engines.messages import delays_lost
from desim._engines.simpy.environment import Environment
from desim._engines.simpy.run import SimpyRun
from desim._engines.simpy.stand_ins import PendingDraw
from desim._errors import UsageError
from desim._model.targets import describe

_RESUME = simpy.Process._resume.__code__
#: Frames beyond this one are the caller's, who may be in a simulation of their own.
_EXECUTE = SimpyRun._execute.__code__
_USE_RUN_ENV = "Write `env = run.env` in place of `env = simpy.Environment()`."
#: The share of an input's delays that the clock may lose to rounding.
_MOST_ROUNDING = 0.01
_LARGE_CLOCK = 1e7
#: Observations after a hit, at its instant, after which a model is taken to rely on being stopped.
_MOST_AFTER_HIT = 10_000


class SeenEnough(Exception):
    """Ends a second run early, so that a study of a few long replications is not slowed."""


def _frames() -> Iterator[FrameType]:
    """The model's frames, and SimPy's, from the innermost outwards."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_code is not _EXECUTE:
        if not frame.f_globals.get("__name__", "").startswith("desim._"):
            yield frame
        frame = frame.f_back


@lru_cache(maxsize=256)
def _discards(code: CodeType, offset: int) -> bool:
    """Whether the call at `offset` is a statement of its own, so that its result is lost."""
    return next(op.opname for op in dis.get_instructions(code) if op.offset > offset) == "POP_TOP"


class DrawLimit(Listener):
    """Ends the run once it has heard of so many draws and delays."""

    def __init__(self, draws: int) -> None:
        self.draws_left = draws

    def drew(self, name: str, variate: Any, now: float) -> None:
        self._count_draw()

    def delayed(self, name: str, length: float | None, now: float) -> None:
        self._count_draw()

    def _count_draw(self) -> None:
        self.draws_left -= 1
        if self.draws_left == 0:
            raise SeenEnough


class ModelChecks(DrawLimit):
    """Raises at what is surely a mistake, and adds what probably is to `warnings`."""

    follows_events = True

    def __init__(self, run: SimpyRun, warnings: list[str], draws: int, runs_clock: bool) -> None:
        super().__init__(draws)
        self._run, self._warnings = run, warnings
        self._owner, self._must_run_clock = type(run._plan.model).__name__, runs_clock
        #: For each input or line of code, the sum of its delays and of what rounding lost of them.
        self._rounding: dict[str, tuple[float, float]] = {}
        #: For each input whose rate varies with time: the state in which it was last drawn.
        self.timed_draws: dict[str, object] = {}
        self._events = 0
        run._on_env = self._check_timeouts

    def _check_timeouts(self, env: Environment) -> None:
        env.timeout = partial(self._timeout, env.timeout)  # type: ignore[method-assign]

    def _timeout(self, timeout: Any, delay: float = 0, value: Any = None) -> Any:
        event = timeout(delay, value)
        if self._run._final_weight is None:
            try:
                caller = self._check_kept("env.timeout(...)")
            except UsageError as fault:
                self._run._abort(fault)
            if caller is not None and not isinstance(delay, PendingDraw):
                self._count_rounding(f"the timeouts in {caller}", delay)
        return event

    def before_event(self, time: float) -> None:
        self._events += 1

    def drew(self, name: str, variate: Any, now: float) -> None:
        self._count_draw()
        distribution = self._run._plan.inputs[name].distribution
        if is_timed(distribution):
            self._check_clock("an input whose rate varies with time")
            if not (isinstance(distribution, PoissonProcess) and _is_steady(distribution)):
                self._check_not_ahead(name)

    def delayed(self, name: str, length: float | None, now: float) -> None:
        self._count_draw()
        self._check_clock(f"run.delay({name!r})")
        self._check_kept(f"run.delay({name!r})")
        planned = self._run._plan.inputs[name]
        if length is None and now > _LARGE_CLOCK and not planned.timed:  # A tilt decides it later.
            length = float(planned.distribution.ppf(0.5))
        if length is not None:
            self._count_rounding(f"the delays of {name}", length)

    def tallied(self, name: str, value: float, now: float | None) -> None:
        if self._run._warm_up:
            self._check_clock("the warm-up")

    def observed(self, name: str, value: float, now: float) -> None:
        if self._run._warm_up:
            self._check_clock("the warm-up")

    def ended(self, outputs: Mapping[str, float] | None, now: float | None) -> None:
        run, env = self._run, self._run._env
        for what, (total, lost) in self._rounding.items():
            if lost > _MOST_ROUNDING * total:
                self._warnings.append(delays_lost(run._plan.model, what, now or 0.0))
        if outputs is not None and env is not None and self._must_run_clock:
            self._check_ending(env)
        unrun = env is not None and not self._events and env.next_time() < math.inf
        if unrun and outputs is not None and self._must_run_clock:
            raise UsageError(
                f"{self._owner} started processes or delays, but never ran their clock. Call "
                f"run.env.run(until=...) before simulate returns, or yield them from simulate. "
                f"Use run.env, and no simpy.Environment() of your own."
            )

    def _check_ending(self, env: Environment) -> None:
        if env.now < self._run._warm_up and self._events:
            self._warnings.append(
                f"A replication of {self._owner} ends before its warm-up does, so its tallies and "
                f"events count nothing. The end of a run includes the warm-up: write "
                f"env.run(until=warm_up + length)."
            )
        if any(each.is_alive and each.target.env is not env for each in env.processes):
            self._warnings.append(
                f"A process of {self._owner} waits for an event or resource of another SimPy "
                f"environment, which is not running. {_USE_RUN_ENV}"
            )

    def _count_rounding(self, what: str, length: float) -> None:
        now = self._run._now()
        # A tiny constant is a way to order simultaneous events, and need take no time.
        if length < math.inf and now < math.inf and (length > 1e-9 or now > _LARGE_CLOCK):
            total, lost = self._rounding.get(what, (0.0, 0.0))
            self._rounding[what] = total + length, lost + abs((now + length) - now - length)

    def _check_kept(self, call: str) -> str | None:
        """Raises if a process drops the event that it has just made. Gives the place."""
        env, caller = self._run._env, next(_frames(), None)
        if env is None or caller is None:
            return None
        place = f"{caller.f_code.co_name}, at line {caller.f_lineno}"
        if env.active_process is not None and _discards(caller.f_code, caller.f_lasti):
            raise UsageError(
                f"Nothing waits for {call} in {place} of {caller.f_code.co_filename}, so it "
                f"takes no time. Write `yield` before it."
            )
        return place

    def _check_clock(self, needing: str) -> None:
        env = self._run._env
        if env is not None and env.active_process is not None:
            return
        if any(f.f_code is _RESUME and f.f_locals["self"].env is not env for f in _frames()):
            raise UsageError(
                f"{self._owner} runs a SimPy environment of its own, but {needing} follows the "
                f"clock of run.env. {_USE_RUN_ENV}"
            )

    def _check_not_ahead(self, name: str) -> None:
        state = self._events, self._run._env and self._run._env.active_process
        if self.timed_draws.get(name) == state:
            self._warnings.append(
                f"{self._owner} draws {name} again before any time has passed. Its rate varies "
                f"with time, and each draw is the wait from the present moment, so such draws do "
                f"not add up to a schedule of arrivals. Wait for each in turn, with "
                f"`yield run.delay({name!r})`, in one process for each stream of arrivals."
            )
        self.timed_draws[name] = state


def _is_steady(process: PoissonProcess) -> bool:
    endless = process.repeat or process.times[-1] == math.inf
    return endless and process.times[0] == 0 and len(set(process.rates)) == 1


class HitCheck(Listener):
    """Lets a replication run on to the end of the instant at which it reached its target.

    A level that a later event of that instant takes back owes its hit to the order of a tie. One
    that the same event takes back is the model's way to report a loss, and is left alone.
    """

    follows_events = True

    def __init__(self, run: SimpyRun, warnings: list[str]) -> None:
        assert run._stop is not None
        self._target, run._stop = run._stop, None
        self._run, self._warnings = run, warnings
        self._hit_at: float | None = None
        self._beyond = self._outlasted_event = False
        self._calls_left = _MOST_AFTER_HIT

    def observed(self, name: str, value: float, now: float) -> None:
        target = self._target
        if name == target.name and now >= self._run._warm_up:
            self._beyond = target.sign * (value - target.level) >= 0
            if self._beyond and self._hit_at is None:
                self._hit_at = now
        self._count_call()

    def drew(self, name: str, variate: Any, now: float) -> None:
        self._count_call()

    def _count_call(self) -> None:
        if self._hit_at is not None:
            self._calls_left -= 1
            if not self._calls_left:
                raise SeenEnough

    def warm_up_set(self, time: float) -> None:
        if self._hit_at is not None and time > 0:
            self._warnings.append(
                f"{type(self._run._plan.model).__name__} stops at its target before it has called "
                f"run.warm_up, so the warm-up counts in {describe(self._target)}. Call "
                f"run.warm_up first, before run.observe and run.watch."
            )
            raise SeenEnough

    def before_event(self, time: float) -> None:
        if self._hit_at is None:
            return
        if time == self._hit_at and (self._beyond or self._outlasted_event):
            self._outlasted_event = True
            return
        self._judge()
        raise SeenEnough

    def ended(self, outputs: Mapping[str, float] | None, now: float | None) -> None:
        if outputs is not None:
            self._judge()

    def _judge(self) -> None:
        if self._outlasted_event and not self._beyond:
            self._warnings.append(
                f"{describe(self._target)} counts ties: in some replications {self._target.name} "
                f"gets there for no time at all, between two events at the same instant. If that "
                f"should not count, observe the level once the instant's other events are done, "
                f"as after `yield env.timeout(0)`, or ask about something that lasts, such as a "
                f"wait."
            )
