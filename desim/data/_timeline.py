"""What the rest of a table shows about a column of times."""

import contextlib
import re

import numpy as np
import pandas as pd

from desim._errors import UsageError
from desim._types import Floats, Ints
from desim.data._calendar import any_order, holds
from desim.data._clock import Formats, Moments, moments
from desim.data._column import Column, warn
from desim.data._header import places
from desim.data._stamps import DAY, HOUR
from desim.data._table import Table, Where
from desim.data._texts import Mask

DATE_NAMES = ("date", "day")
ENGLISH_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
MONTH = re.compile(rf"0?[1-9]|1[0-2]|{ENGLISH_MONTH}", re.I)
MONTH_NAME = re.compile(r"(.*[^a-z])?(month|monat|mois|m[eê]se?|maand)([^a-z].*)?", re.I)
#: 1. März 2024, 1/3, Mar 1 and 1-Mar.
LIKE_A_DAY = re.compile(
    rf"\d\d?\W+\D{{3,}}\d{{4}}|\d\d?/\d\d?|{ENGLISH_MONTH}\W+\d\d?|\d\d?\W+{ENGLISH_MONTH}", re.I
)
NAME_THE_DATE = "date={!r}, or date=False if the times are all of one day"
#: The years 2000 to 2049, as a spreadsheet numbers its days.
SERIAL_DAYS = (36_526, 54_789)
#: How many rows are enough to see how two columns are related.
GLANCE = 1000


def _named_as_day(column: Column) -> bool:
    return any(places(name, [column.name]) for name in DATE_NAMES)


def holds_days(column: Column) -> bool:
    return _named_as_day(column) or holds(column) in ("timestamps", "dates", "weekdays")


def by_day(table: Table, where: Where | None, date: str | bool | None) -> Where:
    """Those entries of `where` that choose days."""
    chosen = table[date] if isinstance(date, str) else None
    entries = (where or {}).items()
    return {k: v for k, v in entries if table[k] is chosen or holds_days(table[k])}


def _second_day(column: Column, back: Mask) -> int:
    """Where a column that is not read as days seems to name a second one, or 0.

    It is written like a date, or has a figure that changes wherever the clock goes `back`.
    """
    dated = bool(column.sample) and all(map(LIKE_A_DAY.fullmatch, column.sample))
    if not (dated or (back.any() and all(re.search(r"\d", cell) for cell in column.sample))):
        return 0
    steps = np.diff(pd.factorize(column.cells)[0])
    if dated:
        return int(np.append(0, steps).argmax())
    in_runs = steps.min() == 0 and steps[back].all()
    return int(back.argmax()) + 1 if in_runs else 0


def check_one_day(table: Table, rows: Ints, times: Column, found: Moments, remedy: str) -> None:
    """Clock times without dates must be of one day. `remedy` says how to name a column of days."""
    steps = np.diff(found.values)
    back, one_day = steps < -HOUR, False
    for whole in table:
        column = whole.take(rows)
        if holds_days(whole):
            days = pd.factorize(column.stamps.dates[column.stamps.codes[~column.blank]])[0]
            if not days.any():
                one_day = True
                continue
            doubt = column.take(np.flatnonzero(~column.blank)).error(
                (days == 1).argmax(),
                f"starts a second day. Pass {remedy.format(column.name)}.",
            )
            # Times in order beside dates out of order, such as birthdays, may well be of one day.
            stamps = column.stamps
            ordered = np.all(np.diff(any_order(stamps.dates)[stamps.codes]) >= 0)
            if _named_as_day(whole) or back.any() or ordered or holds(whole) == "weekdays":
                raise doubt
            warn(doubt)
        elif whole is not times.whole and (row := _second_day(column, back)):
            warn(column.error(row, f"may name a second day. Pass {remedy.format(column.name)}."))
    if not one_day and back.any() and steps[back].max() < -DAY / 2:
        cause = "seems to be on the next day. Add a column of dates, or sort the rows if it is not."
        raise times.error(back.argmax() + 1, cause)


def _holds_months(column: Column, days: Floats) -> bool:
    """Whether the column names several months, to which these days of the month belong."""
    codes, names = pd.factorize(column.cells)
    if len(names) < 2 or not all(map(MONTH.fullmatch, names)):
        return False
    if MONTH_NAME.fullmatch(column.name) or not all(map(str.isdigit, names)):
        return True
    turns, back = np.diff(codes) != 0, np.diff(days) < -14
    short = np.isin(names.astype(np.int64), (2, 4, 6, 9, 11))[codes]
    # In a log in no order, the short months show by lacking the many rows of a 31st.
    lacking = short.mean() * np.sum(days == 31) > 10 and days[short].max() < 31
    return bool(lacking or np.array_equal(turns, back))


def check_days(table: Table, rows: Ints, days: Column, found: Moments) -> None:
    """Days of the week place a row only in a log of one week, and so with days of the month."""
    if found.days is None:
        return
    numbers = found.days.numbers
    if found.days.kind == "weekdays":
        cause = "goes back in the week, so its own week is unknown. Use a column of dates."
        days.refuse(np.diff(numbers, prepend=0) < 0, cause)
    elif found.days.kind == "counts" and 1 <= numbers.min() <= numbers.max() <= 31:
        for column in table:
            if column is not days.whole and _holds_months(column.take(rows), numbers):
                cause = (
                    f"seems to be a day of the month in column {column.name!r}, so several months "
                    "fold into one. Give date= the three columns of year, month and day."
                )
                warn(days.error(0, cause))


def check_no_serial_days(column: Column, found: Moments, remedy: str) -> None:
    if found.plain and SERIAL_DAYS[0] <= found.values.min() <= found.values.max() < SERIAL_DAYS[1]:
        raise column.error(
            0,
            "may be a date that a spreadsheet saved as a count of days. Save it as a date, "
            f"or pass {remedy} to take the numbers as they are.",
        )


def earlier_partner(
    table: Table, rows: Ints, times: Column, dates: Column | None, found: Moments, formats: Formats
) -> str | None:
    """A column of starts for which `times` holds the ends, if sorting each would part the pairs."""
    kind, some = holds(times.whole), np.sort(np.argsort(found.values, kind="stable")[:GLANCE])
    for other in table if kind in ("timestamps", "clock times") else ():
        if other is times.whole or holds(other) != kind:
            continue
        with contextlib.suppress(UsageError):
            starts, ends = other.take(rows[some]), times.take(some)
            both = np.flatnonzero(~starts.blank)
            if len(both) < 2:
                continue
            pair = [column.take(both) for column in (starts, ends)]
            days = dates and dates.take(some[both])
            context = [date for column in pair for date in column.stamps.dates]
            first, last = (moments(each, days, formats, context=context).values for each in pair)
            spans = last - first
            # Lengths of time look like clock times, but lie hours away from them.
            spread = min(np.ptp(first % DAY), np.ptp(last % DAY))
            near = kind == "timestamps" or np.median(spans) < spread
            crossed = np.any(np.diff(last[np.lexsort((last, first))]) < 0)
            if near and spans.min() >= 0 and (crossed or last.min() // DAY > first.min() // DAY):
                return other.name
    return None
