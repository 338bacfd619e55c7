"""An estimate's course along its run."""

import math

import numpy as np

from desim._estimators.estimate import DerivedEstimate, Estimate, summary_of
from desim._model.targets import Event
from desim._types import Floats
from desim.stats._intervals import binomial_interval, student_interval


def confidence_band(estimate: Estimate, history: list[tuple[int, float, float]]) -> Floats:
    """The interval at each step; NaN where nothing has varied yet, as none is known there."""
    summary, confidence = summary_of(estimate), estimate.confidence
    group = estimate.n / summary.n if summary.n else 1
    ends = []
    for n, value, error in history[:-1]:
        if summary.n and summary.binary and group == 1:
            ends.append(binomial_interval(round(value * n), n, confidence))
        elif error > 0:
            ends.append(student_interval(value, error, n / group - 1, confidence))
        else:
            ends.append((math.nan, math.nan))
    band = np.array([*ends, estimate.interval])
    band[~np.isfinite(band)] = np.nan
    chance = isinstance(estimate.target, Event) and not isinstance(estimate, DerivedEstimate)
    return np.clip(band, 0, 1) if chance else band
