"""Numbers and timestamps from one column of a table."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from desim._errors import UsageError
from desim._types import Floats, Ints
from desim.data import _timeline
from desim.data._clock import (
    DateOrder,
    Formats,
    Moments,
    TimeFormat,
    are_lengths,
    lengths,
    moments,
    names_a_day,
)
from desim.data._column import Column, choice, warn
from desim.data._loading import Data, load_table
from desim.data._table import Table, Where, date_names, filter_names
from desim.data._totals import without_totals


def chosen_rows(
    table: Table,
    columns: Sequence[Column],
    where: Where | None,
    missing: str | None,
    totals: str | None,
) -> Ints:
    """The rows that meet `where`, and have a value in all `columns`. The first is measured."""
    rows = without_totals(table, columns[:1], table.matching(where), totals)
    for column in columns:
        if missing != "skip":
            remedy = ', or pass missing="skip" to drop such rows' if missing else ""
            column.refuse(
                column.blank & rows, f"is no value. Fill it in, or delete the row{remedy}."
            )
        rows = rows & ~column.blank
    if not rows.any():
        raise table.source.error(None, f"no row has a value{' and meets where=' if where else ''}.")
    return np.flatnonzero(rows)


def _wanted(names: Sequence[str | None], where: Where | None) -> list[str] | None:
    """The columns that the header must name. None asks for a table of one column."""
    wanted: list[Any] = [*names, *filter_names(where)]
    return None if wanted == [None] else wanted


def _moments(
    table: Table,
    rows: Ints,
    times: Column,
    dates: Column | None,
    formats: Formats,
    *,
    fixed: bool = False,
    remedy: str | None,
) -> Moments:
    found = moments(times, dates, formats, fixed=fixed)
    _timeline.check_days(table, rows, dates or times, found)
    if remedy and found.days and found.days.kind == "none":
        _timeline.check_one_day(table, rows, times, found, remedy)
    return found


def read_column(
    path: Data,
    column: str | None = None,
    *,
    where: Where | None = None,
    order_by: str | Sequence[str] = (),
    unit: str | None = None,
    missing: Literal["raise", "skip"] = "raise",
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: DateOrder | None = None,
    time_format: TimeFormat | Mapping[str, TimeFormat] | None = None,
    totals: Literal["skip", "keep"] | None = None,
    sheet: str | None = None,
) -> Floats:
    """The numbers in a column of a table.

    Parameters
    ----------
    path : str, path or DataFrame
        A CSV file, which may be gzipped, a workbook or a pandas DataFrame.
    column : str, optional
        Its name in the header. A table of one column needs none.
    where : dict, optional
        Keeps the rows in which each of these columns has the value, or one of a list.
    order_by : str or two str, optional
        A column of times, or one of dates and one of clock times, by which to sort the rows.
    unit : {"seconds", "minutes", "hours", "days"}, optional
        Reads lengths of time such as 0:04:35, and gives them in this unit.
    missing : {"raise", "skip"}
        What to do with a row that has no value.
    encoding, delimiter, decimal, date_order, time_format, totals, sheet : optional
        As for `read_log`. They are needed only where the file is ambiguous.

    Returns
    -------
    ndarray
        One number a row, by default in the file's order.

    Examples
    --------
    >>> import pandas as pd
    >>> calls = pd.DataFrame({"talk": ["0:04:30", "0:01:00"], "outcome": ["served", "lost"]})
    >>> read_column(calls, "talk", unit="minutes", where={"outcome": "served"})
    array([4.5])
    """
    choice("missing", missing, ("raise", "skip"))
    formats = Formats(decimal, date_order, time_format)
    keys = list(order_by) if isinstance(order_by, list | tuple) else [order_by]
    if len(keys) > 2:
        raise UsageError(f"order_by names times, or dates and clock times, not {order_by!r}.")
    names = [column, *reversed(keys)]
    table = load_table(
        path, _wanted(names, where), formats, sheet=sheet, encoding=encoding, delimiter=delimiter
    )
    rows = chosen_rows(table, [table[name] for name in names], where, missing, totals)
    values, *times = (table[name].take(rows) for name in names)
    if unit is None and are_lengths(values, formats.own(values) if times else formats.of(values)):
        cause = "is not a number. If it is a length of time, pass unit= to say in what to give it."
        if not are_lengths(values):
            cause = "is a plain number, but time_format= says that it is a time."
        raise values.error(0, cause)
    result = values.numbers(decimal) if unit is None else lengths(values, unit, formats)
    if not times:
        return result
    dates = times[1] if times[1:] else None
    remedy = "order_by=[{!r}, ...], or keep one day"
    order = _moments(table, rows, times[0], dates, formats, remedy=remedy).values
    return result[np.argsort(order, kind="stable")]


def _check_clock(
    table: Table, scope: Ints, times: Column, dates: Column | None, formats: Formats
) -> None:
    """Warns if the chosen rows start on a later day than the others in `scope`."""
    days = (dates or times).whole.take(scope)
    some = np.flatnonzero(~days.blank)
    with contextlib.suppress(UsageError):
        context = [date for date in days.take(some).stamps.dates if date]
        found = moments(times, dates, formats, context=context).days
        if found and (later := found.numbers.min() - found.first):
            warn(
                table.source.error(
                    None,
                    f"the chosen rows start {later:g} day(s) after the others, and time 0 is their "
                    "own first midnight. To keep classes on one clock, pass origin=, or use "
                    f"read_log(...).where(...).times({times.name!r}).",
                )
            )


def read_times(
    path: Data,
    column: str | None = None,
    *,
    date: str | Sequence[str] | Literal[False] | None = None,
    unit: str | None = None,
    origin: str | float | None = None,
    where: Where | None = None,
    missing: Literal["raise", "skip"] = "raise",
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: DateOrder | None = None,
    time_format: TimeFormat | Mapping[str, TimeFormat] | None = None,
    totals: Literal["skip", "keep"] | None = None,
    sheet: str | None = None,
) -> Floats:
    """The timestamps in a column, sorted, as times since `origin`.

    Each call sorts its own column and finds its own time 0. For starts and ends, or for several
    classes of rows, use `read_log`.

    Parameters
    ----------
    path : str, path or DataFrame
        A CSV file, which may be gzipped, a workbook or a pandas DataFrame.
    column : str, optional
        It holds numbers, clock times, dates or both. A table of one column needs no name.
    date : str, three str or False, optional
        The column of days to which clock times belong, or the columns of year, month and day.
        False says that all clock times are of one day.
    unit : {"seconds", "minutes", "hours", "days"}, optional
        That of the result, by default seconds. Plain numbers keep their own.
    origin : str or float, optional
        Time 0: "first", a clock time, a weekday, a date or a number. By default it is the
        midnight that starts the earliest day.
    where : dict, optional
        Keeps the rows in which each of these columns has the value, or one of a list.
    missing : {"raise", "skip"}
        What to do with a row that has no value.
    encoding, delimiter, decimal, date_order, time_format, totals, sheet : optional
        As for `read_log`. They are needed only where the file is ambiguous.

    Returns
    -------
    ndarray
        The times, in ascending order.

    Examples
    --------
    >>> import pandas as pd
    >>> read_times(pd.Series(["9:30", "8:15"]), unit="minutes", origin="8:00")
    array([15., 90.])
    """
    choice("missing", missing, ("raise", "skip"))
    formats = Formats(decimal, date_order, time_format)
    names = [column, *date_names(date)]
    table = load_table(
        path, _wanted(names, where), formats, sheet=sheet, encoding=encoding, delimiter=delimiter
    )
    rows = chosen_rows(table, [table[name] for name in names], where, missing, totals)
    if not (date is None or date is False or isinstance(date, str)):
        table, date = table.with_date(date)
    times, dates = table[column].take(rows), table[date].take(rows) if date else None
    remedy = None if date is False else _timeline.NAME_THE_DATE
    found = _moments(table, rows, times, dates, formats, fixed=names_a_day(origin), remedy=remedy)
    if origin is None and formats.of(times) != "number":
        _timeline.check_no_serial_days(times, found, 'origin="first" or origin=0')
    result = (found.values - found.origin(origin)) / found.scale(times, unit, "seconds")
    times.refuse(
        result < 0, "comes before the origin, the model's time 0. Pass an earlier origin=."
    )
    if where and not found.plain and origin != "first" and not names_a_day(origin):
        scope = np.flatnonzero(table.matching(_timeline.by_day(table, where, date)))
        _check_clock(table, scope, times, dates, formats)
    if not found.plain and (
        start := _timeline.earlier_partner(table, rows, times, dates, found, formats)
    ):
        cause = (
            f"read_times sorts column {times.name!r} and finds its own time 0, so its times do not "
            f"pair up with those of {start!r}. read_log(...) keeps rows together: it has "
            f".durations({start!r}, {times.name!r}) and .times({times.name!r})."
        )
        warn(table.source.error(None, cause))
    return np.sort(result)
