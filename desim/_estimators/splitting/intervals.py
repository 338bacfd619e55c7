"""The interval that independent splitting runs give, and any reason to doubt it."""

import math

import attrs

from desim._estimators.draft import Draft, summary_in
from desim.stats._intervals import binomial_interval, student_interval


def review(draft: Draft, particles: int, stall: str | None) -> Draft:
    """`stall` says how far the pilot run got, if it gave up."""
    summary, confidence = summary_in(draft), draft.confidence
    runs = summary.n
    if not summary.hits:
        return attrs.evolve(draft, interval=(0.0, 1.0), warnings=[_no_hits(draft, stall)])
    if not 1e-305 < summary.mean < math.inf:  # The model's own weights did that.
        return draft
    if summary.binary and summary.hits == runs:  # Nothing was split, and every particle hit.
        interval = binomial_interval(runs * particles, runs * particles, confidence)
        return attrs.evolve(draft, interval=interval, warnings=())
    # A run is a product of shares, so it is skewed: the interval is symmetric in logs.
    _, reach = student_interval(0.0, summary.relative_error, runs - 1, confidence)
    factor = math.exp(min(reach, 700.0))
    interval = min(1.0, summary.mean / factor), min(1.0, summary.mean * factor)
    return attrs.evolve(draft, interval=interval, warnings=_disagreement(draft))


def remedies(particles: int, has_importance: bool, observes_levels: bool) -> list[str]:
    """No other estimator is named: `CrossEntropy` sends its failures here."""
    found = [f"raise particles above {particles}"]
    if has_importance:
        found.append("make the importance function foresee the target better")
    elif observes_levels:
        found.append("pass an importance function that foresees the target")
    return found


def _no_hits(draft: Draft, stall: str | None) -> str:
    if stall:
        return (
            f"Splitting gave up: {stall}, too slowly to get to the target with a probability of "
            f"1e-100 or more, so 0 is no estimate of it. Check that the target can happen."
        )
    return (
        f"All {summary_in(draft).n:,} splitting runs died out before the target, so 0 is no "
        f"estimate of it. Check that it can happen. {draft.advice}"
    )


def _disagreement(draft: Draft) -> list[str]:
    summary = summary_in(draft)
    runs = summary.n
    # Up to this ratio of standard deviation to mean, lognormal runs are covered 9 times in 10.
    if summary.relative_error * math.sqrt(runs) <= 0.8 * (runs / 15) ** 0.25:
        return []
    dead = f", and {runs - summary.hits:,} died out" if summary.hits < runs else ""
    return [
        f"Do not trust this estimate or its interval: the {runs:,} splitting runs disagree. One "
        f"gives {summary.largest / summary.magnitude:.0%} of it{dead}. The true value may be much "
        f"higher. {draft.advice}"
    ]
