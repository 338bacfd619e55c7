"""Runs replications of `simulate` on SimPy. That is the definition of a model."""

from collections.abc import Callable, Iterable
from functools import partial
from types import GeneratorType
from typing import Any

from desim._engines.interface import CONDITIONAL_OUTPUT, Importance, Particles, Request, Script
from desim._engines.listeners import Listener
from desim._engines.outcomes import Outcomes, located
from desim._engines.simpy.cycle_run import CycleRun
from desim._engines.simpy.fixed_run import FixedRun, RuleRun
from desim._engines.simpy.hints import hint
from desim._engines.simpy.level_run import LevelRun
from desim._engines.simpy.listened_run import ListenedRun
from desim._engines.simpy.particles import ReplayedParticles
from desim._engines.simpy.run import SimpyRun
from desim._engines.simpy.scripted_run import ScriptedRun
from desim._engines.simpy.table import Table
from desim._model.model import Model
from desim._model.run import Run
from desim._model.targets import Target
from desim._sampling.buffers import PrefetchSizes, VariateBuffers
from desim._sampling.plan import Plan
from desim._sampling.tilts import LevelTilt
from desim._streams.base import RandomStream
from desim._streams.source import UniformSource


def run_class(plan: Plan) -> type[SimpyRun]:
    if plan.cycles is not None:
        return CycleRun
    if isinstance(plan.tilt, LevelTilt):
        return LevelRun
    if any(planned.rule for planned in plan.inputs.values()):
        return RuleRun
    return FixedRun if plan.tilt else SimpyRun


def _conditional(model: Model, target: Target, run: Run) -> Any:
    """A model's conditional form, in the shape of a `simulate` with one output."""
    value = model.conditional(run, target)
    return _named(value) if type(value) is GeneratorType else {CONDITIONAL_OUTPUT: value}


def _named(process: Any) -> Any:
    return {CONDITIONAL_OUTPUT: (yield from process)}


class SimpyEngine:
    """The `Engine` that serves every request."""

    runs_simulate = True

    def __init__(self, request: Request) -> None:
        self._plan, self._listener = request.plan, request.listener
        self._kind = run_class(request.plan)
        model, target = request.plan.model, request.conditional
        self._simulate: Callable[[Run], Any] = (
            model.simulate if target is None else partial(_conditional, model, target)
        )

    def run(self, source: UniformSource, prefetch_sizes: PrefetchSizes) -> Outcomes:
        listener = self._listener
        listen = None if listener is None else lambda _: listener
        return self.table(source, prefetch_sizes, listen).outcomes()

    def table(
        self,
        source: UniformSource,
        prefetch_sizes: PrefetchSizes,
        listen: Callable[[SimpyRun], Listener] | None = None,
    ) -> Table:
        """Runs the replications. `listen` is shown each new run, and gives its listener."""
        buffers, table = VariateBuffers(source, prefetch_sizes), Table(self._plan, source)
        self.fill(table, range(len(source)), buffers, source, listen)
        return table

    def fill(
        self,
        table: Table,
        rows: Iterable[int],
        buffers: VariateBuffers,
        source: UniformSource,
        listen: Callable[[SimpyRun], Listener] | None,
    ) -> None:
        """The compiled engine runs this too, with all that it calls, as machine code."""
        plan, simulate, kind = self._plan, self._simulate, self._kind
        weigh, add = plan.model.log_likelihood_ratio, table.add
        for row in rows:
            run, result = kind(plan, buffers, row), None
            listener = listen and listen(run)
            shown = run if listener is None else ListenedRun(run, listener)
            try:
                try:
                    result = run._execute(simulate, shown)
                finally:
                    if listener is not None:
                        listener.ended(result, None if run._env is None else run._env.now)
                add(run, result, weigh(shown))
            except Exception as error:
                if advice := hint(error, plan):
                    error.add_note(advice)
                located(error, plan, source, row)
                raise
            finally:
                run._close()

    def particles(
        self, source: UniformSource, stream: RandomStream, importance: Importance | None
    ) -> Particles:
        return ReplayedParticles(self._plan, source, stream, importance)

    def replay(self, source: UniformSource, script: Script) -> dict[str, float]:
        run = ScriptedRun(self._plan, VariateBuffers(source, {}), script)
        try:
            outputs = dict(run._execute(self._simulate, run) or {})
            script.end(float(run._now()), run._reached)
        finally:
            run._close()
        return outputs
