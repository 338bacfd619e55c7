"""A tilt that is one of several, for events that have several routes."""

from collections.abc import Iterator
from textwrap import indent
from typing import Any

import attrs
import numpy as np

from desim._distributions.base import Distribution
from desim._sampling.paths import Paths
from desim._sampling.plan import drawn_distribution, log_ratios
from desim._sampling.state_tilts import StateTilt, tables_of
from desim._sampling.tilts import LevelTilt
from desim._types import Floats, Ints, as_tuple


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
        parts = zip(self.probabilities, self.components, strict=True)
        return "\n".join(
            f"With probability {share:.2f}:\n{indent(str(tilt), '  ')}" for share, tilt in parts
        )


def path_log_ratios(tilt: StateTilt, paths: Paths) -> Floats:
    """The log likelihood ratio that each path would have had under `tilt`.

    Sums run path by path, so that no result depends on its neighbours.
    """
    ratios = np.zeros(len(paths))
    for at, terms in path_log_terms(tilt, paths):
        ratios += paths.totals(at, terms)
    return ratios


def path_log_terms(tilt: StateTilt, paths: Paths) -> Iterator[tuple[Ints, Floats]]:
    """Input by input: entries, and what the log likelihood ratio gains from each until the next."""
    factors, choices = tables_of(tilt)
    for name, tables in factors.items():
        if paths.used(name):
            (exposed, hazards), fired = paths.exposures(name), paths.firings(name)
            at = np.append(exposed, fired)
            product = np.ones(len(at))
            for table in tables:
                product *= np.array(table.values)[paths.cells(table.variables, at)]
            terms = (product[: len(exposed)] - 1) * hazards, -np.log(product[len(exposed) :])
            yield at, np.concatenate(terms)
    for name, table in choices.items():
        if paths.used(name):
            nominal, (at, variates) = drawn_distribution(paths.inputs[name]), paths.draws(name)
            distinct = {id(each): each for each in table.values}
            numbers = {key: number for number, key in enumerate(distinct)}
            cells = paths.cells(table.variables, at, of_draws=True)
            chosen = np.array([numbers[id(each)] for each in table.values])[cells]
            each_ratio = np.zeros(len(at))
            for number, distribution in enumerate(distinct.values()):
                if distribution is not nominal and (own := chosen == number).any():
                    each_ratio[own] = log_ratios(nominal, distribution, variates[own])
            yield at, each_ratio


def corrections(mixture: MixedTilt, paths: Paths, chosen: Ints) -> Floats:
    """What turns log weights against the `chosen` components into those against the mixture."""
    ratios = np.array([path_log_ratios(tilt, paths) for tilt in mixture.components])
    own = ratios[chosen, np.arange(len(paths))]
    shares = np.log(mixture.probabilities)[:, None] + own - ratios
    return np.asarray(-np.logaddexp.reduce(shares, axis=0))
