"""Diagnostics of a weighted estimate, and the problems that they show."""

import math

import attrs
import numpy as np

from desim._types import Floats
from desim.stats._summary import Summary

#: The internal interface: what other packages of desim may import.
__all__ = ["Diagnostics", "diagnose", "seldom_hit", "weight_problems"]

_FEWEST_FOR_TAIL = 25


@attrs.frozen
class Diagnostics:
    """How evenly a weighted estimate rests on its replications.

    Attributes
    ----------
    hits : int
        The replications that add something to the estimate.
    effective_sample_size : float
        How many equal terms would be as concentrated as theirs.
    largest_share : float
        The largest term's share of the sum.
    tail_index : float
        The shape of a Pareto distribution fitted to the largest terms; NaN if they are too few. The
        variance is infinite from 0.5 up, and the mean from 1.

    Examples
    --------
    >>> import desim
    >>> from desim.models import Sum
    >>> model = Sum(terms=[desim.Exponential(rate=1)])
    >>> tilted = desim.ImportanceSampling(model, {"terms[0]": desim.Exponential(mean=20)})
    >>> found = tilted.estimate(desim.Reaches("total", 20)).diagnostics
    >>> found.effective_sample_size < found.hits
    True
    """

    hits: int
    effective_sample_size: float
    largest_share: float
    tail_index: float


def diagnose(summary: Summary) -> Diagnostics:
    return Diagnostics(
        hits=summary.hits,
        effective_sample_size=summary.effective_size,
        largest_share=summary.largest / summary.magnitude if summary.hits else math.nan,
        tail_index=_tail_index(_top(summary)),
    )


def _top(summary: Summary) -> Floats:
    """The logs of the terms in the tail, over the largest term below it."""
    count = min(len(summary.tail) - 1, summary.hits // 5, int(3 * math.sqrt(summary.hits)))
    # Reaching far beyond the terms that matter would make a wide but bounded spread look heavy.
    count = min(count, max(50, int(summary.effective_size)))
    if summary.hits < _FEWEST_FOR_TAIL or count < 5:
        return np.empty(0)
    # Discrete inputs give tied terms. Each tie is spread evenly down to the next value.
    ranks = np.arange(len(summary.tail))
    last_of_value = np.diff(summary.tail, append=np.inf) > 1e-9
    logs: Floats = np.interp(ranks, ranks[last_of_value], summary.tail[last_of_value])
    return logs[-count:] - logs[-count - 1]  # type: ignore[no-any-return]


def _tail_index(top: Floats) -> float:
    """Zhang and Stephens' generalised Pareto fit, or Hill's where that fails."""
    if not len(top):
        return math.nan
    if top[len(top) // 4] < 1e-12 or top[-1] > 300:
        return float(top.mean())
    excess = np.expm1(top)
    points = 30 + int(math.sqrt(len(excess)))
    spread = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    grid = 1 / excess[-1] + spread / (3 * excess[len(excess) // 4])
    shapes = np.log1p(-grid[:, None] * excess).mean(axis=1)
    likelihoods = len(excess) * (np.log(-grid / shapes) - shapes - 1)
    best = np.average(grid, weights=np.exp(likelihoods - likelihoods.max()))
    return float(np.log1p(-best * excess).mean())


def seldom_hit(summary: Summary) -> bool:
    return summary.hits < min(100, summary.n / 2)


def weight_problems(summary: Summary) -> list[str]:
    """What is wrong with the weights of an estimate that has hits, in plain words."""
    found = diagnose(summary)
    problems = []
    if seldom_hit(summary):
        problems.append(f"only {found.hits:,} of {summary.n:,} replications count")
    elif found.effective_sample_size < min(100, summary.n / 4):
        size = found.effective_sample_size
        problems.append(f"the effective sample size of its {found.hits:,} hits is {size:.0f}")
    if found.largest_share > max(0.05, 10 / summary.n):
        problems.append(f"one replication gives {found.largest_share:.0%} of it")
    # The index is a noisy estimate, so a lower one counts only if the weights are uneven too.
    evenness = found.effective_sample_size / found.hits
    alarming = 0.7 if evenness > 0.12 else 0.55 if evenness > 0.02 else 0.45
    # Terms that barely differ can have any shape, but then they do no harm.
    if found.tail_index > alarming and _top(summary).mean() > 0.4:
        problems.append(f"the weights have a heavy tail (Pareto index {found.tail_index:.2f})")
    return problems
