"""Fits one family's parameter in every band at once, so that thin bands borrow from neighbours.

The parameter is taken to be a random walk across the bands, from near 0. The data choose the
walk's step and its start by marginal likelihood. An input that does not matter so stays untilted,
one that matters equally everywhere gets one value, and bands above the data carry the top one on.
"""

import numpy as np

from desim._estimators.cross_entropy.families import TiltFamily
from desim._types import Floats

#: The variances of the walk's start and step that are tried. The first pair is no tilt.
_PRIORS = np.array(
    [(0.0, 0.0)]
    + [(start, step) for start in (0.01, 0.3, 30.0) for step in (0, *10 ** np.arange(-6, 0.1, 0.5))]
)
_NEWTON_STEPS = 3
#: Where neighbours differ by so many standard errors, the walk may jump with this variance.
_JUMP, _JUMP_VARIANCE = 4.5, 10.0
#: The log likelihood by which a tilt must beat no tilt.
_WORTH_TILTING = 1.0


def fit_across_bands(family: TiltFamily, observed: Floats, size: Floats) -> tuple[Floats, float]:
    """η for each band (row) and independent column, and its gain in log marginal likelihood."""
    seen = np.flatnonzero((size > 0).any(axis=1))
    if not len(seen):
        return np.zeros(size.shape), 0.0
    nearest = np.clip(np.arange(len(size)), seen[0], seen[-1]) - seen[0]
    observed, size = observed[seen[0] : seen[-1] + 1], size[seen[0] : seen[-1] + 1]
    # The best tilt changes fastest beside the lowest band, where the level turns back.
    roughness = 1 + 300 / np.arange(1, len(size) + 1) ** 3
    eta = family.rough_fit(observed, size)
    for _ in range(_NEWTON_STEPS):
        mean, variance = family.moments(eta)
        stretch = family.stretch(eta)
        information = size * variance * stretch**2
        step = stretch * (observed - size * mean) / (information + 1e-300)
        eta, gain = _smooth(eta + np.clip(step, -2, 2), information, roughness)
        eta = np.clip(eta, -family.bound, family.bound)
    return np.asarray(eta[nearest]), gain


def _smooth(readings: Floats, information: Floats, roughness: Floats) -> tuple[Floats, float]:
    """Kalman's filter and smoother, under each prior at once; then the likeliest prior's result."""
    bands, columns = readings.shape
    mean = np.zeros((len(_PRIORS), columns))
    variance = mean + _PRIORS[:, :1]
    means, gains = np.empty((bands, *mean.shape)), np.empty((bands, *mean.shape))
    surprise = np.zeros_like(mean)
    errors = (information[1:] + 1e-300) ** -1 + (information[:-1] + 1e-300) ** -1
    jumps = _JUMP_VARIANCE * (np.diff(readings, axis=0) ** 2 / _JUMP**2 > errors)
    steps = _PRIORS[:, 1:] * roughness[:, None, None] + np.zeros(columns)
    steps[:-1, 1:] += jumps[:, None]
    for band in range(bands):
        spread, gap = 1 + variance * information[band], readings[band] - mean
        surprise += np.log(spread) + gap**2 * information[band] / spread
        variance = variance / spread
        mean = means[band] = mean + variance * information[band] * gap
        ahead = variance + steps[band]
        gains[band], variance = variance / (ahead + 1e-300), ahead
    surprise[0] -= 2 * _WORTH_TILTING
    best = surprise.argmin(axis=0), np.arange(columns)
    smoothed: Floats = means[:, *best]
    gains = gains[:, *best]
    for band in range(bands - 2, -1, -1):
        smoothed[band] += gains[band] * (smoothed[band + 1] - smoothed[band])
    return smoothed, float(surprise[best].sum() - surprise[0].sum()) / -2
