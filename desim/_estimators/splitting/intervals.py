"""The interval that independent splitting runs give, and any reason to doubt it."""

import math

from desim._estimators.intervals import Verdict
from desim.stats._intervals import binomial_interval, student_interval
from desim.stats._summary import Summary

_ADVICE = (
    "Raise n, pass an importance function that foresees the target better, or try CrossEntropy."
)


def verdict(
    summary: Summary, particles: int, confidence: float, stall: str | None
) -> Verdict | None:
    runs = summary.n
    if not summary.hits:
        return Verdict((0.0, 1.0), [_no_hits(runs, stall)])
    if not 1e-305 < summary.mean < math.inf:  # The model's own weights did that.
        return None
    if summary.binary and summary.hits == runs:  # Nothing was split, and every particle hit.
        return Verdict(binomial_interval(runs * particles, runs * particles, confidence), [])
    # A run is a product of shares, so it is skewed: the interval is symmetric in logs.
    _, reach = student_interval(0.0, summary.relative_error, runs - 1, confidence)
    factor = math.exp(min(reach, 700.0))
    interval = min(1.0, summary.mean / factor), min(1.0, summary.mean * factor)
    return Verdict(interval, _disagreement(summary))


def _no_hits(runs: int, stall: str | None) -> str:
    if stall:
        return (
            f"Splitting gave up: {stall}, too slowly to get to the target with a probability of "
            f"1e-100 or more, so 0 is no estimate of it. Check that the target can happen."
        )
    return (
        f"All {runs:,} splitting runs died out before the target, so 0 is no estimate of it. "
        f"Check that it can happen. {_ADVICE}"
    )


def _disagreement(summary: Summary) -> list[str]:
    runs = summary.n
    # Up to this ratio of standard deviation to mean, lognormal runs are covered 9 times in 10.
    if summary.relative_error * math.sqrt(runs) <= 0.8 * (runs / 15) ** 0.25:
        return []
    dead = f", and {runs - summary.hits:,} died out" if summary.hits < runs else ""
    return [
        f"Do not trust this estimate or its interval: the {runs:,} splitting runs disagree. One "
        f"gives {summary.largest / summary.magnitude:.0%} of it{dead}. The true value may be much "
        f"higher. {_ADVICE}"
    ]
