"""A run that is cut into cycles: it lasts for as long as its `CycleSampler` needs it."""

from collections.abc import Callable
from functools import partial
from math import inf
from types import GeneratorType
from typing import Any

from desim._engines.simpy.environment import Environment
from desim._engines.simpy.level_run import LevelRun
from desim._engines.simpy.run import SimpyRun
from desim._model.run import Run
from desim._sampling.buffers import VariateBuffers
from desim._sampling.cycles import CycleSampler, NoReturn
from desim._sampling.plan import Plan

#: A `simulate` that stops the clock more often is doing some of the model's work in between.
_MOST_STAGES = 3


class CycleRun(LevelRun):
    _sampler: CycleSampler
    #: When `simulate` returned, and whether nothing was left to happen before the sampler was done.
    _horizon, _ran_dry = inf, False

    def __init__(self, plan: Plan, buffers: VariateBuffers, row: int) -> None:
        SimpyRun.__init__(self, plan, buffers, row)
        self._sampler = CycleSampler(plan, buffers, row)
        self._stop = None

    def warm_up(self, time: float) -> None:
        LevelRun.warm_up(self, time)
        self._sampler.begin = self._warm_up

    def observe(self, name: str, value: float) -> None:
        SimpyRun.observe(self, name, value)
        if self._final_weight is None:
            self._sampler.observe(name, value, self._now())
            if self._sampler.done:
                self._unwind()

    def release(self) -> None:
        env, sampler = self._env, self._sampler
        assert env is not None
        if env._now >= sampler.now and not (env._queue and env._queue[0][0] <= env._now):
            self._tell(sampler.end_instant, env._now)
        LevelRun.release(self)

    def _tell(self, hook: Callable[..., None], *arguments: float) -> None:
        try:
            hook(*arguments)
        except NoReturn as fault:
            self._abort(fault)
        if self._sampler.done:
            self._unwind()

    def _execute(self, simulate: Callable[[Run], Any], shown: Run) -> Any:
        SimpyRun._execute(self, partial(self._run_on, simulate), shown)
        sampler = self._sampler
        level = self._levels.get(sampler.name)
        if level is not None:  # Tuning scores the tilted cycle alone.
            ends = sampler.sign * sampler.low, sampler.sign * sampler.high
            level.first = sampler.sign * sampler.first
            level.low, level.high = ends if sampler.sign > 0 else ends[::-1]
        ending = {"horizon": self._horizon, "ran dry": self._ran_dry, "timed": bool(self._env)}
        return sampler.record(self._now()) | ending

    def _run_on(self, simulate: Callable[[Run], Any], shown: Run) -> None:
        """`simulate`, and then whatever its processes have left to do."""
        result = simulate(shown)
        if type(result) is GeneratorType:
            self.env.run(until=self.env.process(result))
        self._horizon = self._now()
        env: Environment | None = self._env
        if env is not None and self._sampler.cycles.prolonged and env.stages <= _MOST_STAGES:
            env.run()
        self._ran_dry = True
        self._tell(self._sampler.run_dry)
