"""The changes of measure that a run can follow."""

from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import Any, TypeAlias

import attrs

from desim._display import html_table, text_table
from desim._distributions.base import Distribution
from desim._distributions.from_scipy import as_distribution
from desim._errors import UsageError, integer, real

#: A law chosen anew for each draw, from the latest plain draws and observed levels by name.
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
            as_distribution(distribution, f"Each law of {name}") for distribution in by_band
        )
        for name, by_band in laws.items()
    }


@attrs.frozen(kw_only=True)
class LevelTilt:
    """A tilt that follows the observed level `name`, which `edges` cut into bands.

    Band k holds the values from `edges[k - 1]` up to but not including `edges[k]`, and the level
    counts as in band `start` until it is first observed. In band k, the hazard of each running
    delay of an input is multiplied by `hazards[input][k]`, and a plain draw or a discrete delay
    comes from `laws[input][k]`. After `limit` tilted draws and delays, a replication goes on
    untilted, so that a tilt cannot keep it from ending.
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
                *(repr(laws[band]) for laws in self.laws.values()),
            ]
            for band, low in enumerate((float("-inf"), *self.edges))
        ]
        return header, rows

    def __str__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())


#: By input: a law, a sequence of laws for a field that holds several, or a `Rule`.
FixedTilt: TypeAlias = Mapping[str, Any]
