"""Mixes tilts that were tuned one by one: for the branches of `a | b`, or the levels of a curve."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from desim._estimators.cross_entropy.problem import Mixture
from desim._estimators.cross_entropy.tuner import Tuned
from desim._sampling.mixtures import MixedTilt

#: A branch that seems negligible still gets this share, in case its estimate is too low.
_LEAST_SHARE = 0.02


def mixed(mixtures: Sequence[Mixture], shares: Sequence[float]) -> MixedTilt:
    """All their tilts. These must last equally long, so that each can weigh the others' paths."""
    limit, total = max(mixture.limit for mixture in mixtures), math.fsum(shares)
    return MixedTilt(
        [attrs.evolve(tilt, limit=limit) for mixture in mixtures for tilt in mixture.components],
        [
            share / total * probability
            for mixture, share in zip(mixtures, shares, strict=True)
            for probability in mixture.probabilities.tolist()
        ],
    )


def either(branches: Sequence[Tuned]) -> Tuned:
    """The tuning for the event that one of these happens. Its levels are the likeliest one's."""
    if common := [each for each in branches if each.mixture is None and each.stall is None]:
        return common[0]
    found = sorted((each for each in branches if each.mixture), key=lambda e: -e.log_estimate)
    if len(found) < 2:
        return (found or branches)[0]
    shares = np.exp([each.log_estimate - found[0].log_estimate for each in found])
    shares /= shares.sum()
    routes = [
        attrs.evolve(route, share=route.share * float(share))
        for each, share in zip(found, shares, strict=True)
        for route in each.routes
    ]
    return attrs.evolve(
        found[0],
        tilt=mixed([e.mixture for e in found if e.mixture], (shares**0.75 + _LEAST_SHARE).tolist()),
        routes=tuple(sorted(routes, key=lambda route: -route.share)),
        mixture=None,
    )
