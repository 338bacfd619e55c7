"""The days that a column names. The whole column shares one order of day, month and year."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from desim._types import Floats, Ints
from desim.data._column import Column
from desim.data._dates import ORDERS, date_text, parse_dates, parse_weekdays
from desim.data._stamps import parse_stamps
from desim.data._texts import Texts, texts

DayKind = Literal["dates", "weekdays", "counts", "none"]


class Days(NamedTuple):
    numbers: Floats
    kind: DayKind
    #: Day 0: the earliest day of the context, or else of the column itself.
    first: float


def _as_dates(
    column: Column, codes: Ints, named: Texts, own: int, order: str | None, fixed: bool
) -> Floats:
    """The first `own` of the `named` days must be dates; the others help to settle the order."""
    readings = {each: parse_dates(named, each) for each in ([order] if order else ORDERS)}
    reach = {
        each: np.append(np.isnan(days[:own]), True).argmax() for each, days in readings.items()
    }
    best = max(readings, key=lambda each: (reach[each], np.isfinite(readings[each]).sum()))
    days = readings[best]
    if reach[best] < own:
        how = f" in the order {best}" if reach[best] or order else ""
        if re.match(r"(?!1[7-9]|2[01])\d{4}-", named[reach[best]]):
            how = ": its year is not from 1700 to 2199"
        elif not reach[best]:
            how += '. Describe it by a pattern, such as time_format="%d/%b/%Y:%H:%M:%S"'
        column.refuse(codes == reach[best], f"cannot be read as a time or date{how}.")
    count = np.isfinite(days).sum()
    rivals = [k for k, v in readings.items() if reach[k] == own and np.isfinite(v).sum() == count]
    for other in rivals:
        shifts = readings[other] - days
        if (differs := np.nan_to_num(shifts - (0 if fixed else shifts[0])) != 0).any():
            place = differs.argmax() if differs[:own].any() else 0
            one, two = (date_text(readings[each][place]) for each in (best, other))
            cause = f"is {one} in the order {best} and {two} in the order {other}."
            cause = cause if one != two else "stands in a file whose dates fit several orders."
            options = " or ".join(map(repr, rivals))
            column.refuse(codes == place, f"{cause} Pass date_order={options}.")
    return days


def read_days(
    column: Column, order: str | None, *, fixed: bool = False, context: Sequence[str] = ()
) -> Days:
    """The day of each cell: a date, a day of the week, or a count.

    `context` holds other days of the same log. Unless dates are `fixed` on the calendar, only
    their differences must be clear.
    """
    codes, dates = column.stamps.codes, column.stamps.dates
    column.refuse((dates == "")[codes], "is a clock time, where a day is needed.")
    named, own = texts([*dates, *context]), len(dates)
    counts = np.array([day if re.fullmatch(r"\d{1,5}", day) else "nan" for day in named], float)
    kind: DayKind
    if np.isfinite(counts[:own]).all():
        numbers, kind = counts, "counts"
    elif np.isfinite((weekdays := parse_weekdays(named))[:own]).all():
        numbers, kind = weekdays, "weekdays"
    else:
        numbers, kind = _as_dates(column, codes, named, own, order, fixed), "dates"
    anchors = numbers[own:] if np.isfinite(numbers[own:]).any() else numbers
    return Days(numbers[codes], kind, float(np.nanmin(anchors)))


def any_order(dates: Texts) -> Floats:
    """The earliest day that each text can be, or NaN."""
    return np.asarray(np.fmin.reduce([parse_dates(dates, order) for order in ORDERS]))


def holds(column: Column) -> Literal["timestamps", "dates", "weekdays", "clock times", "other"]:
    """What most of a column's cells are, by a sample."""
    if not column.sample:
        return "other"
    sample = texts(column.sample)
    codes, dates, clock, *_ = parse_stamps(sample)
    if np.mean((dates == "")[codes]) > 0.8:
        return "clock times"
    if np.isfinite(parse_weekdays(dates)).all():
        return "timestamps" if np.any(clock > 0) else "weekdays"
    # A day's many rows tell dates such as 240301 from serial numbers.
    serial = sample[0].isdigit() and len(sample[0]) == 6 and 2 * len(dates) > len(sample)
    if serial or np.mean(np.isfinite(any_order(dates))[codes]) <= 0.8:
        return "other"
    return "timestamps" if np.any(clock > 0) else "dates"
