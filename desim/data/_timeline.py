"""What the rest of a table shows about a column of times."""

import contextlib

import numpy as np
import pandas as pd

from desim._errors import UsageError
from desim._types import Ints
from desim.data._calendar import any_order, holds
from desim.data._clock import Formats, Moments, moments
from desim.data._column import Column, warn
from desim.data._header import places
from desim.data._numbers import parse_numbers
from desim.data._stamps import DAY, HOUR
from desim.data._table import Table, Where

DATE_NAMES = ("date", "day")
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
        elif back.any() and all(map(str.isdigit, column.sample)):
            changes = column.cells[1:] != column.cells[:-1]
            rising = np.all(np.diff(parse_numbers(column.cells, ".")) >= 0)
            if rising and changes[back].all() and not changes.all():
                warn(
                    column.error(
                        back.argmax() + 1,
                        f"may number a second day, as the clock starts again there. Pass "
                        f"{remedy.format(column.name)}.",
                    )
                )
    if not one_day and back.any() and steps[back].max() < -DAY / 2:
        cause = "seems to be on the next day. Add a column of dates, or sort the rows if it is not."
        raise times.error(back.argmax() + 1, cause)


def check_weekdays(days: Column, found: Moments) -> None:
    """Days of the week place a row only in a log of one week."""
    if found.days is not None and found.days.kind == "weekdays":
        cause = "goes back in the week, so its own week is unknown. Use a column of dates."
        days.refuse(np.diff(found.days.numbers, prepend=0) < 0, cause)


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
            near = kind == "timestamps" or np.median(spans) < min(np.ptp(first), np.ptp(last))
            crossed = np.any(np.diff(last[np.lexsort((last, first))]) < 0)
            if near and spans.min() >= 0 and (crossed or last.min() // DAY > first.min() // DAY):
                return other.name
    return None
