"""Rate tables, wide or long, as one row for each figure with its period and its day."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from desim._errors import UsageError
from desim._types import Ints
from desim.data._calendar import holds
from desim.data._column import Column, warn
from desim.data._columns import chosen_rows
from desim.data._dates import parse_weekdays
from desim.data._header import places
from desim.data._table import Table, Where
from desim.data._texts import texts
from desim.data._totals import LABEL, holds_figures

DASH = re.compile(r"[-–—−]|\bto\b", re.IGNORECASE)
HALF = re.compile(r"\s?([ap])\.?m\.?$", re.IGNORECASE)


class Rows(NamedTuple):
    figures: Column
    #: The starts of the periods, and their ends if those are given.
    bounds: list[Column]
    days: Column | None


def _with_half(start: str, end: str) -> str:
    """The start of 9-10am or 11-1pm, with the half of the day that it leaves to its end."""
    half, hours = HALF.search(end), [re.match(r"\d\d?(?!\d)", part) for part in (start, end)]
    if not half or HALF.search(start) or not (hours[0] and hours[1]):
        return start
    afternoon = (half[1] in "pP") != (int(hours[0][0]) % 12 > int(hours[1][0]) % 12)
    return f"{start}{'pm' if afternoon else 'am'}"


def _is_range(cell: str) -> bool:
    parts = DASH.split(cell)
    return len(parts) == 2 and all(map(str.strip, parts))


def _ends_of(periods: Column) -> list[Column]:
    periods.refuse(
        np.array([not _is_range(cell) for cell in periods.cells]),
        "is not a period such as 6AM-7AM. If periods start at it, pass start=.",
    )
    pairs = [[part.strip() for part in DASH.split(cell)] for cell in periods.cells]
    starts, ends = texts(_with_half(*pair) for pair in pairs), texts(pair[1] for pair in pairs)
    return [periods.rewritten(starts), periods.rewritten(ends)]


def _bounds(periods: Column) -> list[Column]:
    return _ends_of(periods) if _is_range(periods.cells[0]) else [periods]


def stacked(columns: Sequence[Column]) -> Column:
    """The columns one below the other."""
    first, *others = dict.fromkeys(column.name for column in columns)
    return attrs.evolve(
        columns[0],
        name=f"{first} {'to' if others[1:] else 'or'} {others[-1]}" if others else first,
        lines=np.concatenate([column.lines for column in columns]),
        cells=np.concatenate([column.cells for column in columns]),
        parent=None,
    )


def _filled_with(column: Column, text: str) -> Column:
    return column.rewritten(texts([text] * len(column)))


def _headings(table: Table, known: Sequence[bool], kind: str, used: Sequence[str]) -> list[str]:
    """The `known` headings. Figures under any other, after those `used`, would be lost unseen."""
    names = table.header.names
    taken = [place for name in used for place in places(name, names)]
    for place in range(1, len(names)) if any(known) else ():
        leading = place < known.index(True) and place < max(taken, default=0)
        read = known[place] or leading or place in taken or LABEL.search(names[place])
        if not read and holds_figures(table.at(place)):
            cause = (
                f"the heading {names[place]!r} is no {kind}. Pass a list of the columns to read."
            )
            raise table.source.error(table.header.line or None, cause)
    return [name for name, each in zip(names, known, strict=True) if each]


def _day_column(table: Table, rows: Ints) -> Column | None:
    """The column that names several days of the week, if there is one."""
    named = (column.take(rows) for column in table if holds(column) == "weekdays")
    return next((column for column in named if len(set(column.cells)) > 1), None)


def _by_days(figures: Sequence[Column], bounds: list[Column]) -> Rows:
    """Each column is a day: the one that it names, or else the one after the last."""
    names = [column.name for column in figures]
    if not np.isfinite(weekdays := parse_weekdays(names)).all():
        if (misplaced := np.abs(weekdays - np.arange(len(names))) > 0).any():
            cause = (
                f"not all columns name a weekday, so they count as days in turn, and "
                f"{names[misplaced.argmax()]!r} is day {misplaced.argmax() + 1}. For a week, list "
                "seven columns from Monday on; one may stand for several days."
            )
            warn(figures[0].source.error(None, cause))
        names = [str(place) for place in range(len(figures))]
    days = [_filled_with(column, name) for column, name in zip(figures, names, strict=True)]
    return Rows(stacked(figures), [stacked([each] * len(days)) for each in bounds], stacked(days))


def _by_periods(figures: Sequence[Column], days: Column | None, line: int) -> Rows:
    """Each column is the period that it names."""
    periods = stacked([_filled_with(column, column.name) for column in figures])
    periods = attrs.evolve(periods, name="", lines=np.full(len(periods), line))
    return Rows(stacked(figures), _bounds(periods), days and stacked([days] * len(figures)))


def rows_of(
    table: Table,
    names: list[str],
    *,
    period: str | None,
    start: str | None,
    end: str | None,
    day: str | None,
    where: Where | None,
    totals: str | None,
) -> Rows:
    """The figures in the columns `names`, or under the headings that are days or periods."""
    headings, one = table.header.names, len(names) == 1
    keys = [name for name in (start or period, end) if name]
    if not keys and places("period", headings):
        keys = ["period"]
    across = not keys and not one and any(name[:1].isdigit() for name in names or headings)
    used = [*keys, *filter(None, [day]), *(where or ())]
    if across:
        names = names or _headings(table, [name[:1].isdigit() for name in headings], "period", used)
    elif not one:
        names = names or _headings(table, (parse_weekdays(headings) >= 0).tolist(), "weekday", used)
        keys = keys or [name for name in headings[:1] if not places(name, names)]
    if not names:
        cause = "name the column of rates, as no heading is a day of the week or a period."
        raise table.source.error(table.header.line or None, cause)
    columns = [table[name] for name in [*names, *keys, *filter(None, [day])]]
    rows = chosen_rows(table, columns, where, None, totals)
    figures, bounds = ([table[name].take(rows) for name in some] for some in (names, keys))
    days = table[day].take(rows) if day else None
    if days is None and (across or (one and (not bounds or len(set(bounds[0].cells)) < len(rows)))):
        days = _day_column(table, rows)
    if across:
        return _by_periods(figures, days, table.header.line)
    if not bounds and (days or not one):
        if days is not None:
            cause = "comes twice. Name the column of periods, or keep one week with where=."
            days.refuse(pd.Index(days.cells).duplicated(), cause)
        bounds = [_filled_with(figures[0], "0:00"), _filled_with(figures[0], "24:00")]
    elif not start:
        periods = bounds[0] if bounds else table["period"]
        bounds = _ends_of(periods) if period or one else _bounds(periods)
    if one:
        return Rows(figures[0], bounds, days)
    if days is not None:
        raise UsageError("The days stand in one column, day=, or in several columns, not in both.")
    return _by_days(figures, bounds)
