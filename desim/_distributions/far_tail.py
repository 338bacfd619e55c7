"""Quantiles far in the upper tail, where a distribution's own `isf` may fail."""

import math

import numpy as np

from desim._distributions.base import Distribution, built_in
from desim._distributions.from_scipy import FromSciPy
from desim._distributions.mixing import MixedDistribution
from desim._types import Floats

LOG_TINY = math.log(1e-290)  # Not far below this, a double loses digits.
_LOG_SMALL = math.log(1e-8)  # Below this, 1 - q has lost half of them.


def _trusted_down_to(distribution: Distribution) -> float:
    """Many of SciPy's and of users' reach their upper tail only through 1 - cdf and ppf(1 - q)."""
    if isinstance(distribution, MixedDistribution):
        return max(map(_trusted_down_to, distribution.components))
    exact = built_in(distribution) and not isinstance(distribution, FromSciPy)
    return LOG_TINY if exact else _LOG_SMALL


def _bisect(distribution: Distribution, log_tails: Floats) -> Floats:
    """The least x with logsf(x) ≤ each of `log_tails`, to the last bit."""
    low = np.full(log_tails.shape, float(distribution.isf(0.5)) - 1.0)
    high: Floats = low + np.maximum(1.0, 1e-9 * abs(low))
    while (short := distribution.logsf(high) > log_tails).any():
        high = np.where(short, high + (high - low), high)
    while True:
        middle = low / 2 + high / 2
        if not np.any((low < middle) & (middle < high)):
            break
        short = distribution.logsf(middle) > log_tails
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    if distribution.discrete:  # Its own rounding can put a jump just before its integer.
        high = np.where(abs(high - np.rint(high)) < 1e-9, np.rint(high), high)
    return high


def inverse_logsf(distribution: Distribution, log_tails: Floats) -> Floats:
    doubtful = np.asarray((log_tails < _trusted_down_to(distribution)) & (log_tails > -np.inf))
    if not doubtful.any():
        return np.array(distribution.isf(np.exp(log_tails)), dtype=np.float64)
    with np.errstate(all="ignore"):
        asked = np.where(doubtful & distribution.discrete, 0.5, np.exp(log_tails))
        values = np.array(distribution.isf(asked), dtype=np.float64)
        doubtful &= ~(abs(distribution.logsf(values) - log_tails) < 1e-10)
        if doubtful.any():
            values[doubtful] = _bisect(distribution, np.asarray(log_tails)[doubtful])
    return values


def resolves(distribution: Distribution, log_tail: float) -> bool:
    """Whether its `logsf` still has digits well beyond the point where it is `log_tail`."""
    if log_tail >= _trusted_down_to(distribution):
        return True
    beyond = inverse_logsf(distribution, np.array([log_tail + math.log(1e-9)]))[0]
    return bool(distribution.logsf(beyond) > -math.inf or beyond >= distribution.support()[1])
