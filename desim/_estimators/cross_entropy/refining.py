"""Rounds at the target itself, which are pooled until the fit rests on enough hits.

A mixture is refitted by EM, each tilt to the hits that it explains (Cappé, Douc, Guillin, Marin and
Robert, 2008).
"""

import math

import attrs
import numpy as np

from desim._estimators.cross_entropy.climb import FEWEST_EFFECTIVE
from desim._estimators.cross_entropy.problem import Mixture, Problem
from desim._estimators.cross_entropy.trials import Hits, tempered_weights
from desim._types import Floats

_MOST_ROUNDS = 8
#: A round whose tilt overshot can have even weights and yet miss the event's bulk. One that found
#: less than exp(-this) of what another did counts for less.
_LOG_SHORTFALL = 2.0
#: A round gives each tilt of a mixture so many replications, up to the largest round.
_ROUND_A_TILT, _LARGEST_ROUND = 150, 4000
#: A tilt is refitted only to so many effective hits, and dropped if it explains a smaller share.
_FEWEST_FOR_A_TILT, _SMALLEST_SHARE = 8, 1e-3


@attrs.frozen(kw_only=True)
class RefiningState:
    mixture: Mixture
    #: The hits of each round so far.
    rounds: tuple[Hits, ...] = ()
    #: The replications behind the last.
    last_size: int = 0

    @property
    def pooled(self) -> Hits:
        """All the hits, each round counting by its effective size."""
        logs = np.log([hits.effective_size for hits in self.rounds]) + _trust(self.rounds)
        return Hits.joined(self.rounds, logs - np.logaddexp.reduce(logs))

    @property
    def relative_variance(self) -> float:
        """That of one replication in the last round."""
        return self.last_size / self.rounds[-1].effective_size - 1


def refine(
    problem: Problem, mixture: Mixture, first: Hits | None, *, freely: bool
) -> RefiningState:
    """`first` is a round that has been run already. With `freely`, tilts may follow any state."""
    state = RefiningState(mixture=mixture)
    for count in range(_MOST_ROUNDS):
        size = max(
            problem.round_size, min(_LARGEST_ROUND, _ROUND_A_TILT * len(state.mixture.points))
        )
        hits = first or problem.trials.hits(problem.trials.run(state.mixture.tilt, size))
        if not hits.size:
            break
        state, first = step(problem, state, hits, size, freely=freely), None
        effective = [each.effective_size for each in state.rounds]
        # A plain fit that has stopped gaining will be no better for more rounds.
        settled = not freely and count >= 2 and effective[-1] < 1.3 * max(effective[:-1])
        if count and (settled or sum(effective) >= min(size, problem.trials.most_paths)):
            break
    return state


def step(
    problem: Problem, state: RefiningState, hits: Hits, size: int, *, freely: bool
) -> RefiningState:
    """Refits to one more round."""
    rounds, limit = (*state.rounds, hits), state.mixture.limit
    while len(rounds) > 2 and sum(each.size for each in rounds) > 2 * problem.trials.most_paths:
        rounds = rounds[1:]
    fewest = FEWEST_EFFECTIVE / len(rounds)
    weights = np.concatenate(
        [
            tempered_weights(each.log_masses, fewest) * math.exp(trust)
            for each, trust in zip(rounds, _trust(rounds), strict=True)
        ]
    )
    paths = Hits.joined(rounds, np.zeros(len(rounds))).paths
    if not freely or len(state.mixture.points) == 1:
        mixture = problem.fit_mixture(paths, weights, limit, freely=freely)
    else:
        densities = state.mixture.log_densities(paths)
        claims = np.exp(densities - np.logaddexp.reduce(densities)) * weights
        shares = claims.sum(axis=1) / weights.sum()
        # A share falls by at most three quarters a round, so that bad luck drops no route.
        shares = np.maximum(shares, state.mixture.shares / 4)
        kept, points = shares >= _SMALLEST_SHARE, []
        for k in np.flatnonzero(kept):
            effective = claims[k].sum() ** 2 / (np.square(claims[k]).sum() + 1e-300)
            scaled = claims[k] * (effective / (claims[k].sum() + 1e-300))
            enough = effective >= _FEWEST_FOR_A_TILT
            points.append(
                problem.fit(paths, scaled, freely=True) if enough else state.mixture.points[k]
            )
        mixture = problem.mixture(points, limit, shares[kept])
    return RefiningState(mixture=mixture, rounds=rounds, last_size=size)


def _trust(rounds: tuple[Hits, ...]) -> Floats:
    """The log of a factor that is below 1 for a round that found too little."""
    logs = np.array([hits.log_mass for hits in rounds])
    return np.asarray(np.minimum(0.0, logs - logs.max() + _LOG_SHORTFALL))
