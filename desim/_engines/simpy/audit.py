"""The audit of a model: some replications run a second time, on SimPy, under the model checks.

Which ones depends on their numbers and their outcomes alone, so that workers change no warning:

- replication 0 of each seed, for its first `_MOST_DRAWS` draws;
- a few more if that one seeded a generator or drew an input whose rate varies with time;
- once for each model whose code speaks of seeds, the first of seed 0, within `_SEARCHED_DRAWS`;
- all among the first `_REPEATED_BELOW`, in a block during which a lasting generator was used;
- the first hit among the leading replications, and in each block the first hits that had a tie.
"""

from collections.abc import Hashable
from contextlib import suppress
from functools import cached_property

import numpy as np

from desim._engines.determinism import (
    Generators,
    agree,
    refusing_global_seeds,
    unrepeatable,
)
from desim._engines.interface import Engine, Request
from desim._engines.outcomes import Outcomes
from desim._engines.simpy.engine import SimpyEngine
from desim._engines.simpy.model_checks import DrawLimit, HitCheck, ModelChecks, SeenEnough
from desim._engines.simpy.run import SimpyRun
from desim._engines.simpy.seeding import may_seed, noting_seeds, seeded_alike
from desim._sampling.buffers import PrefetchSizes
from desim._sampling.plan import Plan
from desim._streams.source import UniformSource

_MOST_DRAWS = 1000
_FEW = 4
_SEARCHED, _SEARCHED_DRAWS = 30, 30_000
#: Another thread may be what uses a global generator, so the search for harm has an end.
_REPEATED_BELOW = 10_000
_LEADING, _TIES_A_BLOCK = 100, 3
_CONSEQUENCE = "this cannot be reproduced, and is wrong if replications share anything"


class Audit:
    """Runs blocks of one request's replications, and adds to their outcomes' warnings."""

    def __init__(self, request: Request) -> None:
        self._request, self._model = request, request.plan.model
        self._simpy = SimpyEngine(request)
        self._seeds_audited: set[int] = set()
        #: What has been found once is said of later blocks too, and not looked for again.
        self._unrepeatable: list[str] = []
        self._of_hits: list[str] = []

    @cached_property
    def _generators(self) -> Generators:
        return Generators(self._model)

    def run(self, engine: Engine, source: UniformSource, sizes: PrefetchSizes) -> Outcomes:
        first = int(source.indices[0])
        follow = engine.runs_simulate and first < _REPEATED_BELOW
        states = self._generators.states() if follow else []
        outcomes = engine.run(source, sizes)
        generator = self._generators.used_since(states) if follow else None
        if generator and not self._unrepeatable:
            self._repeat(outcomes, source, generator)
        if follow and first == 0 and source.seed not in self._seeds_audited:
            self._check_first(outcomes, source)
            self._seeds_audited.add(source.seed)
        if not self._of_hits and not self._unrepeatable:
            self._check_hits(outcomes, source, engine.runs_simulate)
        outcomes.warnings += self._unrepeatable + self._of_hits
        return outcomes

    def _repeat(self, outcomes: Outcomes, source: UniformSource, generator: str) -> None:
        """Runs the block again, in parts that double, until one differs."""
        start, end = 0, int(np.searchsorted(source.indices, _REPEATED_BELOW))
        with refusing_global_seeds(self._model):
            while start < end and not self._unrepeatable:
                rows = np.arange(start, min(end, 2 * start + 1))
                if not agree(outcomes, self._simpy.run(source.rows(rows), {}), start):
                    self._unrepeatable = [unrepeatable(self._model, generator, _CONSEQUENCE)]
                start += len(rows)

    def _check_first(self, outcomes: Outcomes, source: UniformSource) -> None:
        with refusing_global_seeds(self._model):
            again, seeds, timed = self._check(source.rows(np.array([0])), outcomes.warnings)
        if again is not None and not self._unrepeatable and not agree(outcomes, again):
            self._unrepeatable = [unrepeatable(self._model, None, _CONSEQUENCE)]
        if seeds or timed:
            for index in range(1, _FEW):
                other = UniformSource(source.seed, np.array([index]))
                later = self._check(other, outcomes.warnings)[1]
                # A seed that is itself drawn from an input differs, and does no harm.
                if place := next((seeds[seed] for seed in later if seed in seeds), None):
                    outcomes.warnings.append(seeded_alike(self._model, place))
                    return
        key = "seeded alike", id(self._model)
        if key not in self._request.notes:  # The model is kept so that its id stays its own.
            self._request.notes[key] = self._model, self._search_for_seeding()
        if place := self._request.notes[key][1]:
            outcomes.warnings.append(seeded_alike(self._model, place))

    def _search_for_seeding(self) -> str | None:
        """Its place, if it comes late in a replication, or only in some."""
        if self._request.conditional is not None or not may_seed(self._model):
            return None
        engine = SimpyEngine(Request(Plan(self._model, stop=self._request.plan.stop)))
        earlier: dict[Hashable, str] = {}
        limit = DrawLimit(_SEARCHED_DRAWS)
        for index in range(_SEARCHED):
            # These are not the study's replications, so their errors are not its concern.
            with noting_seeds() as seeds, suppress(Exception):
                engine.table(UniformSource(0, np.array([index])), {}, lambda _: limit)
            if place := next((seeds[seed] for seed in seeds if seed in earlier), None):
                return place
            if limit.draws_left <= 0:
                break
            earlier |= seeds
        return None

    def _check(
        self, source: UniformSource, warnings: list[str]
    ) -> tuple[Outcomes | None, dict[Hashable, str], bool]:
        """One replication's outcome unless cut short, its seeds, and if it drew by the clock."""
        checks: list[ModelChecks] = []

        def listen(run: SimpyRun) -> ModelChecks:
            # A conditional form need not run the clock.
            checks.append(
                ModelChecks(run, warnings, _MOST_DRAWS, self._request.conditional is None)
            )
            return checks[0]

        outcomes = None
        with noting_seeds() as seeds, suppress(SeenEnough):
            outcomes = self._simpy.table(source, {}, listen).outcomes()
            warnings += outcomes.warnings
        return outcomes, seeds, bool(checks[0].timed_draws)

    def _check_hits(self, outcomes: Outcomes, source: UniformSource, leading: bool) -> None:
        rows: list[int] = []
        if leading and source.indices[0] < _LEADING:
            rows += np.flatnonzero(outcomes.stopped & (source.indices < _LEADING))[:1].tolist()
        if outcomes.tied is not None:
            rows += np.flatnonzero(outcomes.tied)[:_TIES_A_BLOCK].tolist()
        found: list[str] = []
        for row in dict.fromkeys(rows):
            # Past its target a model may do anything, and the study never goes there.
            with suppress(Exception):
                self._simpy.table(
                    source.rows(np.array([row])), {}, lambda run: HitCheck(run, found)
                )
            if found:
                self._of_hits = found[:1]
                return
