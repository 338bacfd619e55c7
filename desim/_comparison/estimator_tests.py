"""Statistical tests of an estimator's observations. Each gives what it finds wrong, or None."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from desim._estimators.draft import Draft
from desim._types import Floats

#: The chance that one test fails a sound estimator. A check makes about thirty.
_SIGNIFICANCE = 2e-6
_ROUNDING = 1e-9
#: Few coincidences of rare hits are far from normal, so correlations need more than their share.
_MOST_CORRELATION_ERRORS, _FEWEST_COINCIDENCES = 6.0, 20


def bias(gaps: Floats, scale: float) -> tuple[float, float] | None:
    """The mean of `gaps` and its standard error, unless that mean may be 0.

    Differences below the rounding of numbers of the size `scale` count as none.
    """
    mean, error = float(gaps.mean()), float(gaps.std(ddof=1)) / math.sqrt(gaps.size)
    reach = -special.stdtrit(gaps.size - 1, _SIGNIFICANCE / 2) * error
    return (mean, error) if abs(mean) > reach + _ROUNDING * abs(scale) else None


def dependence(runs: Floats, blocks: int) -> str | None:
    """`runs` has a row of observations for each seed, taken in that many equal `blocks`."""
    if np.ptp(runs) <= _ROUNDING * np.abs(runs).max():
        return None
    # Ranks keep the tests true to their level, however skewed the observations are.
    scores = stats.zscore(stats.rankdata(runs)).reshape(runs.shape)
    varying = 1 - np.unique(runs, return_counts=True)[1].max() / runs.size
    return (
        _correlation(scores, varying)
        or _spread(scores.reshape(len(runs) * blocks, -1), varying, "the batches")
        or _spread(scores, varying, "runs with different seeds")
    )


def _correlation(scores: Floats, varying: float) -> str | None:
    for lag in range(1, scores.shape[1] // 2 + 1):
        products = scores[:, lag:] * scores[:, :-lag]
        mean = float(products.mean())
        # Where hits are too few to coincide often, the products' own spread is the safer guide.
        spread = 1.0
        if products.size * varying**2 < _FEWEST_COINCIDENCES:
            spread = max(spread, float(products.std()))
        if abs(mean) > _MOST_CORRELATION_ERRORS * spread / math.sqrt(products.size):
            return f"those {lag} apart have a rank correlation of {mean:.2f}"
    return None


def _spread(scores: Floats, varying: float, what: str) -> str | None:
    """Kruskal and Wallis's test that the rows are alike, and also that they are not too alike."""
    if scores.shape[1] * varying < 1:
        return None
    degrees = len(scores) - 1
    statistic = scores.shape[1] * float(np.square(scores.mean(axis=1)).sum())
    chance = special.chdtr(degrees, statistic)
    if min(chance, 1 - chance) > _SIGNIFICANCE / 2:
        return None
    return (
        f"the means of {what} vary {statistic / degrees:.2g} times as much as those of "
        f"independent observations would"
    )


def misses(drafts: Sequence[Draft], exact: float) -> str | None:
    """Whether too many intervals miss the answer and give no warning."""
    slack = _ROUNDING * abs(exact)
    missed = sum(
        not (draft.warnings or draft.interval[0] - slack <= exact <= draft.interval[1] + slack)
        for draft in drafts
    )
    # Short runs cover a little less often than they claim, even where all is well.
    usual = 1.5 * (1 - drafts[0].confidence)
    if stats.binom.sf(missed - 1, len(drafts), usual) > _SIGNIFICANCE:
        return None
    return f"{missed} of {len(drafts)} intervals miss the answer, {exact:.6g}, without a warning"
