"""Milder forms of harsh tilts, which all but stop a delay or make it far quicker.

A hit in which the stopped delay fires after all, or the quick one takes its time, is seldom drawn
and has a huge weight. A fit that has seen no such hit never mends, and the variance may be
infinite. So tuning's rounds and the final mixture both give the milder form a share.
"""

import numpy as np

from desim._estimators.cross_entropy.problem import Problem, Proposal
from desim._estimators.cross_entropy.space import Point, joint
from desim._types import Floats

#: A factor on a hazard is harsh if its log is larger than this, either way.
_LOG_HARSH = 2.5
#: The log of what a harsh speed-up is divided by.
_LOG_SLOWER = 1.2
#: The milder forms' share. A tilt that is followed less than half as often gets none.
_SHARE = 0.2


def with_milder(problem: Problem, mixture: Proposal) -> Proposal:
    """`mixture` itself, if none of its main tilts is harsh."""
    pairs = zip(mixture.points, mixture.probabilities, strict=True)
    harsh = [(point, share) for point, share in pairs if share > _SHARE / 2 and _is_harsh(point)]
    if not harsh:
        return mixture
    shares = np.array([share for _, share in harsh])
    milder = problem.mixture([_milder(point) for point, _ in harsh], mixture.limit, shares)
    return mixture.joined(milder, _SHARE * shares.sum())


def _is_harsh(point: Point) -> bool:
    return any(
        use.as_delay and np.abs(joint(terms).eta).max() > _LOG_HARSH for use, terms in point.items()
    )


def _milder(point: Point) -> Point:
    delays = {use: joint(terms) for use, terms in point.items() if use.as_delay}
    return point | {use: (term._replace(eta=_eased(term.eta)),) for use, term in delays.items()}


def _eased(eta: Floats) -> Floats:
    """A factor of 0.1 becomes about 0.4, one of 0.001 becomes 0.15, and one of 1000 becomes 300."""
    return np.maximum(eta, eta / 5 - 0.5) - np.clip(eta - _LOG_HARSH, 0.0, _LOG_SLOWER)
