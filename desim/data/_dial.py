"""Clock times that do not show what they are: those without a colon, or without AM and PM."""

import re

import numpy as np

from desim._types import Floats
from desim.data._column import Column
from desim.data._dates import parse_dates
from desim.data._stamps import DAY, HOUR, parse_stamps
from desim.data._texts import each_distinct, texts

NOON = DAY // 2
#: So many different numbers all end below 60 by chance less than once in a thousand.
TELLING = 14


def _with_colons(cell: str, form: str) -> str:
    """The usual spelling of a clock time that is written as a number, or "" if it is none."""
    if form in ("24h", "12h"):
        match = re.fullmatch(r"([01]?\d|2[0-4])()()", cell)
    elif form == "hhmm" and not cell.isdigit():
        match = re.fullmatch(r"([01]?\d|2[0-4])[.,]([0-5]\d)()", cell)
    else:
        digits = cell.zfill(4) + "00" if form == "hhmm" else cell.zfill(6)
        match = re.fullmatch(r"([01]\d|2[0-4])([0-5]\d)([0-5]\d)", digits)
    return ":".join(part or "00" for part in match.groups()) if match else ""


def with_colons(column: Column, form: str) -> Column:
    """The column in the usual spelling, with "" for what is no clock time in this `form`."""
    spelt = each_distinct(column.cells, lambda cell: _with_colons(cell, form))
    return column.rewritten(spelt.astype(object))


def _likely_format(column: Column) -> str | None:
    """The format in which numbers are too much like clock times for chance."""
    for form, widths in (("hhmm", (3, 4, 5)), ("hhmmss", (5, 6))):
        if all(_with_colons(cell, form) for cell in column.sample):
            cells = set(column.cells[~column.blank])
            if max(map(len, cells)) in widths and all(_with_colons(cell, form) for cell in cells):
                padded = any(re.fullmatch(r"0\d+", cell) for cell in cells)
                endings, hours = ({cell[part] for cell in cells} for part in np.s_[-2:, :-2])
                # Quarters of an hour have four endings; round plain numbers have fewer.
                telling = len(cells) >= TELLING and len(endings) >= 4
                if len(hours) > 1 and (padded or telling):
                    return form
    return None


def as_written(column: Column, form: str | None, *, dated: bool, ordered: bool) -> Column | None:
    """A column of numbers as the times that they spell, or None if they are plain numbers."""
    sample = texts(column.sample)
    if form == "number" and not dated:
        return None
    if all(len(cell) in (12, 14) for cell in sample):
        _, dates, clock, *_ = parse_stamps(sample)
        if np.isfinite(clock).all() and np.isfinite(parse_dates(dates, "YMD")).all():
            return column
    if form in ("24h", "12h", "hhmm", "hhmmss"):
        spelt = with_colons(column, form)
        column.refuse(spelt.cells == "", f"is not a clock time in the format {form!r}.")
        return spelt
    plain = "" if dated else ', or time_format="number" if it is a plain number'
    if likely := _likely_format(column.whole):
        raise column.error(0, f'looks like a clock time. Pass time_format="{likely}"{plain}.')
    if dated:
        cause = 'Pass time_format="24h" if it is an hour, or "hhmm" if it is one with minutes.'
        raise column.error(0, f"is not a clock time alone, which date= needs. {cause}")
    if ordered:
        return column
    if all(len(cell) == 8 for cell in sample) and np.isfinite(parse_dates(sample, "YMD")).all():
        raise column.error(0, f'looks like a date. Pass date_order="YMD"{plain}.')
    return None


def _may_lack_afternoons(column: Column) -> bool:
    """Whether every hour is from 1 to 12, with a gap or a 1 such as a turn of the dial leaves."""
    clock = column.stamps.clock[~np.isnan(column.stamps.clock)]
    if column.stamps.halves or not len(clock) or clock.min() < HOUR or clock.max() >= 13 * HOUR:
        return False
    hours = np.unique(clock // HOUR)
    turned = hours[0] == 1 or len(hours) <= np.ptp(hours)
    return bool(turned and np.isnan(column.stamps.zone).all())


def with_afternoons(column: Column, days: Floats, form: str | None) -> Floats:
    """The seconds since midnight. On a 12-hour clock, the order of the rows shows where noon is."""
    clock = np.nan_to_num(column.stamps.clock)
    if form != "12h" and (form is not None or not _may_lack_afternoons(column.whole)):
        return clock
    if column.stamps.halves:
        return clock
    newest_first = np.sign(np.diff(days * DAY + clock)).sum() < 0 and len(column) > 2
    order = np.arange(len(column))[:: -1 if newest_first else 1]
    order = order[np.argsort(days[order], kind="stable")]
    same_day = np.append(False, np.diff(days[order]) == 0)
    back = np.argsort(order)
    if form is None:
        column.refuse(
            (same_day & (np.diff(clock[order], prepend=0) < -6 * HOUR))[back],
            'may be in the afternoon. Pass time_format="12h" if the times lack AM and PM, '
            'or time_format="24h" if they are right as they stand.',
        )
        return clock
    column.refuse((clock < HOUR) | (clock >= 13 * HOUR), "is no time on a 12-hour clock.")
    dial = clock[order] % NOON
    noon = np.where(same_day, np.diff(dial, prepend=0) < -HOUR, dial < HOUR)
    day = np.cumsum(~same_day) - 1
    column.refuse(
        (np.bincount(day, noon) != 1)[day][back],
        "is on a day whose rows do not pass noon once, in order. Add AM and PM to the times.",
    )
    return np.asarray(dial + NOON * (np.cumsum(noon) - day))[back]
