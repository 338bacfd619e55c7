"""A tilt that is one of several, for events that have several routes."""

from collections.abc import Iterator
from textwrap import indent
from typing import Any

import attrs
import numpy as np

from desim._distributions.base import Distribution
from desim._sampling.paths import Paths
from desim._sampling.plan import drawn_distribution
from desim._sampling.ratios import IMPOSSIBLE, line_of, log_ratios, slice_numbers
from desim._sampling.reshaped import Reshaped
from desim._sampling.state_tilts import StateTilt, Table, tables_of
from desim._sampling.tilts import LevelTilt
from desim._types import Floats, Ints, as_tuple

_MOST_SHOWN = 4


@attrs.frozen(eq=False, repr=False)
class MixedTilt:
    """Each replication follows one of `components`, and is weighed against them all.

    `CrossEntropy` makes one for an event that has several routes or regions.

    Parameters
    ----------
    components
        The tilts, as tuning made them.
    probabilities
        How often a replication follows each.

    Examples
    --------
    >>> import desim
    >>> beam = desim.CrossEntropy(desim.models.Cantilever())
    >>> tuning = beam.tune(desim.Reaches("displacement", 7))
    >>> tilts = tuning.tilt.components if isinstance(tuning.tilt, MixedTilt) else [tuning.tilt]
    """

    components: tuple[StateTilt, ...] = attrs.field(converter=as_tuple)
    probabilities: tuple[float, ...] = attrs.field(converter=as_tuple)

    def __getattr__(self, name: str) -> Any:
        """What a `LevelTilt` has, such as `edges` and `hazards`, is read from the likeliest."""
        if name not in attrs.fields_dict(LevelTilt):
            raise AttributeError(f"A MixedTilt has no attribute {name!r}.")
        return getattr(self._likeliest, name)

    def __getitem__(self, name: str) -> Distribution:
        return self._likeliest[name]

    @property
    def _likeliest(self) -> StateTilt:
        return self.components[int(np.argmax(self.probabilities))]

    def __repr__(self) -> str:
        shares = ", ".join(f"{share:.2f}" for share in self.probabilities)
        return f"<mixture of {len(self.components)} tilts, with probabilities {shares}>"

    def __str__(self) -> str:
        ranked = sorted(zip(self.probabilities, self.components, strict=True), key=lambda p: -p[0])
        lines = [
            f"With probability {share:.2f}:\n{indent(str(tilt), '  ')}"
            for share, tilt in ranked[:_MOST_SHOWN]
        ]
        if rest := ranked[_MOST_SHOWN:]:
            share = sum(share for share, _ in rest)
            lines.append(f"With probability {share:.2f}: {len(rest)} more, in tilt.components.")
        return "\n".join(lines)


def path_log_ratios(tilt: StateTilt, paths: Paths) -> Floats:
    """The log likelihood ratio that each path would have had under `tilt`.

    Sums run path by path, so that no result depends on its neighbours.
    """
    if id(tilt) not in paths.weighed:
        ratios = np.zeros(len(paths))
        for at, terms in path_log_terms(tilt, paths):
            ratios += paths.totals(at, terms)
        paths.weighed[id(tilt)] = tilt, ratios
    return paths.weighed[id(tilt)][1]


def path_log_terms(tilt: StateTilt, paths: Paths) -> Iterator[tuple[Ints, Floats]]:
    """Input by input: entries, and what the log likelihood ratio gains from each until the next."""
    factors, choices = tables_of(tilt)
    for name, tables in factors.items():
        if paths.used(name):
            (exposed, hazards), fired = paths.exposures(name), paths.firings(name)
            yield exposed, (_factors(tables, paths, exposed) - 1) * hazards
            yield fired, -np.log(_factors(tables, paths, fired))
    for name, table in choices.items():
        if paths.used(name):
            yield paths.draws(name)[0], _draws_log_ratios(name, table, paths)


def _factors(tables: tuple[Table, ...], paths: Paths, places: Ints) -> Floats:
    product = np.ones(len(places))
    for table in tables:
        if table.variables:
            product *= table.factors.take(paths.cells(table.variables, places))
        else:
            product *= table.values[0]
    return product


def _draws_log_ratios(name: str, table: Table, paths: Paths) -> Floats:
    nominal, (places, variates) = drawn_distribution(paths.inputs[name]), paths.draws(name)
    tilts, numbers = table.distinct
    chosen = numbers.take(paths.cells(table.variables, places, of_draws=True))
    tilted = [tilt for tilt in tilts if tilt is not nominal]

    def of_variates(statistic: Any) -> Any:
        return paths.remembered((name, statistic), lambda: statistic(nominal, variates))

    lines = [line_of(nominal, tilt) for tilt in tilted]
    if len(statistics := {line and line.statistic for line in lines}) == 1 and lines[0]:
        each = iter(lines)
        pairs = np.array([(0, 0) if tilt is nominal else next(each)[1:] for tilt in tilts])  # type: ignore[index]
        ratios = pairs[:, 0].take(chosen) + pairs[:, 1].take(chosen) * of_variates(*statistics)
        return np.asarray(np.maximum(ratios, IMPOSSIBLE))
    if tilted and all(type(tilt) is Reshaped and tilt.distribution is nominal for tilt in tilted):
        logs = [0 * tilted[0].log_factors if t is nominal else t.log_factors for t in tilts]
        return np.asarray(-np.array(logs)[chosen, of_variates(slice_numbers)])
    ratios = np.zeros(len(places))
    for number, tilt in enumerate(tilts):
        if tilt is not nominal and (own := chosen == number).any():
            if nominal.discrete:
                values, which = of_variates(_distinct_values)
                ratios[own] = log_ratios(nominal, tilt, values)[which[own]]
            else:
                ratios[own] = log_ratios(nominal, tilt, variates[own])
    return ratios


def _distinct_values(_: Distribution, variates: Floats) -> tuple[Floats, Ints]:
    values = np.unique(variates)
    return values, np.searchsorted(values, variates)


def corrections(mixture: MixedTilt, paths: Paths, chosen: Ints) -> Floats:
    """What turns log weights against the `chosen` components into those against the mixture."""
    ratios = np.array([path_log_ratios(tilt, paths) for tilt in mixture.components])
    own = ratios[chosen, np.arange(len(paths))]
    shares = np.log(mixture.probabilities)[:, None] + own - ratios
    return np.asarray(-np.logaddexp.reduce(shares, axis=0))
