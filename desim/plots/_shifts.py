"""How far a tilt moves an input's mean, on a scale that all of a plot's inputs can share."""

import math
from collections.abc import Iterable

import numpy as np

from desim._distributions.base import Distribution
from desim._distributions.poisson_process import PoissonProcess
from desim._distributions.vectors import VectorDistribution
from desim._errors import UsageError

_QUANTILES = (np.arange(4000) + 0.5) / 4000


def moments(distribution: Distribution) -> tuple[float, float]:
    """The mean and standard deviation; from quantiles where they are unknown or infinite."""
    if isinstance(distribution, VectorDistribution):
        raise UsageError(f"{distribution!r} draws arrays, so its tilt cannot be plotted.")
    if isinstance(distribution, PoissonProcess):  # Those of the gap at the table's average rate.
        last = max(time for time in distribution.times if time < math.inf)
        span = last if last == distribution.times[-1] else 2 * last or 1.0
        gap = span / (distribution.expected(0.0, span) or math.nan)
        return gap, gap
    mean, variance = getattr(distribution, "mean", None), getattr(distribution, "variance", None)
    if isinstance(mean, int | float) and isinstance(variance, int | float) and variance < math.inf:
        return mean, math.sqrt(variance)
    values = distribution.ppf(_QUANTILES)
    return float(np.mean(values)), float(np.std(values))


class Scale:
    """A factor if the inputs are all positive, and else a shift in their deviations."""

    def __init__(self, distributions: Iterable[Distribution]) -> None:
        self.factors = all(
            distribution.support()[0] >= 0 and moments(distribution)[0] > 0
            for distribution in distributions
        )
        self.untilted = 1.0 if self.factors else 0.0
        self.label = (
            "Tilted mean over the input's own"
            if self.factors
            else "Shift of the mean, in standard deviations"
        )

    def of(self, own: Distribution, tilted: Distribution) -> float:
        (mean, deviation), moved = moments(own), moments(tilted)[0]
        return moved / mean if self.factors else (moved - mean) / (deviation or math.inf)
