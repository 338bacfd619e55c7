"""The changes of measure that a run can follow."""

import re
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import Any, TypeAlias

import attrs

from desim._display import html_table, text_table
from desim._distributions.base import Distribution
from desim._distributions.from_scipy import as_distribution
from desim._errors import UsageError, integer, real

#: A distribution chosen anew for each draw, from the latest plain draws and levels by name.
Rule: TypeAlias = Callable[[Mapping[str, Any]], Any]


def _edges(edges: Iterable[float]) -> tuple[float, ...]:
    return tuple(real("Each edge", edge) for edge in edges)


def _hazards(hazards: Mapping[str, Iterable[float]]) -> dict[str, tuple[float, ...]]:
    return {
        name: tuple(real(f"Each hazard factor of {name}", factor, above=0) for factor in factors)
        for name, factors in hazards.items()
    }


def _laws(laws: Mapping[str, Iterable[Any]]) -> dict[str, tuple[Distribution, ...]]:
    return {
        name: tuple(
            as_distribution(distribution, f"Each distribution of {name}")
            for distribution in by_band
        )
        for name, by_band in laws.items()
    }


def briefly(distribution: Distribution) -> str:
    return re.sub(r"\d+\.\d{4,}", lambda number: f"{float(number[0]):.4g}", repr(distribution))


@attrs.frozen(kw_only=True)
class LevelTilt:
    """A tilt (a change of measure) that follows one observed level.

    Parameters
    ----------
    name
        The level.
    edges
        They cut it into bands. Band k holds the values from `edges[k - 1]` up to but not
        including `edges[k]`.
    hazards
        By input, a factor for each band. It multiplies the hazard of each running delay.
    laws
        By input, a distribution for each band, from which plain draws and discrete delays come.
    start
        The band in which the level counts until it is first observed.
    limit
        After so many tilted draws and delays a replication goes on untilted, so that a tilt cannot
        keep it from ending.

    Examples
    --------
    >>> print(LevelTilt(name="length", edges=[1], hazards={"arrival": [1.5, 2.0]}))
    length from  arrival hazard
    -inf                    1.5
    1                         2
    """

    name: str
    edges: tuple[float, ...] = attrs.field(converter=_edges)
    hazards: dict[str, tuple[float, ...]] = attrs.field(factory=dict, converter=_hazards)
    laws: dict[str, tuple[Distribution, ...]] = attrs.field(factory=dict, converter=_laws)
    start: int = 0
    limit: int = 1_000_000

    def __attrs_post_init__(self) -> None:
        if any(low >= high for low, high in pairwise(self.edges)):
            raise UsageError(f"edges must increase, not {self.edges}.")
        bands = len(self.edges) + 1
        for name, by_band in (*self.hazards.items(), *self.laws.items()):
            if len(by_band) != bands:
                raise UsageError(
                    f"The edges make {bands} bands, but {name} is given for {len(by_band)}."
                )
        integer("limit", self.limit, least=0)
        if integer("start", self.start, least=0) >= bands:
            raise UsageError(f"start must be a band from 0 to {bands - 1}, not {self.start}.")

    def _table(self) -> tuple[list[str], list[list[str]]]:
        header = [f"{self.name} from", *(f"{name} hazard" for name in self.hazards), *self.laws]
        rows = [
            [
                f"{low:g}",
                *(f"{factors[band]:.3g}" for factors in self.hazards.values()),
                *(briefly(laws[band]) for laws in self.laws.values()),
            ]
            for band, low in enumerate((float("-inf"), *self.edges))
        ]
        return header, rows

    def __str__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())


#: By input: a distribution, a sequence of them for a field that holds several, or a `Rule`.
FixedTilt: TypeAlias = Mapping[str, Any]
