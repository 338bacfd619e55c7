"""The steps of the cross-entropy method that the rare-event tuner and the optimiser share."""

import math

import numpy as np

from desim._types import Floats


def elite_level(scores: Floats, share: float) -> float:
    """The highest level that at least `share` of the scores reach."""
    size = min(len(scores), max(1, math.ceil(share * len(scores) - 1e-9)))
    return float(np.partition(scores, -size)[-size])


def refit(statistics: Floats, weights: Floats | None = None) -> Floats:
    """The elite's mean sufficient statistics, one member a row: a family's best fit to it."""
    return np.asarray(np.average(statistics, axis=0, weights=weights))


def smooth(new: Floats, old: Floats, smoothing: float) -> Floats:
    """Moves the share `smoothing` of the way from the old parameters to the new."""
    return smoothing * new + (1 - smoothing) * old
