"""Tilts that follow whatever desim can see of a replication's state."""

import html
import math
from functools import cached_property
from operator import mul
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np

from desim._distributions.base import Distribution
from desim._sampling.tilts import LevelTilt, briefly
from desim._types import Floats, Ints, as_tuple

Kind: TypeAlias = Literal["level", "running", "drawn", "time"]


@attrs.frozen
class StateVariable:
    """An observed level, the running delays or the draws so far of some inputs, or the time.

    `edges` cut it into bands, as in a `LevelTilt`. The time is read only when something happens.
    """

    kind: Kind
    names: tuple[str, ...] = attrs.field(converter=as_tuple)
    edges: tuple[float, ...] = attrs.field(converter=as_tuple)
    #: The band of a level that has not been observed yet.
    start: int = 0
    #: 1 for its highest band so far, -1 for its lowest, and 0 for its present one.
    extreme: int = 0

    @property
    def bands(self) -> int:
        return len(self.edges) + 1

    def __str__(self) -> str:
        names = " or ".join(self.names)
        subject = {
            "level": names,
            "running": f"running delays of {names}",
            "drawn": f"earlier draws of {names}",
            "time": "time",
        }[self.kind]
        highest = "highest" if self.kind == "level" else "most"
        return (subject, f"{highest} {subject} so far", f"lowest {subject} so far")[self.extreme]

    def band_in_words(self, band: int) -> str:
        edges = self.edges
        if band:
            return f"{edges[band - 1]:.3g}{' or more' * (band == len(edges))}"
        # A first edge a hair above 0 sets that value apart.
        is_zero = len(edges) > 1 and 0 < edges[0] < 1e-5 * edges[1]
        return "0" if is_zero else f"below {edges[0]:.3g}"


@attrs.frozen
class Table:
    """A value for each cell that the bands of `variables` make. The last varies fastest."""

    variables: tuple[StateVariable, ...] = attrs.field(converter=as_tuple)
    values: tuple[Any, ...] = attrs.field(converter=as_tuple)

    @property
    def strides(self) -> list[int]:
        sizes = [variable.bands for variable in self.variables]
        return [math.prod(sizes[k + 1 :]) for k in range(len(sizes))]

    @cached_property
    def factors(self) -> Floats:
        return np.array(self.values)

    @cached_property
    def distinct(self) -> tuple[list[Any], Ints]:
        """Its distributions once each, and which of them each cell has."""
        each = {id(value): value for value in self.values}
        numbers = {key: number for number, key in enumerate(each)}
        return list(each.values()), np.array([numbers[id(value)] for value in self.values])

    def in_words(self) -> str:
        """Its values at the ends of the last variable, and at the turn between them if any."""
        if not self.variables or len({_shown(value) for value in self.values}) == 1:
            return _shown(self.values[0])
        first, *rest = self.variables
        are_factors = type(self.values[0]) is float
        if are_factors and rest and (first.bands > 2 or len(rest) > 1):
            span = f"{_shown(min(self.values))} to {max(self.values):.3g}"
            return f"{span}, by {', '.join(map(str, self.variables[:-1]))} and {rest[-1]}"
        parts = [
            Table(rest, self.values[start : start + self.strides[0]]).in_words()
            for start in range(0, len(self.values), self.strides[0])
        ]
        bands = {0, first.bands - 1}
        if not rest and are_factors:
            bands |= {self.values.index(extreme(self.values)) for extreme in (min, max)}
        elif first.bands > 2:
            bands |= {1, first.bands // 2}
        phrases = []
        for band, earlier in zip(sorted(bands), [None, *sorted(bands)], strict=False):
            if earlier is None or parts[band] != parts[earlier]:
                where = first.band_in_words(band)
                if rest:
                    phrases.append(f"{parts[band]}, while {first} is {where}")
                else:
                    phrases.append(f"{parts[band]} {'at' if band else f'with {first}'} {where}")
        return ("; " if rest else ", ").join(phrases)


def _shown(value: Any) -> str:
    return f"× {value:.3g}" if type(value) is float else briefly(value)


def _lists(tables: dict[str, Any]) -> dict[str, tuple[Table, ...]]:
    return {name: tuple(each) for name, each in tables.items()}


@attrs.frozen(kw_only=True)
class StateTilt(LevelTilt):
    """A `LevelTilt` that follows further variables too. Tuning makes these.

    Each of an input's `factors` multiplies its hazard again, and its table in `choices` takes the
    place of its `laws`. Every input counts towards `limit`, tilted or not, so that a replication
    run under one such tilt can be weighed under another.
    """

    factors: dict[str, tuple[Table, ...]] = attrs.field(factory=dict, converter=_lists)
    choices: dict[str, Table] = attrs.field(factory=dict)
    #: The inputs whose delays are drawn whole as they start, like plain draws.
    whole: tuple[str, ...] = attrs.field(default=(), converter=as_tuple)

    def __getitem__(self, name: str) -> Distribution:
        """An input's distribution at the start, as a tilt that follows no state would give it."""
        table = tables_of(self)[1][name]
        starts = (variable.start for variable in table.variables)
        return table.values[sum(map(mul, starts, table.strides))]  # type: ignore[no-any-return]

    def __str__(self) -> str:
        factors, choices = tables_of(self)
        lines = [
            f"{name}: hazard {'also ' * (k > 0)}{table.in_words()}"
            for name, tables in factors.items()
            for k, table in enumerate(tables)
        ]
        lines += [f"{name}: {table.in_words()}" for name, table in choices.items()]
        return "\n".join(lines) or "No input is tilted."

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def tables_of(tilt: LevelTilt) -> tuple[dict[str, tuple[Table, ...]], dict[str, Table]]:
    """By input: the tables whose product multiplies its hazard, and that of its distributions."""
    level = (StateVariable("level", (tilt.name,), tilt.edges, tilt.start),) if tilt.edges else ()
    factors: dict[str, tuple[Table, ...]] = {
        name: (Table(level, values),) for name, values in tilt.hazards.items()
    }
    choices = {name: Table(level, values) for name, values in tilt.laws.items()}
    if isinstance(tilt, StateTilt):
        factors |= {name: (*factors.get(name, ()), *more) for name, more in tilt.factors.items()}
        choices |= tilt.choices
    return factors, choices
