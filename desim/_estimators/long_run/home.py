"""Chooses the usual states, at whose returns a run is cut into cycles.

Any set of states gives the right mean. But a cycle is tilted only from its start, so whatever rare
thing leads to the event must happen inside it. Hence the set is as narrow as it can be while the
cycles stay short, in every level and in the running delays of every input.
"""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from desim._distributions.discrete import FiniteDistribution
from desim._distributions.interface import atoms_of
from desim._estimators.long_run.survey import Survey
from desim._sampling.cycles import Range, Rarities
from desim._sampling.plan import drawn_distribution
from desim._types import Floats, Ints

#: Narrowing may make the mean cycle this long, in instants, or else cost this share of the cycles.
_SHORT_CYCLE, _KEPT_SHARE = 60, 0.7
#: If it takes more instants than this to leave and come back, each instant at home ends a cycle.
_LONGEST_CYCLE = 300
#: After the commonest value, these tails are cut off in turn, from the narrowest range on.
_TAILS = 0.4, 0.3, 0.2, 0.05, 0.005
#: A variable wanders if the means of eighths of a run hold this share of its ranks' variance.
_WANDERING = 0.4
#: Rarities may come this often in all. An input with more values than this has none.
_RARITIES_A_CYCLE, _MOST_VALUES = 0.02, 16


class Home(NamedTuple):
    ranges: tuple[Range, ...]
    every_visit: bool
    #: The survey's rows at which a cycle ends.
    returns: Ints


def choose_home(survey: Survey, ignored: Collection[str] = ()) -> Home:
    """It leaves out the `ignored` levels, and what never comes back, such as a count so far."""
    late = survey.positions >= 0.25
    quarters, weights = (4 * survey.positions).astype(np.int64), survey.durations * late

    def entries(inside: Any) -> Ints:
        return np.flatnonzero(inside[1:] & ~inside[:-1] & (np.diff(survey.runs) == 0)) + 1

    def count(inside: Any) -> int:
        """The returns, at the pace of the poorest quarter of the runs but their first."""
        return 4 * int(np.bincount(quarters[entries(inside)], minlength=4)[1:].min())

    inside, ranges, returns = np.ones(len(late), bool), [], 0
    for (name, is_level), values in survey.states.items():
        own = is_level and name == survey.cycles.event.name
        if not own and ((is_level and name in ignored) or wanders(survey, values)):
            continue
        options = []
        for low, high in _ranges(values, weights * inside):
            narrowed = inside & (values >= low) & (values <= high)
            options.append((count(narrowed), narrowed, Range(name, is_level, low, high)))
        enough = min(
            len(late) / _SHORT_CYCLE, _KEPT_SHARE * max([returns, *(o[0] for o in options)])
        )
        if chosen := next((option for option in options if option[0] >= enough), None):
            returns, inside = chosen[:2]
            ranges.append(chosen[2])
    every_visit = returns * _LONGEST_CYCLE < len(late) and inside[late].mean() > 0.5
    return Home(
        tuple(ranges), every_visit, np.flatnonzero(inside) if every_visit else entries(inside)
    )


def _ranges(values: Floats, weights: Floats) -> Iterator[tuple[float, float]]:
    known = np.isfinite(values) & (weights > 0)
    if not known.any():
        return
    distinct, places = np.unique(values[known], return_inverse=True)
    shares = np.bincount(places, weights[known]) / weights[known].sum()
    commonest = float(distinct[shares.argmax()])
    yield commonest, commonest
    for tail in _TAILS:
        low, high = distinct[np.searchsorted(np.cumsum(shares)[:-1], [tail, 1 - tail])]
        yield float(low), float(high)


def wanders(survey: Survey, values: Floats) -> bool:
    """Whether it moves so slowly, or so steadily one way, that it seems to have no usual value."""
    from scipy.stats import rankdata

    same_run = np.diff(survey.runs) == 0
    steps = np.nan_to_num(np.diff(np.nan_to_num(values))[same_run])
    if not steps.any():
        return False
    if steps.min() >= 0 or steps.max() <= 0:
        # A level that has one value at the start and another ever after does settle.
        return bool(steps[survey.positions[1:][same_run] > 0.1].any())
    ranks = rankdata(np.nan_to_num(values))
    blocks = 8 * survey.runs + (8 * survey.positions).astype(np.int64)
    means = np.bincount(blocks, ranks) / np.maximum(1, np.bincount(blocks))
    return bool(means[blocks].var() > _WANDERING * ranks.var())


def find_rarities(survey: Survey, cycles: int) -> Rarities:
    """The rarest firings and values, of which the survey's `cycles` hold few in all."""
    paths, found = survey.paths, list[tuple[float, str, Any]]()
    for name, distribution in paths.inputs.items():
        drawn = drawn_distribution(distribution)
        if not drawn.discrete and (name, False) in survey.states:
            found.append((len(paths.firings(name)) / cycles, name, None))
        elif isinstance(drawn, FiniteDistribution) and len(atoms_of(drawn).values) <= _MOST_VALUES:
            atoms, draws = atoms_of(drawn), len(paths.draws(name)[0]) / cycles
            for value, chance in zip(atoms.values, atoms.probabilities, strict=True):
                if 0 < chance < max(atoms.probabilities):
                    found.append((float(chance * draws), name, float(value)))
    found.sort(key=lambda rarity: rarity[0])
    found = found[: np.searchsorted(np.cumsum([rate for rate, _, _ in found]), _RARITIES_A_CYCLE)]
    return Rarities(
        tuple(name for _, name, value in found if value is None),
        tuple((name, value) for _, name, value in found if value is not None),
        sum(rate for rate, _, _ in found),
    )
