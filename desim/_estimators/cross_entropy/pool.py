"""The hits of many rounds, weighed as if one mixture of all those rounds' tilts had made them.

This is the balance heuristic of multiple importance sampling. A hit that one round met by luck
loses its huge weight once a later tilt covers it, and a route that any round took is never lost.
"""

import math

import attrs
import numpy as np

from desim._estimators.cross_entropy.problem import Proposal, Round
from desim._estimators.cross_entropy.trials import Hits, thinned
from desim._types import Floats


@attrs.frozen(eq=False)
class Pool:
    hits: Hits
    #: Each round's mixture and the log of its size.
    rounds: tuple[tuple[Proposal, float], ...]
    #: For each hit, the log of the sum of its densities in all the rounds' replications.
    log_densities: Floats

    def log_second_moment(self, mixture: Proposal) -> float:
        """That of one replication under `mixture`."""
        return float(np.logaddexp.reduce(self.hits.log_masses + mixture.log_terms(self.hits)))

    def relative_variance(self, mixture: Proposal) -> float:
        return math.expm1(min(700.0, self.log_second_moment(mixture) - 2 * self.hits.log_mass))

    def cut_to(self, count: int) -> "Pool":
        """At most `count` hits. The light ones, on minor routes, keep half of the places."""
        if self.hits.size <= count:
            return self
        shares = np.exp(self.hits.log_masses - self.hits.log_mass)
        rows, chances = thinned(shares + 1 / len(shares), count)
        hits = self.hits.only(rows)
        hits = hits._replace(log_masses=hits.log_masses - np.log(chances))
        return Pool(hits, self.rounds, self.log_densities[rows])


def pooled(pool: Pool | None, further: Round) -> Pool:
    hits, latest = further.hits, (further.mixture, math.log(further.size))
    own = _log_densities(hits, latest)
    if pool is None:
        return Pool(hits, (latest,), own)
    before = np.append(pool.log_densities, own)
    added = _log_densities(pool.hits, latest), _log_densities(hits, *pool.rounds)
    after = np.logaddexp(before, np.concatenate(added))
    joined = Hits.joined([pool.hits, hits], [0.0, 0.0])
    joined = joined._replace(log_masses=joined.log_masses + before - after)
    return Pool(joined, (*pool.rounds, latest), after)


def _log_densities(hits: Hits, *rounds: tuple[Proposal, float]) -> Floats:
    parts = [mixture.log_densities(hits.paths) + log_size for mixture, log_size in rounds]
    return np.asarray(np.logaddexp.reduce(np.concatenate(parts)))
