"""Dates as people write them. A whole column shares one order of day, month and year."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from desim._types import Floats
from desim.data._table import Column

ORDERS = ("YMD", "DMY", "MDY")
MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *")
PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
THREE_PARTS = re.compile(rf"{PART}[-/., ]+{PART}[-/., ]+{PART}\.?", re.ASCII)


def _parts(text: str, order: str) -> Sequence[str]:
    if text.isdecimal() and len(text) in (6, 8):
        year = len(text) - 4
        first, second = (year, year + 2) if order == "YMD" else (2, 4)
        return text[:first], text[first:second], text[second:]
    match = THREE_PARTS.fullmatch(WEEKDAY.sub("", text.lower()))
    return match.groups() if match else ()


def day_number(text: str, order: str) -> int | None:
    """The ordinal of the date that `text` is in this order, if it is one."""
    try:
        day, month, year = (dict(zip(order, _parts(text, order), strict=True))[k] for k in "DMY")
        named = [i for i, name in enumerate(MONTHS, 1) if name.startswith(month)]
        full_year = int(year) + (0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000)
        if len(year) not in (2, 4) or len(day) > 2 or not 1900 <= full_year < 2200:
            return None
        return datetime.date(full_year, named[0] if named else int(month), int(day)).toordinal()
    except ValueError:
        return None


def _reading(texts: Sequence[str], order: str) -> dict[str, int]:
    """The ordinals of `texts`, as far as they are dates in this order."""
    days = {}
    for text in texts:
        year_first = re.match(r"\d{4}\D", text)
        if (day := day_number(text, "YMD" if year_first else order)) is None:
            break
        days[text] = day
    return days


def day_numbers(column: Column, texts: Sequence[str], order: str | None, *, fixed: bool) -> Floats:
    """The ordinal of each date. Unless they are `fixed`, only their differences must be clear."""
    distinct = list(dict.fromkeys(texts))
    readings = {each: _reading(distinct, each) for each in ([order] if order else ORDERS)}
    whole = {each: days for each, days in readings.items() if len(days) == len(distinct)}
    if not whole:
        furthest = max(readings, key=lambda each: len(readings[each]))
        read = len(readings[furthest])
        how = f" in the order {furthest}" if read or order else ""
        raise column.error(texts.index(distinct[read]), f"cannot be read as a time or date{how}.")
    (first, days), *others = whole.items()
    for other, other_days in others:
        shift = 0 if fixed else other_days[distinct[0]] - days[distinct[0]]
        for text in distinct:
            if other_days[text] - days[text] != shift:
                one, two = (datetime.date.fromordinal(d[text]) for d in (days, other_days))
                raise column.error(
                    texts.index(text),
                    f"is {one} in the order {first} and {two} in the order {other}. "
                    f"Pass date_order={' or '.join(map(repr, whole))}.",
                )
    return np.array([days[text] for text in texts], dtype=np.float64)
