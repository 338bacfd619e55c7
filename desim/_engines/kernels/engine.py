"""Runs a kernel, and hands to SimPy the replications that compiled code cannot do exactly."""

import warnings
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from desim._engines.agreement import WORK_LIMIT, TooLong, disagreement
from desim._engines.interface import Request, Unsupported
from desim._engines.kernels.binding import BoundKernel
from desim._engines.kernels.driver import Driver
from desim._engines.kernels.selection import ONLY_RUNS, BrokenKernel
from desim._engines.outcomes import Outcomes, located
from desim._engines.simpy.engine import SimpyEngine
from desim._errors import UsageError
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
        if unchecked and (difference := self._compare(WORK_LIMIT)):
            raise BrokenKernel(difference)

    def run(self, source: UniformSource, prefetch_sizes: PrefetchSizes) -> Outcomes:
        driver = Driver(self._kernel, source, prefetch_sizes)
        outcomes = driver.outcomes()
        if not driver.given_up:
            return outcomes
        rows, (first, reason) = np.array([*driver.given_up]), next(iter(driver.given_up.items()))
        name = type(self._plan.model).__name__
        # Swapping in another replication where this one went a certain way would bias the rest.
        if not self._is_simulate and self._draws_otherwise:
            message = (
                f"In the kernel of {name}, {reason}. SimPy cannot take over, since simulate makes "
                f"other use of the draws. Mend the kernel, or use engine='simpy'."
            )
            raise located(UsageError(message), self._plan, source, first)
        rest = self._on_simpy(source.rows(rows))
        if len(rows) >= max(_MANY_HANDED_OVER, len(source) / 2):
            warnings.warn(f"SimPy runs most replications of {name}: {reason}.", stacklevel=1)
        return Outcomes.interleaved([(driver.finished_rows(), outcomes), (rows, rest)])

    def particles(self, *arguments: Any, **options: Any) -> NoReturn:
        raise Unsupported(ONLY_RUNS)

    replay = particles

    def _on_simpy(self, source: UniformSource) -> Outcomes:
        return SimpyEngine(Request(self._plan)).run(source, {})

    @cached_property
    def _draws_otherwise(self) -> bool:
        return self._compare(_LONG_WORK_LIMIT) is not None

    def _compare(self, work_limit: int) -> str | None:
        """Compares the leading replications that compiled code finishes by itself."""
        finished = np.arange(0)

        def compiled(source: UniformSource) -> Outcomes:
            nonlocal finished
            driver = Driver(self._kernel, source, {}, work_limit)
            outcomes, finished = driver.outcomes(), driver.finished_rows()
            if not len(finished):
                raise TooLong
            return outcomes

        return disagreement(compiled, lambda source: self._on_simpy(source.rows(finished)))
