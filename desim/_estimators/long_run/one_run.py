"""Long-run means from one long replication of any model."""

import math
from collections.abc import Mapping
from typing import Literal

import attrs
import numpy as np

from desim._engines.choice import Engines
from desim._engines.listeners import Listener
from desim._errors import UsageError, integer, raise_warnings, real, unknown_name
from desim._model.model import Model
from desim._streams.source import UniformSource
from desim.stats._batch_means import BatchMeans, weighted_batch_means
from desim.stats._micro_batches import MicroBatches
from desim.stats._warm_up import truncation

# Even after MSER has dropped half of a run, enough micro-batches remain to check this many.
MOST_BATCHES = 100


class TimeSeries(Listener):
    """Keeps the course of one tally or level, from `start` on."""

    is_plain = True

    def __init__(self, name: str, start: float) -> None:
        self.name, self.start = name, start
        self._of_tally, self._of_level = MicroBatches(timed=False), MicroBatches(timed=True)
        self._held = self._held_since = 0.0
        self._tallies_seen = 0
        self._tallies: dict[str, None] = {}
        self._levels: dict[str, None] = {}
        self._end: float | None = None

    def warm_up_set(self, time: float) -> None:
        self.start = max(self.start, time)

    def tallied(self, name: str, value: float, now: float | None) -> None:
        self._tallies[name] = None
        if name == self.name:
            # In a model without time, the values themselves are the clock.
            time = self._tallies_seen if now is None else now
            self._tallies_seen += 1
            if time >= self.start:
                self._of_tally.add(float(value), time)

    def observed(self, name: str, value: float, now: float) -> None:
        self._levels[name] = None
        if name == self.name:
            self._catch_up(now)
            if not math.isfinite(value):
                raise UsageError(f"The level {name} was observed as {value}, so it has no mean.")
            self._held = float(value)

    def idled(self, start: float, end: float) -> None:
        self._catch_up(start)
        self._held_since = end

    def ended(self, outputs: Mapping[str, float] | None, now: float | None) -> None:
        self._end = now

    def _catch_up(self, now: float) -> None:
        since = max(self._held_since, self.start)
        if now > since:
            self._of_level.add(self._held, since, now - since)
            self._held_since = now

    def course(self, owner: str) -> MicroBatches:
        name = self.name
        if name in self._tallies and name in self._levels:
            raise UsageError(f"{owner} both tallies and observes {name}. Give them two names.")
        if name not in self._tallies and name not in self._levels:
            known = [*self._tallies, *self._levels]
            raise unknown_name("tally or observed level", name, known, owner)
        if name in self._levels and self._end is None:
            raise UsageError(f"{owner} has no clock to average {name} over. Use run.tally for it.")
        self._catch_up(self._end or 0.0)
        course = self._of_level if name in self._levels else self._of_tally
        if not course.n:
            raise UsageError(
                f"The run ended with nothing of {name} after the warm-up of {self.start:g}: "
                "lengthen the model's horizon, or shorten the warm-up."
            )
        return course


def mean_of_one_run(
    model: Model,
    name: str,
    warm_up: float | Literal["mser"],
    batches: int,
    confidence: float,
    seed: int,
    replication: int,
    engine: str,
) -> BatchMeans:
    """The long-run mean of a tally, or time average of an observed level, by batch means."""
    automatic = warm_up == "mser"
    start = 0.0 if automatic else real('warm_up, unless it is "mser",', warm_up, least=0)
    batches = integer("batches", batches, least=2)
    if batches > MOST_BATCHES:
        raise UsageError(f"batches must be at most {MOST_BATCHES}, not {batches}.")
    confidence = real("confidence", confidence, above=0, below=1)
    seed, replication = integer("seed", seed, least=0), integer("replication", replication, least=0)
    series = TimeSeries(name, start)
    engines = Engines(engine, listener=series)
    outcomes = engines.run(engines.plan(model), UniformSource(seed, np.array([replication])))
    if outcomes.log_weights.any():
        raise UsageError("steady_state cannot weigh a model that has its own change of measure.")
    course = series.course(type(model).__name__)
    means, lengths = course.means_and_lengths()
    dropped, of_warm_up = truncation(means) if automatic else (0, ())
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
        warm_up=first.time if dropped else series.start,
        warnings=(*outcomes.warnings, *of_warm_up, *result.warnings),
    )
    raise_warnings(result.warnings)
    return result
