"""Splitting for a score that is known only at the end, or jumps too far for cutting its path.

A particle is the normal scores of its first uniforms. Copies move apart by steps that keep the
normal distribution, and are taken back if the score falls to the level: that keeps the
distribution given the level. Any further uniforms are fresh at each step, which keeps it too. A
pilot fixes the levels and the step sizes, since fitting them to the particles that they judge would
bias the estimate.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from desim._engines.choice import Engines
from desim._estimators.splitting.rounds import RunEstimate, StallDetector, offspring, own_stream
from desim._experiment.batch import Batch, engines_of
from desim._model.model import Model
from desim._model.targets import Threshold
from desim._sampling.plan import Plan
from desim._streams.jumps import derived_seed
from desim._streams.mrg32k3a import MRG32k3a
from desim._streams.source import UniformSource
from desim._types import Floats

#: The share that a level lets through, the steps after it, and the share of those to accept.
_KEPT, _STEPS, _ACCEPTED = 0.3, 3, 0.4
#: The uniforms of one input that a particle holds: at most, and if no pilot replication read any.
_WIDEST, _WIDTH_IF_UNREAD = 2000, 4
_COUNTED_REPLICATIONS = 20


class ScheduledLevel(NamedTuple):
    level: float
    #: The share of a normal score's standard deviation that a step renews.
    step: float


class LevelSchedule(NamedTuple):
    widths: Mapping[str, int]
    levels: tuple[ScheduledLevel, ...]


class SubsetSimulation:
    """One run, with as many particles as `batch` has replications."""

    def __init__(self, plan: Plan, widths: Mapping[str, int], batch: Batch) -> None:
        assert plan.stop is not None
        self._plan, self._target, self._widths, self._batch = plan, plan.stop, widths, batch
        self.goal = plan.stop.sign * plan.stop.level
        self._stream = own_stream(batch)
        self._runs = 0
        self.log_share = 0.0
        self._normals = self._noise()
        self.scores, self._log_weights = self._evaluate(self._normals)

    def climb(self, levels: tuple[ScheduledLevel, ...]) -> RunEstimate:
        for level, step in levels:
            if not (self.scores > level).any():
                break
            self.split(level)
            for _ in range(_STEPS):
                self.move(level, step)
        return self.estimate()

    def estimate(self) -> RunEstimate:
        hits = self._log_weights[self.scores >= self.goal]
        return RunEstimate.of(self.log_share, len(self.scores), hits)

    def split(self, level: float) -> None:
        """Copies of the particles beyond `level` take the place of all."""
        survivors, size = np.flatnonzero(self.scores > level), len(self.scores)
        self.log_share += math.log(len(survivors) / size)
        rows = np.repeat(survivors, offspring(len(survivors), size, self._stream))
        self._normals, self.scores = self._normals[rows], self.scores[rows]
        self._log_weights = self._log_weights[rows]

    def move(self, level: float, step: float) -> float:
        """Tries one step of each particle, and gives the share that moved."""
        proposed = math.sqrt(1 - step**2) * self._normals + step * self._noise()
        scores, log_weights = self._evaluate(proposed)
        moved = scores > level
        self._normals[moved], self.scores[moved] = proposed[moved], scores[moved]
        self._log_weights[moved] = log_weights[moved]
        return float(moved.mean())

    def _noise(self) -> Floats:
        shape = len(self._batch), sum(self._widths.values())
        noise: Floats = ndtri(self._stream.random(math.prod(shape))).reshape(shape)
        return noise

    def _evaluate(self, normals: Floats) -> tuple[Floats, Floats]:
        uniforms = np.clip(ndtr(normals), 1e-300, math.nextafter(1.0, 0.0))
        tables = np.split(uniforms, np.cumsum(list(self._widths.values()), dtype=int), axis=1)
        self._runs += 1
        seed = derived_seed(self._batch.seed, "step", self._runs)
        leading = dict(zip(self._widths, tables, strict=False))
        source = UniformSource(seed, self._batch.replications, leading=leading)
        outcomes = engines_of(self._batch).run(self._plan, source, audited=False)
        return outcomes.scores(self._target), outcomes.log_weights


def fit_schedule(
    model: Model, target: Threshold, batch: Batch
) -> tuple[LevelSchedule, RunEstimate]:
    """Climbs towards the target, choosing each level on the way."""
    plan = engines_of(batch).plan(model, stop=target)
    widths = _widths(plan, batch.seed)
    run, levels, step = SubsetSimulation(plan, widths, batch), [], 0.8
    stall, stalled_at = StallDetector(run.goal), None
    while (level := _next_level(run.scores, run.goal)) is not None:
        if stall.hopeless(level, run.log_share):
            stalled_at = level
            break
        run.split(level)
        for _ in range(_STEPS):
            step = min(1.0, step * math.exp(run.move(level, step) - _ACCEPTED))
        levels.append(ScheduledLevel(level, step))
    return LevelSchedule(widths, tuple(levels)), run.estimate()._replace(stalled_at=stalled_at)


def _next_level(scores: Floats, goal: float) -> float | None:
    """None once enough particles hit, or all tie."""
    level = float(np.sort(scores)[int((1 - _KEPT) * len(scores))])
    if level >= goal:
        return None
    if level < scores.max():
        return level
    lower = scores[scores < level]
    return float(lower.max()) if len(lower) else None


class _Counted(MRG32k3a):
    count = 0

    def random(self, size: int | None = None) -> Any:
        self.count += 1 if size is None else size
        return super().random(size)


def _widths(plan: Plan, seed: int) -> dict[str, int]:
    """How many uniforms of each input a particle should hold."""
    counts: dict[str, list[int]] = {name: [] for name in plan.inputs}
    for row in range(_COUNTED_REPLICATIONS):
        streams = {name: _Counted(seed, number, row) for number, name in enumerate(counts)}
        source = UniformSource(seed, np.array([row]), streams=streams, continuing=True)
        Engines("simpy", streams).run(plan, source)
        for name, stream in streams.items():
            counts[name].append(stream.count)
    # A count that varies is likely to be higher on the way to a rare event.
    return {
        name: min(_WIDEST, max(read) * (1 if min(read) == max(read) else 3)) or _WIDTH_IF_UNREAD
        for name, read in counts.items()
    }
