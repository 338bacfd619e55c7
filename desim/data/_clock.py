"""Clock times and timestamps, and their place on a model's time axis."""

import re
from typing import NamedTuple

import numpy as np

from desim._errors import UsageError, real, unknown_name
from desim._types import Floats
from desim.data._dates import ORDERS, day_number, day_numbers
from desim.data._numbers import is_number, numbers
from desim.data._table import Column, choice

DAY = 86_400
UNITS = {"seconds": 1, "minutes": 60, "hours": 3_600, "days": DAY}
CLOCK = re.compile(
    r"(?:^|(?<=[\sT_]))(?P<hour>\d{1,4})(?=:|\s?[ap]\.?m)"
    r"(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r"\s?(?:(?P<half>[ap])\.?m\.?)?"
    r"\s?(?P<zone>z|utc|gmt|(?:utc|gmt)?[-+][01]\d(?::?[0-5]\d)?)?$",
    re.IGNORECASE,
)
DAY_COUNT = re.compile(r"\d{1,5}")


def seconds_in(unit: str) -> int:
    for name, seconds in UNITS.items():
        if unit in (name, name[:-1]):
            return seconds
    raise unknown_name("unit", unit, UNITS)


class Stamp(NamedTuple):
    date: str
    seconds: float | None = None
    #: The seconds by which the clock is ahead of UTC.
    zone: int | None = None


def _zone(text: str | None) -> int | None:
    if text is None:
        return None
    digits = re.sub(r"\D", "", text).ljust(4, "0")
    return (-60 if "-" in text else 60) * (int(digits[:2]) * 60 + int(digits[2:]))


def stamp(text: str) -> Stamp:
    """`text` parted into a clock time, if it ends with one, and whatever comes before."""
    if not (match := CLOCK.search(text)):
        return Stamp(text)
    hour, date = int(match["hour"]), text[: match.start()].rstrip(" \xa0,T_")
    signed = match["zone"] and match["zone"][0] in "-+"
    # Without a date, 06:00-07:00 is a period and no time zone.
    if hour > (12 if match["half"] else 24 if date else 9999) or (signed and not date):
        return Stamp(text)
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] in "pP" else 0)
    seconds = float((match["second"] or "0").replace(",", "."))
    return Stamp(date, hour * 3600 + int(match["minute"] or 0) * 60 + seconds, _zone(match["zone"]))


class Moments(NamedTuple):
    """Plain numbers, or seconds since the midnight that starts the earliest day."""

    values: Floats
    plain: bool = False
    #: The ordinal of that day, and the zone of that midnight, where the file gives them.
    day: int | None = None
    zone: int | None = None

    def origin(self, origin: str | float | None) -> float:
        """The value that stands for the model's time 0."""
        if origin is None:
            return 0.0
        if origin == "first":
            return float(self.values.min())
        if self.plain:
            return real('For plain numbers, origin, unless it is "first",', origin)
        date, seconds, zone = stamp(origin if isinstance(origin, str) else "")
        day = day_number(date, "YMD") if re.match(r"\d{4}-", date) else None
        if (day is None or self.day is None) if date else seconds is None:
            dated = ', or a date such as "2024-03-01 08:00"' if self.day else ""
            raise UsageError(
                f'origin must be "first" or a clock time such as "08:00"{dated}, not {origin!r}.'
            )
        if zone is not None and self.zone is None:
            raise UsageError(f"origin {origin!r} has a time zone, but the file's times have none.")
        shift = 0 if zone is None or self.zone is None else self.zone - zone
        return (seconds or 0.0) + shift + (DAY * (day - self.day) if day and self.day else 0)

    def scale(self, column: Column, unit: str | None, default: str) -> int:
        """What to divide by to reach the model's unit."""
        if self.plain and unit is not None:
            raise column.error(
                0,
                "is a plain number, whose unit is unknown: drop unit=, and scale the result. "
                "If it is a date, pass date_order=.",
            )
        return 1 if self.plain else seconds_in(unit or default)


def _dates_of(times: Column, stamps: list[Stamp], dates: Column | None) -> list[str]:
    if dates is None:
        return [each.date for each in stamps]
    for row, each in enumerate(stamps):
        if each.date:
            raise times.error(row, "is not a clock time alone, which date= needs.")
    days = {cell: stamp(cell).date or cell for cell in set(dates.cells)}
    return [days[cell] for cell in dates.cells]


def moments(
    times: Column,
    dates: Column | None = None,
    *,
    decimal: str | None,
    date_order: str | None,
    origin: str | float | None = None,
) -> Moments:
    """The moments in a column of numbers, clock times or dates, in the file's order."""
    choice("date_order", date_order, (None, *ORDERS))
    if dates is None and is_number(times.cells[0]) and not date_order:
        return Moments(numbers(times, decimal), plain=True)
    stamps = [stamp(cell) for cell in times.cells]
    texts = _dates_of(times, stamps, dates)
    for row, each in enumerate(stamps):
        if bool(each.date) != bool(stamps[0].date):
            odd = row if each.date else 0
            if not any(day_number(stamps[odd].date, order) for order in ORDERS):
                raise times.error(odd, "is neither a clock time nor a date.")
            raise times.error(row, f"and {times.cells[0]!r} must both have a date, or neither.")
        if (each.zone is None) != (stamps[0].zone is None):
            raise times.error(
                row, f"and {times.cells[0]!r} must both have a time zone, or neither."
            )
    clock = np.array([(each.seconds or 0.0) - (each.zone or 0) for each in stamps])
    if dates and all(map(DAY_COUNT.fullmatch, texts)):
        days, dated = np.array(texts, dtype=np.float64), False
    elif dated := bool(texts[0]):
        fixed = isinstance(origin, str) and origin != "first" and bool(stamp(origin).date)
        days = day_numbers(dates or times, texts, date_order, fixed=fixed)
    else:
        days = np.zeros(len(clock))
    earliest = int(np.argmin(days * DAY + clock))
    day, zone = int(days[earliest]), stamps[earliest].zone
    return Moments((days - day) * DAY + clock + (zone or 0), False, day if dated else None, zone)


def durations(column: Column, unit: str) -> Floats:
    """Lengths of time written h:mm:ss. With one colon, hours cannot be told from minutes."""
    values = []
    for row, cell in enumerate(column.cells):
        date, seconds, zone = stamp(cell)
        if date or seconds is None or cell.count(":") != 2 or not cell[-1].isdigit() or zone:
            raise column.error(row, "is not a length of time written h:mm:ss, which unit= needs.")
        values.append(seconds)
    return np.array(values, dtype=np.float64) / seconds_in(unit)
