"""Timestamps, and their place on a model's time axis."""

import datetime
import re
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias, TypeGuard

import attrs
import numpy as np

from desim._errors import UsageError, real, unknown_name
from desim._types import Floats
from desim.data._calendar import Days, any_order, read_days
from desim.data._column import Column, choice
from desim.data._dates import ORDERS, parse_dates, parse_weekdays, weekday_of
from desim.data._dial import as_written, with_afternoons
from desim.data._header import places
from desim.data._numbers import marks_of
from desim.data._stamps import DAY, HOUR, length, parse_stamps
from desim.data._texts import each_distinct, texts

#: One of `TIME_FORMATS`, or a pattern for `strptime`.
TimeFormat: TypeAlias = str
DateOrder: TypeAlias = Literal["YMD", "DMY", "MDY"]

UNITS = {"seconds": 1, "minutes": 60, "hours": HOUR, "days": DAY}
TIME_FORMATS = ("24h", "12h", "hhmm", "hhmmss", "h:mm", "m:ss", "number")


def seconds_in(unit: str) -> int:
    for name, seconds in UNITS.items():
        if unit in (name, name[:-1]):
            return seconds
    raise unknown_name("unit", unit, UNITS)


def is_pattern(form: object) -> TypeGuard[str]:
    return isinstance(form, str) and "%" in form


@attrs.frozen
class Formats:
    """What the user has said of how the file is written."""

    decimal: str | None
    date_order: str | None
    #: One format for all columns, or one for each by its name.
    time_format: str | Mapping[str, str] | None

    def __attrs_post_init__(self) -> None:
        choice("date_order", self.date_order, (None, *ORDERS))
        given = self.time_format
        for each in given.values() if isinstance(given, Mapping) else [given]:
            if not is_pattern(each):
                choice("time_format", each, (None, *TIME_FORMATS))

    def of(self, column: Column) -> str | None:
        given = self.time_format
        return self.own(column) if isinstance(given, Mapping) else given

    def own(self, column: Column) -> str | None:
        """The format that was given for this column by name."""
        if not isinstance(self.time_format, Mapping):
            return None
        named = (form for name, form in self.time_format.items() if places(name, [column.name]))
        return next(named, None)


class Moments(NamedTuple):
    """Plain numbers, or seconds since the midnight that starts the first day."""

    values: Floats
    #: None for plain numbers.
    days: Days | None = None
    #: By how much each row's clock is ahead of UTC, and that midnight's. NaN if that is unknown.
    zones: Floats | float = np.nan
    zone: float = np.nan

    @property
    def plain(self) -> bool:
        return self.days is None

    @property
    def local(self) -> Floats:
        """The values as the clock on the wall showed them."""
        return np.asarray(self.values + np.nan_to_num(self.zones - self.zone))

    def in_zone(self, zone: float) -> "Moments":
        """The same moments since the midnight of another zone."""
        if np.isnan(shift := zone - self.zone):
            return self
        return self._replace(values=self.values + shift, zone=zone)

    def since(self, other: "Moments") -> Floats:
        """The values on the time axis of `other`."""
        days = self.days.first - other.days.first if self.days and other.days else 0
        return self.in_zone(other.zone).values + days * DAY

    def origin(self, origin: str | float | None, name: str = "origin") -> float:
        """The value that stands for the model's time 0, or for another moment of this `name`."""
        if origin is None:
            return 0.0
        if origin == "first":
            return float(self.values.min())
        if self.days is None:
            return real(f'For plain numbers, {name}, unless it is "first",', origin)
        written = isinstance(origin, str | datetime.date | datetime.time)
        _, (date,), (clock,), (zone,), _ = parse_stamps(texts([str(origin) if written else "?"]))
        first, kind, weekday = self.days.first, self.days.kind, parse_weekdays([date])[0]
        if not date:
            days = 0 * clock
        elif kind in ("dates", "weekdays") and weekday >= 0:
            days = -(((weekday_of(first) if kind == "dates" else first) - weekday) % 7)
        else:
            iso = kind == "dates" and re.match(r"\d{4}-", date)
            days = parse_dates([date], "YMD")[0] - first if iso else np.nan
        if np.isnan(days):
            dated = ', a weekday, or a date such as "2024-03-01 08:00"' * (kind == "dates")
            raise UsageError(f'{name} must be a clock time such as "08:00"{dated}, not {origin!r}.')
        if not np.isnan(zone) and np.isnan(self.zone):
            raise UsageError(f"{name} {origin!r} has a time zone, but the file's times have none.")
        return float(days * DAY + np.nan_to_num(clock) + np.nan_to_num(self.zone - zone))

    def scale(self, column: Column, unit: str | None, default: str) -> int:
        """What to divide by to reach the model's unit."""
        if self.plain and unit is not None:
            raise column.error(
                0,
                "is a plain number, whose unit is unknown: drop unit=, and scale the result. "
                'If it is a date, pass date_order=; if an hour of the day, time_format="24h".',
            )
        return 1 if self.plain else seconds_in(unit or default)


