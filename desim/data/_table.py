"""A table's columns as text, and the choice of rows."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias

import attrs
import numpy as np
import pandas as pd

from desim._errors import UsageError, unknown_name
from desim._types import Ints
from desim.data._column import Column
from desim.data._header import Header, folded, place_of
from desim.data._source import Source
from desim.data._texts import Mask, Texts
from desim.data._workbook import cell_text

Where: TypeAlias = Mapping[str, str | float | Iterable[str | float]]

NUMERAL = re.compile(r"[-+]?\d+([.,]\d+)?")


def filter_names(where: Where | None) -> list[str]:
    if where is not None and not isinstance(where, Mapping):
        raise UsageError(f'where must be a dict such as {{"outcome": "served"}}, not {where!r}.')
    return list(where or ())


def date_names(date: object) -> list[str]:
    """The columns that the option `date` names."""
    return list(date) if isinstance(date, list | tuple) else [date] if date else []  # type: ignore[list-item]


def _label(value: object) -> str:
    return folded(cell_text(value, ".")).rstrip(".")


def _matching(column: Column, wanted: object) -> Mask:
    """Text matches in any case, and a number however it is written."""
    codes, cells = pd.factorize(column.cells)
    labels = np.array([_label(cell) for cell in cells], dtype=object)
    numbers = np.array(
        [c.replace(",", ".") if NUMERAL.fullmatch(c) else "nan" for c in cells], float
    )
    hits = np.zeros(len(cells), dtype=bool)
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    for value in wanted if several else [wanted]:  # type: ignore[attr-defined]
        found = labels == _label(value)
        if isinstance(value, int | float | np.number):
            found |= numbers == value
        # A value that no row has is most likely misspelt, and would lose rows unseen.
        if not found.any():
            known = [cell[:40] for cell in cells[:100]]
            cause = unknown_name("value", value, known, f"column {column.name!r}")
            raise column.source.error(None, f"{cause}{column.source.encoding_hint}")
        hits |= found
    return hits[codes]


@attrs.frozen(eq=False, repr=False)
class Table:
    source: Source
    header: Header
    lines: Ints
    #: Gives a column's cells, which are made only when they are needed.
    _cells_of: Callable[[int], Texts]
    _made: dict[int, Column] = attrs.field(factory=dict, init=False)

    @classmethod
    def of(
        cls, source: Source, header: Header, lines: Ints, cells_of: Callable[[int], Texts]
    ) -> "Table":
        """The table without its empty rows, and without repeats of its header."""
        table = cls(source._replace(text=""), header, lines, cells_of)
        kept = np.ones(len(lines), dtype=bool)
        for pattern in ([""] * len(header.names), header.names):
            alike = np.arange(len(lines))
            for place, text in enumerate(pattern):
                alike = alike[table.at(place).cells[alike] == text] if len(alike) else alike
            kept[alike] = False
        return table.only(kept)

    def only(self, rows: Mask) -> "Table":
        """The table as if it had no other rows."""
        if not rows.any():
            raise self.source.error(None, "no row has a value.")
        if rows.all():
            return self
        return Table(self.source, self.header, self.lines[rows], lambda at: self.at(at).cells[rows])

    def with_date(self, parts: Sequence[str]) -> "tuple[Table, str]":
        """The table with one more column, which joins those of year, month and day; its name."""
        if not isinstance(parts, list | tuple) or len(parts) != 3:
            raise UsageError(f"date names one column, or a year, a month and a day, not {parts!r}.")
        year, month, day = (self[name] for name in parts)
        dates = year.cells + "-" + month.cells + "-" + day.cells
        dates[year.blank | month.blank | day.blank] = ""
        names = [*self.header.names, f"{year.name}-{month.name}-{day.name}"]
        return self.with_cells({len(names) - 1: dates}, names), names[-1]

    def with_cells(self, changed: Mapping[int, Texts], names: list[str]) -> "Table":
        def cells_of(place: int) -> Texts:
            return changed[place] if place in changed else self.at(place).cells

        return Table(self.source, self.header._replace(names=names), self.lines, cells_of)

    def __len__(self) -> int:
        return len(self.lines)

    def at(self, place: int) -> Column:
        if place not in self._made:
            name, commas = self.header.names[place], self.header.delimiter == ","
            self._made[place] = Column(self.source, name, self.lines, self._cells_of(place), commas)
        return self._made[place]

    def __getitem__(self, name: str | None) -> Column:
        """The column of this name, or for None the only one."""
        if name is not None:
            return self.at(place_of(name, self.header, self.source))
        if len(self.header.names) > 1:
            raise self.source.error(None, "it has several columns: name the one to read.")
        return self.at(0)

    def __iter__(self) -> Iterator[Column]:
        return map(self.at, range(len(self.header.names)))

    def matching(self, where: Where | None) -> Mask:
        """Which rows match every entry."""
        rows = np.ones(len(self), dtype=bool)
        for name in filter_names(where):
            rows &= _matching(self[name], (where or {})[name])
        return rows
