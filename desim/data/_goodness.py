"""The Kolmogorov–Smirnov test, for a distribution that was fitted to the same values.

With censored values the gap to the Kaplan–Meier estimate is weighted as in Hall and Wellner's
band, so that the few values left at the far end do not decide it. Without them every weight is 1.
"""

import math

import numpy as np
from scipy import stats

from desim._distributions.base import Distribution
from desim._types import Floats
from desim.data._families import Fitter
from desim.data._likelihood import contributions, neighbours
from desim.data._sample import Sample, product_limit

RESAMPLES = 199
LARGEST_RESAMPLE = 500
LEAST_P_VALUE = 1 / (RESAMPLES + 1)


def distance(distribution: Distribution, sample: Sample) -> float:
    """The widest gap between the fitted cdf and the values', less what rounding explains."""
    values, censored, step = sample
    n = len(values)
    if censored.any():
        before, after = product_limit(censored)
        at_risk = np.arange(n, 1, -1)
        greenwood = np.append(0, np.cumsum(~censored[:-1] / (at_risk * (at_risk - 1.0))))
        weight = 1 / ((1 - before) * (1 + n * greenwood))
    else:
        before, after, weight = np.arange(n) / n, np.arange(1, n + 1) / n, np.ones(n)
    highest = distribution.cdf(values + step / 2)
    lowest = distribution.cdf(values - step / 2) if step else highest
    return float(max(np.max(weight * np.maximum(after - highest, lowest - before)), 0.0))


def _refitted(family: Fitter, fitted: Distribution, resamples: Sample) -> list[Distribution]:
    """A fit to each row, by one step of Fisher scoring from the distribution that gave them all."""
    if not family.smooth:
        return [fitted] * RESAMPLES
    member, nudge = neighbours(family, fitted, float(resamples.values.std())), 1e-5
    here = contributions(fitted, resamples)
    moves = nudge * np.eye(family.parameters)
    scores = np.array([contributions(member(move), resamples) - here for move in moves]) / nudge
    scores = np.nan_to_num(scores, posinf=0, neginf=0)
    information = np.einsum("irn,jrn->ij", scores, scores) / RESAMPLES
    steps = np.linalg.pinv(information) @ scores.sum(axis=2)
    return [member(step) for step in steps.T]


def _censored_distances(
    family: Fitter, fitted: Distribution, sample: Sample, size: int, rng: np.random.Generator
) -> Floats:
    """The resamples are cut short as the sample was, by the Kaplan–Meier estimate of that."""
    cutting = product_limit(~sample.censored)[1]
    limits = np.append(sample.inside, np.inf)[
        np.searchsorted(cutting, rng.random((RESAMPLES, size)))
    ]
    drawn = fitted.ppf(rng.random((RESAMPLES, size)))
    order = np.argsort(np.minimum(drawn, limits))
    drawn, limits = (np.take_along_axis(each, order, axis=1) for each in (drawn, limits))
    values, censored = np.minimum(drawn, limits), drawn > limits
    refits = _refitted(family, fitted, Sample(values, censored))
    rows = zip(refits, values, censored, strict=True)
    return np.array([distance(refit, Sample(row, cut)) for refit, row, cut in rows])


def p_value(family: Fitter, fitted: Distribution, gap: float, sample: Sample, seed: int) -> float:
    """How often values drawn from `fitted` lie at least `gap` from the fit to themselves."""
    n = len(sample.values)
    # The textbook p-value, which ignores the fitting, is too large. If even it is tiny, stop.
    if stats.kstwobign.sf(gap * math.sqrt(n)) < LEAST_P_VALUE / 5:
        return LEAST_P_VALUE
    rng, size = np.random.default_rng(seed), min(n, LARGEST_RESAMPLE)
    if sample.censored.any():
        # A resample needs enough values that end, however few do.
        size = min(n, round(size / max(float(np.mean(~sample.censored)), 0.2)))
        gaps = _censored_distances(family, fitted, sample, size, rng)
    else:
        rows, none = fitted.ppf(np.sort(rng.random((RESAMPLES, size)))), np.zeros(size, dtype=bool)
        gaps = np.array([distance(family.fit(row), Sample(row, none)) for row in rows])
    as_far = np.sum(gaps * _stephens(size) >= gap * _stephens(n))
    return float(1 + as_far) / (RESAMPLES + 1)


def _stephens(n: int) -> float:
    """The factor that makes the distance's distribution nearly the same for every n."""
    return math.sqrt(n) + 0.12 + 0.11 / math.sqrt(n)
