"""How far one model's mean is known to lie above another's."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from desim._comparison.alternatives import Alternatives
from desim._comparison.pairs import Pairs
from desim._estimators.draft import Draft
from desim._types import Floats
from desim.stats._summary import Summary

#: With fewer hits, a sample's variance says little about the true one.
_FEWEST_HITS = 30
_ROUNDING, _LEEWAY = 1e-13, 1.1


def distrusted(alternatives: Alternatives, pairs: Pairs) -> NDArray[np.bool_]:
    """The models whose weights are so uneven that even their own intervals mean nothing."""
    rows = alternatives.members.values(), pairs.models.each, alternatives.drafts(pairs, 0.95)
    return np.array(
        [
            summary.weighted and bool(member.warnings or draft.warnings or not summary.hits)
            for member, summary, draft in zip(*rows, strict=True)
        ]
    )


def _unsuited(summary: Summary, draft: Draft, reach: float) -> bool:
    """Whether Student's interval, `reach` standard errors each way, would be too narrow."""
    # An exact interval for 0s and 1s is a little wider than Student's, however many there are.
    exact = summary.binary and draft.n == summary.n
    own = max(abs(end - summary.mean) for end in draft.interval)
    if not exact and own > _LEEWAY * reach * summary.std_error:
        return True
    if summary.binary:
        return min(summary.hits, summary.n - summary.hits) < _FEWEST_HITS
    return summary.hits < min(_FEWEST_HITS, summary.n / 2)


def lower_bounds(alternatives: Alternatives, pairs: Pairs, tail: float) -> Floats:
    """Entry (i, j) lies above mean i less mean j with a chance of about `tail` at most."""
    each, n = pairs.models.each, pairs.n
    if n < 2:
        return np.full((len(each), len(each)), -np.inf)
    means = np.array([summary.mean for summary in each])
    gaps, reach = np.subtract.outer(means, means), -special.stdtrit(n - 1, tail)
    rounding = _ROUNDING * np.maximum.outer(abs(means), abs(means))
    bounds = gaps - np.maximum(reach * pairs.std_errors, rounding)

    # Where Student's interval does not suit a model, its own allows for what it has not seen.
    drafts = alternatives.drafts(pairs, 1 - 2 * tail)
    skewed = np.array([_unsuited(*both, reach) for both in zip(each, drafts, strict=True)])
    if skewed.any():
        own = alternatives.drafts(pairs, 1 - tail)
        apart = np.subtract.outer(*np.transpose([draft.interval for draft in own]))
        bounds = np.where(np.logical_or.outer(skewed, skewed), np.minimum(apart, bounds), bounds)

    # Bonett and Price's interval for paired proportions adds one disagreement each way.
    binary = np.array([summary.binary and summary.n == n for summary in each])
    both = np.logical_and.outer(binary, binary)
    centres = gaps[both] * n / (n + 2)
    errors = np.sqrt(((pairs.unequal[both] + 2) / (n + 2) - centres**2) / (n + 2))
    bounds[both] = np.maximum(centres - reach * errors, -1.0)
    return np.asarray(bounds)


def may_be_best(
    alternatives: Alternatives, pairs: Pairs, sign: int, confidence: float
) -> list[int]:
    """The models that no other beats, by Bonferroni's bound over the true best's rivals."""
    each = pairs.models.each
    bounds = lower_bounds(alternatives, pairs, min(0.49, (1 - confidence) / max(1, len(each) - 1)))
    beats, trusted = (bounds if sign > 0 else bounds.T) > 0, ~distrusted(alternatives, pairs)
    beaten = beats[trusted].any(axis=0) & trusted
    return sorted(np.flatnonzero(~beaten).tolist(), key=lambda i: rank(each[i].mean, sign))


def rank(mean: float, sign: int) -> float:
    """Sorts the best first, and last a mean that no replication defined."""
    return -sign * mean if mean == mean else np.inf