def names_a_day(origin: object) -> bool:
    """Whether `origin` ties the file's dates to the calendar."""
    given = origin is not None and origin != "first"
    return given and bool(parse_stamps(texts([str(origin)])).dates[0])


def _check_alike(times: Column) -> bool:
    """Whether the cells have dates. All must, or none; and so with time zones."""
    codes, dates, _, zones, _ = times.stamps
    dated, zoned = (dates != "")[codes], ~np.isnan(zones)
    if (differs := dated != dated[0]).any():
        odd = 0 if dated[0] else differs.argmax()
        if np.isnan(any_order(dates[codes[[odd]]])[0]):
            raise times.error(odd, "is neither a clock time nor a date.")
        times.refuse(differs, f"and {times.cells[0]!r} must both have a date, or neither.")
    if not zoned.all() and zoned.any():
        unread = np.isnan(any_order(dates))[codes] & dated
        times.refuse(unread, "cannot be read as a time or date.")
        cause = f"and {times.cells[0]!r} must both have a time zone, or neither."
        times.refuse(zoned != zoned[0], cause)
    return bool(dated[0])


def moments(
    times: Column,
    dates: Column | None,
    formats: Formats,
    *,
    fixed: bool = False,
    context: Sequence[str] = (),
) -> Moments:
    """The moments in a column of numbers, clock times or dates, in the file's order."""
    form = formats.of(times)
    if marks_of(times.cells[0]):
        spelt = as_written(times, form, dated=dates is not None, ordered=bool(formats.date_order))
        if spelt is None:
            return Moments(times.numbers(formats.decimal))
        times = spelt
    days = Days(np.zeros(len(times)), "none", 0.0)
    if dates is not None:
        alone = (times.stamps.dates == "")[times.stamps.codes]
        times.refuse(~alone, "is not a clock time alone, which date= needs.")
    if _check_alike(times) or dates is not None:
        days = read_days(dates or times, formats.date_order, fixed=fixed, context=context)
        if dates is None and days.kind == "counts":
            raise times.error(0, "cannot be read as a time or date.")
    clock = with_afternoons(times, days.numbers, form)
    zones = times.stamps.zone
    values = (days.numbers - days.first) * DAY + (clock - np.nan_to_num(zones))
    zone = float(zones[values.argmin()])
    return Moments(values + np.nan_to_num(zone), days, zones, zone)


def lengths(column: Column, unit: str, formats: Formats) -> Floats:
    """Lengths of time such as 0:04:35, in `unit`."""
    form = formats.of(column)
    seconds: Floats = each_distinct(column.cells, lambda cell: length(cell, form == "m:ss"))
    column.refuse(np.isnan(seconds), "is not a length of time written h:mm:ss, which unit= needs.")
    if form not in ("m:ss", "h:mm"):
        colons = each_distinct(column.cells, lambda cell: cell.count(":"))
        column.refuse(
            colons == 1,
            'may be minutes and seconds, or hours and minutes. Pass time_format="m:ss" '
            'or time_format="h:mm".',
        )
    return seconds / seconds_in(unit)


def are_lengths(column: Column, form: str | None = None) -> bool:
    """Whether the cells look like lengths of time, or were said to be times in some `form`."""
    return form not in (None, "number") or length(column.cells[0]) >= 0
