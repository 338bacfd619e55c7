"""Stands between a model and any kind of run, and tells a listener what passes."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import simpy

from desim._distributions.base import EndOfRun
from desim._engines.listeners import Listener
from desim._engines.simpy.environment import Environment
from desim._engines.simpy.level_run import HazardDelay
from desim._engines.simpy.run import SimpyRun
from desim._engines.simpy.stand_ins import PendingDraw
from desim._errors import UsageError
from desim._model.run import Delay, Run
from desim.stats._tally import Tally


class ListenedRun(Run):
    def __init__(self, run: SimpyRun, listener: Listener) -> None:
        self._run, self._listener = run, listener
        self._earlier_on_env, run._on_env = run._on_env, self._follow
        run._wrapper = self
        listener.started()

    def _tell(self, hook: Callable[..., Any], *arguments: Any) -> Any:
        run = self._run
        # Once the weight is final, the model is only unwinding.
        if run._final_weight is not None:
            return None
        try:
            return hook(*arguments)
        except Exception as fault:
            run._abort(fault)

    def _follow(self, env: Environment) -> None:
        if self._earlier_on_env is not None:
            self._earlier_on_env(env)
        env.on_idle = self._on_idle
        if self._listener.follows_events:
            env.before_event = self._before_event

    def _on_idle(self, start: float, end: float) -> None:
        if self._run._on_idle(start, end):
            self._tell(self._listener.idled, start, end)

    def _before_event(self, time: float, event: Any) -> None:
        # A callback would see a delay fire too, but a tilted delay would take it for a waiter.
        self._tell(self._listener.before_event, time)
        if (token := getattr(event, "_token", None)) is not None:
            event._token = None
            self._tell(self._listener.fired, token, time)

    def _take(self, take: Callable[..., Any], name: str, *options: float) -> Any:
        try:
            return take(name, *options)
        except EndOfRun:
            self._tell(self._listener.ran_out, name, self._run._now())
            raise

    def draw(self, name: str) -> Any:
        variate = self._take(self._run.draw, name)
        return variate if type(variate) is PendingDraw else self._drew(name, variate)

    def draw_now(self, name: str) -> Any:
        return self._drew(name, self._take(self._run.draw_now, name))

    def foresee(self, name: str, delay: Any) -> Any:
        return self._drew(name, self._run.foresee(name, delay))

    def _drew(self, name: str, variate: Any) -> Any:
        self._tell(self._listener.drew, name, variate, self._run._now())
        return variate

    def take_up(self, name: str, delay: Any, since: float, done: float) -> Any:
        delay = self._run.take_up(name, delay, since, done)
        delay._token = self._tell(self._listener.delayed, name, None, self._run._now())
        return delay

    def delay(self, name: str, scale: float = 1.0) -> Delay:
        event: Any = self._take(self._run.delay, name, scale)
        length = None if isinstance(event, HazardDelay) else event._delay
        event._token = self._tell(self._listener.delayed, name, length, self._run._now())
        return event  # type: ignore[no-any-return]

    def observe(self, name: str, value: float) -> None:
        self._tell(self._listener.observed, name, value, self._run._now())
        self._run.observe(name, value)

    def tally(self, name: str, value: float) -> None:
        env = self._run._env
        try:
            self._run.tally(name, value)
        except UsageError:
            # A trace shows the value that was refused; the error to raise is the tally's own.
            with suppress(Exception):
                self._listener.tallied(name, value, None if env is None else env.now)
            raise
        self._tell(self._listener.tallied, name, value, None if env is None else env.now)

    def log(self, event: str, /, **fields: Any) -> None:
        self._tell(self._listener.logged, event, fields, self._run._now())

    def warm_up(self, time: float) -> None:
        self._run.warm_up(time)
        self._tell(self._listener.warm_up_set, self._run._warm_up)

    def watch(self, name: str, resource: Any, of: str | None = None) -> None:
        self._run.watch(name, resource, of)

    def generator(self, name: str) -> np.random.Generator:
        return self._run.generator(name)

    @property
    def env(self) -> simpy.Environment:
        return self._run.env

    @property
    def state(self) -> dict[str, Any]:
        return self._run.state

    @property
    def log_likelihood_ratio(self) -> float:
        return self._run.log_likelihood_ratio

    def time_average(self, name: str) -> float:
        return self._run.time_average(name)

    def tallied(self, name: str) -> Tally:
        return self._run.tallied(name)

    def utilisation(self, name: str) -> float:
        return self._run.utilisation(name)
