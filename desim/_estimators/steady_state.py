"""Long-run means from one long replication of any model."""

import math
from typing import Literal

import attrs
import numpy as np

from desim._engines.simpy.engine import SimpyEngine
from desim._engines.simpy.run import Run
from desim._errors import UsageError, integer, raise_warnings, real, unknown_name
from desim._model.model import Model
from desim._sampling.buffers import VariateBuffers
from desim._sampling.plan import Plan
from desim._streams.source import Source
from desim.stats._batch_means import BatchMeans, weighted_batch_means
from desim.stats._micro_batches import MicroBatches
from desim.stats._warm_up import truncation

# Even after MSER has dropped half of a run, enough stretches remain to check this many.
MOST_BATCHES = 100


class LongRun(Run):
    """A run that also keeps the course of one tally or level, from `start` on."""

    def __init__(
        self, plan: Plan, buffers: VariateBuffers, row: int, name: str, start: float
    ) -> None:
        super().__init__(plan, buffers, row)
        self._name, self._start = name, start
        self._of_tally, self._of_level = MicroBatches(timed=False), MicroBatches(timed=True)
        self._held = self._held_since = 0.0
        self._tallies_seen = 0

    def warm_up(self, time: float) -> None:
        super().warm_up(time)
        self._start = max(self._start, self._warm_up)

    def tally(self, name: str, value: float) -> None:
        Run.tally(self, name, value)
        if name == self._name:
            # In a model without time, the values themselves are the clock.
            now = self._tallies_seen if self._env is None else self._env._now
            self._tallies_seen += 1
            if now >= self._start:
                self._of_tally.add(float(value), now)

    def observe(self, name: str, value: float) -> None:
        if name == self._name:
            self._catch_up()
            if not math.isfinite(value):
                raise UsageError(f"The level {name} was observed as {value}, so it has no mean.")
            self._held = float(value)
        Run.observe(self, name, value)

    def _catch_up(self) -> None:
        since, now = max(self._held_since, self._start), self._now()
        if now > since:
            self._of_level.add(self._held, since, now - since)
            self._held_since = now

    def course(self) -> MicroBatches:
        name, owner = self._name, type(self._plan.model).__name__
        if name in self._tallied and name in self._levels:
            raise UsageError(f"{owner} both tallies and observes {name}. Give them two names.")
        if name not in self._tallied and name not in self._levels:
            known = [*self._tallied, *self._levels]
            raise unknown_name("tally or observed level", name, known, owner)
        if name in self._levels and self._env is None:
            raise UsageError(f"{owner} has no clock to average {name} over. Use run.tally for it.")
        self._catch_up()
        course = self._of_level if name in self._levels else self._of_tally
        if not course.n:
            raise UsageError(
                f"The run ended with nothing of {name} after the warm-up of {self._start:g}: "
                "lengthen the model's horizon, or shorten the warm-up."
            )
        return course


def _play(model: Model, name: str, start: float, seed: int, replication: int) -> LongRun:
    runs = []

    def new_run(plan: Plan, buffers: VariateBuffers, row: int) -> Run:
        runs.append(LongRun(plan, buffers, row, name, start))
        return runs[-1]

    engine = SimpyEngine(Plan(model), Source(seed, np.array([replication])))
    engine.new_run = new_run
    if engine.outcomes().log_weights.any():
        raise UsageError("steady_state cannot weigh a model that has its own change of measure.")
    return runs[-1]


def steady_state(
    model: Model,
    name: str,
    *,
    warm_up: float | Literal["mser"] = 0.0,
    batches: int = 20,
    confidence: float = 0.95,
    seed: int = 0,
    replication: int = 0,
) -> BatchMeans:
    """The long-run mean of a tally, or time average of an observed level, by batch means.

    It takes one replication, as long as the model makes it. `warm_up` is the time to leave out,
    or "mser" to find it; a warm-up that the model sets is left out in any case.
    """
    automatic = warm_up == "mser"
    start = 0.0 if automatic else real('warm_up, unless it is "mser",', warm_up, least=0)
    batches = integer("batches", batches, least=2)
    if batches > MOST_BATCHES:
        raise UsageError(f"batches must be at most {MOST_BATCHES}, not {batches}.")
    confidence = real("confidence", confidence, above=0, below=1)
    if not isinstance(name, str):
        raise UsageError(f"steady_state takes the name of a tally or level, not {name!r}.")
    seed, replication = integer("seed", seed, least=0), integer("replication", replication, least=0)
    run = _play(model, name, start, seed, replication)
    course = run.course()
    means, lengths = course.means_and_lengths()
    dropped, doubts = truncation(means) if automatic else (0, ())
    first = course.marks[dropped]
    result = weighted_batch_means(
        means[dropped:],
        lengths[dropped:],
        n=course.n - first.n,
        batches=batches,
        confidence=confidence,
    )
    result = attrs.evolve(
        result,
        name=name,
        warm_up=first.time if dropped else run._start,
        warnings=doubts + result.warnings,
    )
    raise_warnings(result.warnings)
    return result
