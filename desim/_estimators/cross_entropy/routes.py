"""The routes by which a target comes about, in words."""

import math
from typing import Any

import attrs
import numpy as np

from desim._distributions.interface import labels_of
from desim._estimators.cross_entropy.families import Categorical, HazardFactor, Shape, TiltFamily
from desim._estimators.cross_entropy.problem import Problem, Proposal
from desim._estimators.cross_entropy.space import Point, Use, joint
from desim._estimators.cross_entropy.trials import Hits
from desim._estimators.cross_entropy.wide import Habits
from desim._sampling.mixtures import path_log_ratios
from desim._sampling.paths import Paths
from desim._sampling.reshaped import SCORES
from desim._types import Floats, Ints

#: A firing or a value marks a route if an ordinary run expects fewer than this.
_REMARKABLE = 0.05
#: Any other input is named if its parameter moves this much, and gains this log likelihood a run.
_LEAST_SHIFT, _LEAST_GAIN = 0.15, 0.7
_MOST_PHRASES, _MOST_ROUTES, _SMALLEST_SHARE = 6, 12, 0.005
#: Among so many hits or more, weights are uneven if their effective number is below this share of
#: them, unless it is ample.
_FEWEST_JUDGED, _UNEVEN, _AMPLE_EFFECTIVE = 100, 1 / 7, 150


@attrs.frozen(kw_only=True, repr=False)
class Route:
    """One way in which the target comes about.

    Attributes
    ----------
    share
        Its share of the probability, or of the mean.
    description
        What is unusual on it.
    tilt, seed, replication
        With these, `desim.trace` shows a typical replication that takes it.

    Examples
    --------
    >>> import desim
    >>> queue, overflow = desim.models.SingleServerQueue(horizon=10), desim.Reaches("length", 20)
    >>> route = desim.CrossEntropy(queue).tune(overflow).routes[0]
    >>> route
    arrival is shorter, and service is longer: 100%
    >>> trace = desim.trace(queue, route.seed, route.replication, target=overflow, tilt=route.tilt)
    """

    share: float
    description: str
    tilt: Any
    seed: int
    replication: int

    def __repr__(self) -> str:
        return f"{self.description}: {self.share:.0%}"


