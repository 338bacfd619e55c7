"""Runs replications of `simulate`, which is the model's definition."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from numbers import Real
from types import GeneratorType
from typing import Any

import numpy as np

from desim._distributions.base import EndOfRun
from desim._engines.outcomes import Outcomes, located
from desim._engines.simpy.determinism import (
    agree,
    generator_states,
    generator_used,
    refusing_seeds,
    unrepeatable,
)
from desim._engines.simpy.fixed_run import FixedRun, RuleRun
from desim._engines.simpy.hints import hint
from desim._engines.simpy.level_run import LevelRun
from desim._engines.simpy.model_checks import CheckedRun, SeenEnough, checked_class
from desim._engines.simpy.run import Reached, Run
from desim._errors import UsageError
from desim._sampling.buffers import PrefetchSizes, VariateBuffers
from desim._sampling.plan import Plan
from desim._sampling.tilts import LevelTilt
from desim._streams.source import Source
from desim._types import Floats

_UNOBSERVED = (math.nan,) * 3
#: Another thread may be what uses a global generator, so the search for harm has an end.
_MOST_REPEATED = 200
_MOST_DRAWS_REPEATED = 1000
_NO_OUTPUTS = (
    "A record with at_end='stop' ran out, but the model could not return its outputs: that takes "
    "a simulate that calls env.run() itself. Use at_end='wait' or 'raise' here."
)


def run_class(plan: Plan) -> type[Run]:
    if isinstance(plan.tilt, LevelTilt):
        return LevelRun
    if any(planned.rule for planned in plan.inputs.values()):
        return RuleRun
    return FixedRun if plan.tilt else Run


def play(simulate: Callable[[Run], Any], run: Run) -> Any:
    """What `simulate` returns, or None if the run reached its target first."""
    result = None
    try:
        result = simulate(run)
        if type(result) is GeneratorType:
            main = run.env.process(result)
            result = run.env.run(until=main)
            if not (main.processed or (main.triggered and main.ok) or run._reached):
                raise EndOfRun
    except Reached:
        pass
    except EndOfRun:
        raise UsageError(_NO_OUTPUTS) from None
    run._finish()
    return None if run._reached else {} if result is None else result


class SimpyEngine:
    def __init__(
        self,
        plan: Plan,
        source: Source,
        prefetch_sizes: PrefetchSizes | None = None,
        simulate: Callable[[Run], Any] | None = None,
    ) -> None:
        self._plan, self._source = plan, source
        self._buffers = VariateBuffers(source, {} if prefetch_sizes is None else prefetch_sizes)
        self._simulate = simulate or plan.model.simulate
        self.new_run: Callable[[Plan, VariateBuffers, int], Run] = run_class(plan)
        self._results: list[Any] = []
        # Only a study has appetites. A user's own streams need not repeat.
        self._audits = prefetch_sizes is not None and not source.streams

    def single(self) -> dict[str, float]:
        """The outputs of the only replication, as the model returned them."""
        self.outcomes()
        return dict(self._results[0] or {})

    def outcomes(self) -> Outcomes:
        plan = self._plan
        if not self._audits or plan.repeated >= _MOST_REPEATED:
            return self._play()
        before = generator_states()
        outcomes = self._play()
        if generator := generator_used(before, generator_states()):
            self._audit(outcomes, min(len(self._source), _MOST_REPEATED), generator)
        elif not plan.repeated and self._source.indices[0] == 0:
            self._audit(outcomes, 1, None)
        return outcomes

    def _audit(self, first: Outcomes, count: int, generator: str | None) -> None:
        """Plays the first `count` replications again, warily, and doubts other results."""
        plan, source, runs = self._plan, self._source.rows(np.arange(count)), list[CheckedRun]()

        def new_run(plan: Plan, buffers: VariateBuffers, row: int) -> Run:
            kind: type = run_class(plan)
            runs.append(checked_class(kind)(plan, buffers, row))
            runs[-1].draws_left = math.inf if generator else _MOST_DRAWS_REPEATED
            return runs[-1]

        engine = SimpyEngine(plan, source, simulate=self._simulate)
        engine.new_run = new_run
        repeats, finished = True, False
        with refusing_seeds(plan.model), suppress(SeenEnough):
            repeats, finished = agree(first, engine._play()), True
        if not repeats:
            consequence = "this cannot be reproduced, and is wrong if replications share anything"
            first.doubt = unrepeatable(plan.model, generator, consequence)
            count = _MOST_REPEATED
        # A conditional form need not run the clock.
        if finished and self._simulate == plan.model.simulate:
            runs[0].check_ending()
        plan.repeated += count

    def _play(self) -> Outcomes:
        plan, buffers, simulate, new_run = self._plan, self._buffers, self._simulate, self.new_run
        weigh, stop, count = plan.model.log_likelihood_ratio, plan.stop, len(self._source)
        results, weights, watched = self._results, [], []
        entries: list[float] = []
        level_names: dict[str, Any] = {}
        for row in range(count):
            run = new_run(plan, buffers, row)
            try:
                results.append(play(simulate, run))
                weights.append(weigh(run))
            except Exception as error:
                run._finish()
                if advice := hint(error, plan):
                    error.add_note(advice)
                located(error, plan, self._source, row)
                raise
            if stop is not None:
                level = run._levels.get(stop.name)
                if level is None or not level_names:
                    level_names |= run._levels
                elif stop.name not in level_names:
                    level_names[stop.name] = level
                watched.append((level.first, level.low, level.high) if level else _UNOBSERVED)
            if plan.keeps_paths:
                entries += run._sampler.path  # type: ignore[attr-defined]
        return Outcomes(
            engine="simpy",
            outputs=self._columns(),
            stopped=np.array([result is None for result in results]),
            log_weights=np.array(weights, dtype=np.float64),
            watched=np.array(watched or [_UNOBSERVED] * count, dtype=np.float64),
            paths=plan.paths(entries, list(plan.level_numbers)) if plan.keeps_paths else None,
            level_names=list(level_names | run._levels),
        ).checked(plan, self._source)

    def _columns(self) -> dict[str, Floats]:
        finished = [row for row, result in enumerate(self._results) if result is not None]
        results = [self._results[row] for row in finished]
        if not results:
            return {}
        try:
            table = np.array([[result[name] for result in results] for name in results[0].keys()])  # noqa: SIM118
            regular = table.ndim <= 2 and len(set(map(len, results))) == 1
        except (AttributeError, KeyError, TypeError, ValueError):
            regular = False
        if not regular or table.dtype.kind not in "biuf":
            for row in finished:
                if problem := self._problem(self._results[row], results[0]):
                    raise located(UsageError(problem), self._plan, self._source, row)
        columns = np.full((len(table), len(self._results)), np.nan)
        if len(table):
            columns[:, finished] = table
        return dict(zip(results[0], columns, strict=True))

    def _problem(self, result: Any, first: Any) -> str | None:
        owner = type(self._plan.model).__name__
        if not isinstance(result, Mapping):
            return f"{owner}.simulate must return a dict of named numbers, not {result!r}."
        for name, value in result.items():
            if not isinstance(value, Real | np.bool_):
                return f"The output {name} of {owner} must be a number, not {value!r}."
        if result.keys() != first.keys():
            return (
                f"{owner} must return the same outputs every time, "
                f"not now {list(result)} and before {list(first)}."
            )
        return None
