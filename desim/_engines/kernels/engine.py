"""Runs a kernel, and hands to SimPy the replications that compiled code cannot do exactly."""

import warnings
from typing import Any, NoReturn

import numpy as np

from desim._engines.agreement import WORK_LIMIT, TooLong, disagreement
from desim._engines.interface import Request, Unsupported
from desim._engines.kernels.binding import BoundKernel
from desim._engines.kernels.driver import Driver
from desim._engines.kernels.selection import ONLY_RUNS, BrokenKernel
from desim._engines.kernels.source import Translation
from desim._engines.memo import by_model
from desim._engines.outcomes import Outcomes, located
from desim._engines.simpy.engine import SimpyEngine
from desim._errors import UsageError
from desim._model.model import Model
from desim._model.targets import Threshold
from desim._origins import is_desims
from desim._sampling.buffers import PrefetchSizes
from desim._sampling.plan import Plan
from desim._streams.source import UniformSource

#: A study that hands replications over pays for SimPy anyway, so it can afford a longer comparison.
_LONG_WORK_LIMIT = 100 * WORK_LIMIT
#: Fewer than so many in a block take too little time to be worth a warning.
_MANY_HANDED_OVER = 100


class KernelEngine:
    runs_simulate = False

    def __init__(self, plan: Plan) -> None:
        self._plan, self._kernel = plan, BoundKernel(plan)
        translation = self._kernel.translation
        #: False for a `kernel`, which may draw in another order than `simulate` and still be right.
        self._is_simulate = translation.entry == "simulate"
        modules = {method.__module__ for method in translation.methods.values()}
        # desim's own models are compared by its tests.
        unchecked = self._is_simulate and not all(map(is_desims, modules))
        if unchecked and (difference := _compared(plan, translation, WORK_LIMIT)):
            raise BrokenKernel(difference)

    def run(self, source: UniformSource, prefetch_sizes: PrefetchSizes) -> Outcomes:
        driver = Driver(self._kernel, source, prefetch_sizes)
        outcomes = driver.outcomes()
        if not driver.given_up:
            return outcomes
        rows, (first, reason) = np.array([*driver.given_up]), next(iter(driver.given_up.items()))
        name = type(self._plan.model).__name__
        # Swapping in another replication where this one went a certain way would bias the rest.
        if not self._is_simulate and _compared(
            self._plan, self._kernel.translation, _LONG_WORK_LIMIT
        ):
            message = (
                f"In the kernel of {name}, {reason}. SimPy cannot take over, since simulate makes "
                f"other use of the draws. Mend the kernel, or use engine='simpy'."
            )
            raise located(UsageError(message), self._plan, source, first)
        rest = _on_simpy(self._plan, source.rows(rows))
        if len(rows) >= max(_MANY_HANDED_OVER, len(source) / 2):
            warnings.warn(f"SimPy runs most replications of {name}: {reason}.", stacklevel=1)
        return Outcomes.interleaved([(driver.finished_rows(), outcomes), (rows, rest)])

    def particles(self, *arguments: Any, **options: Any) -> NoReturn:
        raise Unsupported(ONLY_RUNS)

    replay = particles


def _on_simpy(plan: Plan, source: UniformSource) -> Outcomes:
    return SimpyEngine(Request(plan)).run(source, {})


def _compared(plan: Plan, translation: Translation, work_limit: int) -> str | None:
    """How the kernel differs from `simulate`. The user's code is in doubt, and not the tilt."""
    return _compare(plan.model, plan.stop, translation, work_limit)


@by_model
def _compare(model: Model, stop: Threshold | None, _: Translation, work_limit: int) -> str | None:
    """Compares the leading replications that compiled code finishes by itself."""
    plan, finished = Plan(model, stop=stop), np.arange(0)
    kernel = BoundKernel(plan)

    def compiled(source: UniformSource) -> Outcomes:
        nonlocal finished
        driver = Driver(kernel, source, {}, work_limit)
        outcomes, finished = driver.outcomes(), driver.finished_rows()
        if not len(finished):
            raise TooLong
        return outcomes

    return disagreement(compiled, lambda source: _on_simpy(plan, source.rows(finished)))
