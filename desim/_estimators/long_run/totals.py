"""What the replications add up to, and the formulas that make an estimate of it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np

from desim._experiment.batch import Batch, engines_of, outcomes_of
from desim._model.inputs import inputs
from desim._model.model import Model
from desim._sampling.cycles import Cycles
from desim._types import Floats
from desim.stats._summary import Summary


class Means(NamedTuple):
    """Means over the replications. Those of the tilted cycle are weighted."""

    #: The time until the tilted cycle began, or the event came first; and the chance of the first.
    ordinary_time: Any
    began: Any
    #: The length of a measured cycle, and its time past the level.
    length: Any
    measured_past: Any
    #: The chance of the event in the tilted cycle, the time until then, and the time past it.
    hit: Any
    time_to_hit: Any
    past: Any


def share(means: Means, cycles: Cycles) -> Any:
    """The time past the level in a cycle, over the length of one.

    Stays that are too rare for the measured cycles to show still count in that length.
    """
    past = means.past if cycles.tilted else means.measured_past
    return past / (means.length - means.measured_past + past)


def mean_time(means: Means, cycles: Cycles) -> Any:
    """The ordinary run, a geometric number of cycles without the event, and one with it."""
    if cycles.home is None:
        return means.ordinary_time
    misses = means.began / means.hit - 1
    return means.ordinary_time + misses * means.length + means.began * means.time_to_hit / means.hit


@attrs.frozen(eq=False)
class Totals:
    """A summary of some replications, which merges with others."""

    #: Of the terms that carry the estimate.
    summary: Summary
    means: Floats
    #: The sums of the products of deviations from the means.
    products: Floats
    #: How many were cut off, or ended, before the event that they were to wait for.
    unfinished: int
    #: By input: the terms of the cycles that came to the event only after a rarity of its, and
    #: after a return.
    latent: Floats

    @classmethod
    def of(cls, model: Model, tilt: Any, batch: Batch) -> "Totals":
        cycles = engines_of(batch).cycles
        assert cycles is not None
        outcomes = outcomes_of(batch, model, stop=cycles.event, tilt=tilt)
        record, log_weights = outcomes.outputs, outcomes.log_weights
        hit = record["hit"] * record["began"]
        weights = hit * np.exp(np.where(hit > 0, log_weights, 0.0))
        each = Means(
            record["ordinary time"],
            record["began"],
            record["measured time"] / cycles.measured,
            record["measured past"] / cycles.measured,
            weights,
            weights * record["time to hit"],
            weights * record["past"],
        )
        if cycles.home is None:
            summary = Summary.of(each.ordinary_time)
        elif cycles.tilted:
            summary = Summary.of(hit * (1 if cycles.first_passage else record["past"]), log_weights)
        else:
            summary = Summary.of(each.measured_past)
        means = np.mean(each, axis=1)
        deviations = np.array(each) - means[:, None]
        unfinished = int(np.sum(record["hit"] == 0)) if cycles.home is None else 0
        terms = each.hit if cycles.first_passage else each.past
        latent = np.bincount(record["latent"].astype(np.int64) + 1, terms, len(inputs(model)) + 1)
        products = np.einsum("ik,jk->ij", deviations, deviations)
        return cls(summary, means, products, unfinished, latent[1:].astype(np.float64))

    def merged(self, other: "Totals") -> "Totals":
        own, others, gap = self.summary.n, other.summary.n, other.means - self.means
        return Totals(
            self.summary.merged(other.summary),
            self.means + gap * (others / (own + others)),
            self.products + other.products + np.outer(gap, gap) * (own * others / (own + others)),
            self.unfinished + other.unfinished,
            self.latent + other.latent,
        )

    def estimate(self, cycles: Cycles) -> tuple[float, float]:
        """The value and its standard error, by the delta method."""
        formula: Callable[[Means, Cycles], Any] = mean_time if cycles.first_passage else share
        n = self.summary.n
        if not self.summary.hits and cycles.home is not None:
            return math.inf if cycles.first_passage else 0.0, math.nan
        # An imaginary step gives each derivative without any loss to rounding.
        steps = 1e-20 * np.where(self.means > 0, self.means, 1.0)
        values = formula(Means(*(self.means[:, None] + 1j * np.diag(steps))), cycles)
        slopes = values.imag / steps
        variance = slopes @ self.products @ slopes / (n * (n - 1)) if n > 1 else math.inf
        return float(values[0].real), math.sqrt(max(0.0, variance))

    def overall(self, cycles: Cycles) -> Summary:
        """Its summary, with the spread that gives the whole estimate's relative error."""
        (value, error), summary = self.estimate(cycles), self.summary
        if not (summary.hits and math.isfinite(error)):
            return summary
        deviations = (error / value * summary.total) ** 2 * (summary.n - 1) / summary.n
        return attrs.evolve(summary, deviations=deviations, binary=False)
