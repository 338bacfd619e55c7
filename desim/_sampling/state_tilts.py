"""Tilts that follow whatever desim can see of a replication's state."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any, Literal, TypeAlias

import attrs

from desim._display import html_table, text_table
from desim._sampling.tilts import LevelTilt

Kind: TypeAlias = Literal["level", "running", "drawn", "time"]


@attrs.frozen
class StateVariable:
    """An observed level, the running delays or the draws so far of some inputs, or the time.

    `edges` cut it into bands, as in a `LevelTilt`. The time is read only when something happens.
    """

    kind: Kind
    names: tuple[str, ...] = attrs.field(converter=tuple)
    edges: tuple[float, ...] = attrs.field(converter=tuple)
    #: The band of a level that has not been observed yet.
    start: int = 0

    @property
    def bands(self) -> int:
        return len(self.edges) + 1

    def __str__(self) -> str:
        names = " or ".join(self.names)
        return {
            "level": names,
            "running": f"running delays of {names}",
            "drawn": f"earlier draws of {names}",
            "time": "time",
        }[self.kind]


@attrs.frozen
class Table:
    """A value for each cell that the bands of `variables` make. The last varies fastest."""

    variables: tuple[StateVariable, ...] = attrs.field(converter=tuple)
    values: tuple[Any, ...] = attrs.field(converter=tuple)

    @property
    def strides(self) -> list[int]:
        sizes = [variable.bands for variable in self.variables]
        return [math.prod(sizes[k + 1 :]) for k in range(len(sizes))]

    def _table(self, title: str) -> tuple[list[str], list[list[str]]]:
        lows = product(*((-math.inf, *variable.edges) for variable in self.variables))
        rows: list[list[str]] = []
        for low, value in zip(lows, self.values, strict=True):
            row = [
                *(f"{x:g}" for x in low),
                f"{value:.3g}" if type(value) is float else repr(value),
            ]
            if not rows or (row[:-2], row[-1]) != (rows[-1][:-2], rows[-1][-1]):
                rows.append(row)
        return [*(f"{variable} from" for variable in self.variables), title], rows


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

    def _tables(self) -> Iterator[tuple[list[str], list[list[str]]]]:
        if self.hazards or self.laws:
            yield self._table()
        for name, tables in self.factors.items():
            yield from (table._table(f"{name} hazard times") for table in tables)
        yield from (table._table(name) for name, table in self.choices.items())

    def __str__(self) -> str:
        return "\n".join(text_table(*table) for table in self._tables()) or "No input is tilted."

    def _repr_html_(self) -> str:
        return "".join(html_table(*table) for table in self._tables())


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
