"""The Kolmogorov–Smirnov test, for a law that was fitted to the same, perhaps rounded, values."""

import math

import numpy as np
from scipy import stats

from desim._distributions.base import Distribution
from desim._types import Floats
from desim.data._families import Family

RESAMPLES = 199
LARGEST_RESAMPLE = 500
LEAST_P_VALUE = 1 / (RESAMPLES + 1)


def rounding_step(ordered: Floats) -> float:
    """The decimal grid on which tied values lie, such as whole seconds; 0 if there is none."""
    distinct = np.unique(ordered)
    if len(distinct) < len(ordered):
        for digits in range(7):
            scaled = distinct * 10**digits
            if np.abs(scaled).max() < 1e15 and np.abs(scaled - scaled.round()).max() < 1e-6:
                return float(np.gcd.reduce(scaled.round().astype(np.int64))) / 10.0**digits
    return 0.0


def distance(law: Distribution, ordered: Floats, step: float = 0.0) -> float:
    """The widest gap between the law's cdf and the values', less what rounding explains."""
    shares = np.arange(len(ordered) + 1) / len(ordered)
    above = shares[1:] - law.cdf(ordered + step / 2)
    below = law.cdf(ordered - step / 2) - shares[:-1]
    return float(max(above.max(), below.max(), 0.0))


def p_value(family: Family, law: Distribution, gap: float, n: int, seed: int) -> float:
    """How often values drawn from `law` lie at least `gap` from the law refitted to them."""
    # The textbook p-value, for a law chosen beforehand, is too large. If even it is tiny, stop.
    if stats.kstwobign.sf(gap * math.sqrt(n)) < LEAST_P_VALUE / 5:
        return LEAST_P_VALUE
    size = min(n, LARGEST_RESAMPLE)
    uniforms = np.sort(np.random.default_rng(seed).random((RESAMPLES, size)))
    gaps = np.array([distance(family.fit(values), values) for values in law.ppf(uniforms)])
    as_far = np.sum(gaps * _stephens(size) >= gap * _stephens(n))
    return float(1 + as_far) / (RESAMPLES + 1)


def _stephens(n: int) -> float:
    """The factor that makes the distance's law nearly the same for every n."""
    return math.sqrt(n) + 0.12 + 0.11 / math.sqrt(n)
