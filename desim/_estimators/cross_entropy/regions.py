"""Finds the separate regions of an event: a mixture of tilts, fitted by weighted EM."""

import numpy as np

from desim._estimators.cross_entropy.space import Space
from desim._types import Floats

_SIZES = (2, 3, 4, 6, 8, 12, 16, 24, 32)
_EM_STEPS = 12
_MOST_ROWS = 2000


def fit_mixture(
    space: Space, tallies: Floats, weights: Floats, most: int, caution: float
) -> tuple[Floats, Floats]:
    """The components, one a row, and their probabilities.

    `weights` sum to the effective sample size. A further component must gain `caution` in log
    likelihood for each parameter that it adds.
    """
    step = -(-len(weights) // _MOST_ROWS)
    few, light = tallies[::step], weights[::step] * (weights.sum() / weights[::step].sum())
    parameters = 1 + sum(use.family.width for use in space.active(np.abs(few).sum(axis=0)))
    best_score, best = _em(space, few, light, np.ones((len(few), 1)))
    best_score -= caution * parameters
    seeds, failures = _spread_out(space, few, light, most), 0
    for size in (size for size in sorted({*_SIZES, most}) if 1 < size <= seeds.shape[1]):
        start = np.eye(size)[seeds[:, :size].argmin(axis=1)]
        score, fitted = _em(space, few, light, start)
        score -= caution * parameters * len(fitted[1])
        failures = 0 if score > best_score else failures + 1
        if not failures:
            best_score, best = score, fitted
        elif failures == 2:
            break
    shares = _expect(space, tallies, *best)[1] * weights[:, None]
    points = np.concatenate([space.fit(tally) for tally in shares.T @ tallies])
    return points, np.maximum(shares.sum(axis=0) / weights.sum(), 1e-3)


def _spread_out(space: Space, tallies: Floats, weights: Floats, most: int) -> Floats:
    """Each row's distance to each of up to `most` seeds, chosen one by one to lie far apart."""
    own = space.slopes(space.rough_fits(tallies)[:, None])
    misfit_to_own = (own * tallies).sum(axis=1)
    # Roots of the weights give an outlying region the benefit of the doubt.
    pull, columns = np.sqrt(weights), []
    nearest = np.ones(len(weights))
    for _ in range(min(most, len(weights) // 4)):
        ranked = np.argsort(nearest, kind="stable")
        mass = np.cumsum((pull * nearest)[ranked])
        seed = ranked[min(np.searchsorted(mass, 0.9 * mass[-1]), len(ranked) - 1)]
        columns.append(np.maximum(tallies @ own[seed] - misfit_to_own, 0.0))
        nearest = np.min(columns, axis=0)
    return np.array(columns).reshape(-1, len(weights)).T


def _expect(
    space: Space, tallies: Floats, points: Floats, probabilities: Floats
) -> tuple[Floats, Floats]:
    """Each row's log likelihood, and each component's share in it."""
    joint = np.log(probabilities) - tallies @ space.slopes(points[:, None]).T
    top = joint.max(axis=1, keepdims=True)
    shares = np.exp(joint - top)
    total = shares.sum(axis=1, keepdims=True)
    return (top + np.log(total))[:, 0], shares / total


def _em(
    space: Space, tallies: Floats, weights: Floats, shares: Floats
) -> tuple[float, tuple[Floats, Floats]]:
    score = -np.inf
    for _ in range(_EM_STEPS):
        claimed = shares * weights[:, None]
        sizes = claimed.sum(axis=0)
        kept = sizes >= min(1.0, sizes.max())
        fitted = space.rough_fits(claimed[:, kept].T @ tallies), sizes[kept] / sizes[kept].sum()
        likelihoods, shares = _expect(space, tallies, *fitted)
        before, score = score, float(weights @ likelihoods)
        if score - before < 0.1:
            break
    return score, fitted
