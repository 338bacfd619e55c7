"""Numbers and timestamps from a column of a file."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from desim._errors import UsageError
from desim._types import Floats
from desim.data._clock import DAY, Moments, durations, moments
from desim.data._numbers import numbers
from desim.data._source import FilePath
from desim.data._table import Column, Where, read_table

DATE_NAMES = ("date", "day")
#: The years 2000 to 2049, as a spreadsheet numbers its days.
SERIAL_DAYS = (36_526, 54_789)


def _moments(
    columns: Sequence[Column],
    dated: bool,
    decimal: str | None,
    date_order: str | None,
    origin: str | float | None = None,
) -> Moments:
    """The moments in the first of `columns`. Clock times without dates must be of one day."""
    times, *dates = columns
    found = moments(
        times, dates[0] if dated else None, decimal=decimal, date_order=date_order, origin=origin
    )
    if dated or found.plain or found.day:
        return found
    for days in dates:
        for row, cell in enumerate(days.cells):
            if cell != days.cells[0]:
                cause = "starts a second day. Name this column as the date, or keep one day."
                raise days.error(row, cause)
    steps = np.diff(found.values)
    back = np.flatnonzero(steps < -DAY / 24)
    if not dates and len(back) and steps[back].max() < -DAY / 2:
        cause = "seems to be on the next day. Add a column of dates, or sort the rows if it is not."
        raise times.error(int(back[0]) + 1, cause)
    return found


def read_column(
    path: FilePath,
    column: str | None = None,
    *,
    where: Where | None = None,
    order_by: str | Sequence[str] = (),
    unit: str | None = None,
    missing: Literal["raise", "skip"] = "raise",
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["YMD", "DMY", "MDY"] | None = None,
) -> Floats:
    """The numbers in a column of a CSV file, or in a file of one column.

    `where` keeps the rows in which other columns have a given value, or one of a list.
    `order_by` names a column of times, or one of dates and one of clock times, and puts the rows
    in the order of `read_times`. `unit` converts lengths of time written h:mm:ss. The last four
    options are needed only where the file is ambiguous, and then the error says which.
    """
    keys = list(order_by) if isinstance(order_by, list | tuple) else [order_by]
    if len(keys) > 2:
        raise UsageError(f"order_by names times, or dates and clock times, not {order_by!r}.")
    values, *times = read_table(
        path,
        [column, *reversed(keys)],
        where=where,
        missing=missing,
        encoding=encoding,
        delimiter=delimiter,
        if_present=DATE_NAMES if len(keys) == 1 else (),
    )
    if unit is None and values.cells[0].count(":") == 2:
        cause = "is not a number. Pass unit= if it is a length of time, or use read_times."
        raise values.error(0, cause)
    result = numbers(values, decimal) if unit is None else durations(values, unit)
    if not times:
        return result
    order = _moments(times, len(keys) == 2, decimal, date_order).values
    return result[np.argsort(order, kind="stable")]


def read_times(
    path: FilePath,
    column: str | None = None,
    *,
    date: str | None = None,
    unit: str | None = None,
    origin: str | float | None = None,
    where: Where | None = None,
    missing: Literal["raise", "skip"] = "raise",
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["YMD", "DMY", "MDY"] | None = None,
) -> Floats:
    """The timestamps in a column, sorted, as times since `origin`.

    The column holds numbers, clock times, dates or both; `date` names a separate column of dates.
    Clock times and dates come in `unit`, by default seconds, since the midnight that starts the
    earliest day. `origin` moves time 0 to "first", a clock time, a date or a number.
    """
    columns = read_table(
        path,
        [column] if date is None else [column, date],
        where=where,
        missing=missing,
        encoding=encoding,
        delimiter=delimiter,
        if_present=DATE_NAMES if date is None else (),
    )
    found = _moments(columns, date is not None, decimal, date_order, origin)
    low, high = found.values.min(), found.values.max()
    if found.plain and origin is None and SERIAL_DAYS[0] <= low <= high < SERIAL_DAYS[1]:
        raise columns[0].error(
            0,
            "may be a date that a spreadsheet saved as a count of days. Save it as a date, "
            'or pass origin="first" or origin=0 to take the numbers as they are.',
        )
    times = (found.values - found.origin(origin)) / found.scale(columns[0], unit, "seconds")
    if times.min() < 0:
        cause = "comes before the origin, the model's time 0. Pass an earlier origin=."
        raise columns[0].error(int(times.argmin()), cause)
    return np.sort(times)