def find_routes(mixture: Proposal, hits: Hits, habits: Habits) -> tuple[Route, ...]:
    """Groups the hits by the rare things in them, and by the tilt that explains them best."""
    statistics = {use: use.statistics(hits.paths) for use in mixture.space.active(hits.paths)}
    marks = _marks(statistics, habits)
    densities = mixture.log_densities(hits.paths)
    table = np.column_stack([densities.argmax(axis=0), *marks.values()]).astype(np.int64)
    keys, groups = np.unique(table, axis=0, return_inverse=True)
    weights = np.exp(hits.log_masses - hits.log_mass)
    shares = np.bincount(groups.ravel(), weights)
    routes: dict[str, Route] = {}
    for group in np.argsort(-shares, kind="stable")[: 20 * _MOST_ROUTES]:
        rows = np.flatnonzero(groups.ravel() == group)
        counts = {
            mark: int(count) for mark, count in zip(marks, keys[group, 1:], strict=True) if count
        }
        phrases = [text + _how_often(use, count) for (use, text), count in counts.items()]
        marked, own = {use for use, _ in marks}, weights[rows] + 1e-300
        others = {use: each for use, each in statistics.items() if use not in marked}
        shifts = _shifts(others, rows, own)
        if shares[group] >= _SMALLEST_SHARE:
            point = mixture.points[keys[group, 0]]
            unnamed = {use: point[use] for use in point if use in others and use not in shifts}
            shifts |= _shifts_at_times(mixture, unnamed, hits.paths.only(rows), own)
        phrases += sorted(phrase for _, phrase in sorted(shifts.values())[::-1][:_MOST_PHRASES])
        text = _sentence(phrases)
        if text in routes:
            routes[text] = attrs.evolve(routes[text], share=routes[text].share + shares[group])
            continue
        typical = rows[np.argsort(weights[rows], kind="stable")[len(rows) // 2]]
        seed, replication, tilt = hits.origins[typical]
        share = float(shares[group])
        routes[text] = Route(
            share=share, description=text, tilt=tilt, seed=seed, replication=replication
        )
    ranked = sorted(routes.values(), key=lambda route: -route.share)[:_MOST_ROUTES]
    return tuple(route for route in ranked if route.share >= _SMALLEST_SHARE or route is ranked[0])


def poorly_followed(problem: Problem, mixture: Proposal, hits: Hits) -> list[Hits]:
    """The hits of each tilt whose weights are so uneven that its route may be far larger.

    If a model runs in time and its target is no observed level, a tilt may have only the time and
    other routes' levels to go by. Beside a route with even weights, no diagnostic of the whole
    sample shows that.
    """
    in_time = any(use.as_delay for point in mixture.points for use in point)
    if problem.space.level is not None or not in_time or len(mixture.points) == 1:
        return []
    explaining = mixture.log_densities(hits.paths).argmax(axis=0)
    return [
        own
        for own in (hits.only(explaining == tilt) for tilt in np.unique(explaining))
        if own.size >= _FEWEST_JUDGED
        and own.effective_size < min(_UNEVEN * own.size, _AMPLE_EFFECTIVE)
        and own.log_mass > hits.log_mass + math.log(2 * _SMALLEST_SHARE)
    ]


def shared_inputs(problem: Problem, mixture: Proposal) -> tuple[str, ...]:
    """The categorical inputs whose draws the tilts treat differently, by their place in the run.

    With no time and no level to go by, that place is all that tells a tilt what a draw is for.
    """
    tilted = [(use, terms) for point in mixture.points for use, terms in point.items()]
    if problem.trials.observed or any(use.as_delay for use, _ in tilted):
        return ()
    return tuple(
        use.name
        for use, terms in tilted
        if isinstance(use.family, Categorical)
        and any(variable.kind == "drawn" for term in terms for variable in term.variables)
    )


def _marks(
    statistics: dict[Use, tuple[Floats, Floats]], habits: Habits
) -> dict[tuple[Use, str], Floats]:
    """How often each remarkable thing happened in each path."""
    marks = {}
    for use, (counts, totals) in statistics.items():
        if use in habits.expected:
            remarkable = habits.rare(use) & (habits.expected[use] < _REMARKABLE)
            if use.as_delay and remarkable[0]:
                marks[use, f"{use.name} fires"] = counts[:, 0]
            elif isinstance(use.family, Categorical):
                for k in np.flatnonzero(remarkable).tolist():
                    marks[use, f"{use.name} is {_value(use.family, k)}"] = totals[:, k]
    return marks


def _how_often(use: Use, count: int) -> str:
    return "" if count == 1 else f" {count} times" if use.as_delay else f" on {count} draws"


def _value(family: Categorical, index: int) -> str:
    value, labels = family.values[index], labels_of(family.nominal)
    return repr(labels[value]) if labels else f"{value:g}"


def _shifts(
    statistics: dict[Use, tuple[Floats, Floats]], rows: Ints, weights: Floats
) -> dict[Use, tuple[float, str]]:
    """The inputs that behave unusually in these rows as a whole: how telling that is, and how."""
    found, many = {}, 1e6  # Scaled up, the means outweigh what keeps a rough fit finite.
    for use, table in statistics.items():
        family = use.family
        counts, totals = (np.average(each[rows], axis=0, weights=weights) for each in table)
        eta = family.rough_fit(*family.evidence(many * counts, many * totals))
        by_count, by_total = family.slopes(eta)
        gain = -float(counts @ by_count + totals @ by_total)
        if gain >= _LEAST_GAIN and np.abs(eta).max() >= _LEAST_SHIFT:
            found[use] = gain, _phrase(use, family, eta)
    return found


def _shifts_at_times(
    mixture: Proposal, point: Point, paths: Paths, weights: Floats
) -> dict[Use, tuple[float, str]]:
    """The same for inputs that are unusual only in some states, or only in their spread."""
    found = {}
    for use, terms in point.items():
        ratios = path_log_ratios(mixture.space.tilt({use: terms}, mixture.limit), paths)
        if (gain := -float(np.average(ratios, weights=weights))) >= _LEAST_GAIN:
            term = joint(terms)
            etas = term.eta.reshape(-1, term.family.width)
            found[use] = gain, _phrase(use, term.family, etas[np.abs(etas).max(axis=1).argmax()])
    return found


def _phrase(use: Use, family: TiltFamily, eta: Floats) -> str:
    if isinstance(family, Shape):
        low, high = (eta[np.searchsorted(SCORES, score)] > eta[len(eta) // 2] for score in (-2, 2))
        how = [["is nearer its median", "is larger"], ["is smaller", "is more extreme"]]
        return f"{use.name} {how[int(low)][int(high)]}"
    if isinstance(family, Categorical):
        return f"{use.name} is {_value(family, int(eta.argmax()))} more often"
    larger = bool(eta[0] > 0) != isinstance(family, HazardFactor)
    return f"{use.name} is {(('smaller', 'larger'), ('shorter', 'longer'))[use.as_delay][larger]}"


def _sentence(phrases: list[str]) -> str:
    if len(phrases) > _MOST_PHRASES:
        phrases = [*phrases[: _MOST_PHRASES - 1], f"{len(phrases) - _MOST_PHRASES + 1} more"]
    text = ", and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))
    return text or "no one input is unusual"
