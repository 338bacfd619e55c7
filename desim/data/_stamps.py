"""Cells parted into a date, a clock time and a time zone; and lengths of time."""

import math
import re
from itertools import chain, repeat
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from desim._types import Floats, Ints
from desim.data._texts import Texts, each_distinct, texts

HOUR, DAY = 3_600, 86_400
ZONE = r"(z|utc|gmt|(?:utc|gmt)?[-+][01]\d(?::?[0-5]\d)?)"
#: What stands before a cell's first colon, and what after it.
HEAD = re.compile(r"(?:(.*?)[\s,]*[\sT_])??(\d{1,4})")
TAIL = re.compile(rf"([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s?(?:([ap])\.?m\.?)?\s?{ZONE}?", re.I)
ISO = re.compile(rf"\d{{4}}-\d\d-\d\d[T ]\d\d:\d\d[\d:.]*(\s?{ZONE})?", re.I)
#: Spellings without a colon, and their usual forms: 7 PM, 7h30 and 20240301085959.
COLONLESS = (
    (re.compile(r"(\d)\s?(?=[ap]\.?m)", re.I), r"\1:00"),
    (re.compile(r"(\d)\s?h\s?(\d\d)?$", re.I), lambda m: f"{m[1]}:{m[2] or '00'}"),
    (
        re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)[T_ ]?(\d\d)(\d\d)(\d\d)?(?!\d)"),
        lambda m: f"{m[1]}-{m[2]}-{m[3]} {m[4]}:{m[5]}:{m[6] or '00'}",
    ),
)
LENGTH = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(:[0-5]\d)?([.,]\d+)?|(\d+) days?")


class Stamps(NamedTuple):
    """A cell without a clock time is all date, whether or not it is a date at all."""

    #: Each row's place among the distinct `dates`, of which "" is none.
    codes: Ints
    dates: Texts
    #: Seconds since midnight, and by how many the clock is ahead of UTC. NaN where not written.
    clock: Floats
    zone: Floats
    #: Whether any cell has AM or PM.
    halves: bool = False


def _zone(text: str | None) -> float:
    if not text or not re.fullmatch(ZONE, text.strip(), re.I):
        return math.nan
    digits = re.sub(r"\D", "", text).ljust(4, "0")
    return (-60 if "-" in text else 60) * (int(digits[:2]) * 60 + int(digits[2:]))


def _iso(cells: Texts) -> Stamps | None:
    """The quick way, for a column that is all in ISO 8601."""
    if not (match := ISO.fullmatch(cells[0])):
        return None
    zone = np.full(len(cells), math.nan)
    if cut := len(match[1] or ""):
        zone = each_distinct(texts(map(itemgetter(slice(-cut, None)), cells)), _zone)
        cells = texts(map(itemgetter(slice(-cut)), cells))
    if min(map(len, cells)) < len("2024-03-01 08:00") or (cut and np.isnan(zone).any()):
        return None
    try:
        local = pd.to_datetime(pd.Index(cells, dtype=object), format="ISO8601", cache=False)
    except ValueError:
        return None
    if not isinstance(local, pd.DatetimeIndex) or local.tz is not None:
        return None
    days = local.to_numpy().astype("datetime64[D]")
    codes, distinct = pd.factorize(days)
    clock = (local.to_numpy() - days) / np.timedelta64(1, "s")
    return Stamps(codes, texts(np.datetime_as_string(distinct, "D").tolist()), clock, zone)


def _with_colon(cell: str) -> str:
    for pattern, form in COLONLESS:
        cell = pattern.sub(form, cell, count=1)
    return cell


def _head(text: str) -> tuple[str, str]:
    match = HEAD.fullmatch(text)
    return (match[1] or "", match[2]) if match else ("", "nan")


def _tail(text: str) -> tuple[float, float, float, bool]:
    """The seconds past the hour, the hours that AM or PM adds, the zone, and if that is signed."""
    if not (match := TAIL.fullmatch(text)):
        return math.nan, math.nan, math.nan, False
    minute, second, half, zone = match.groups("")
    seconds = 60 * int(minute) + float(second.replace(",", ".") or 0)
    return seconds, 12 * (half in "pP") if half else math.nan, _zone(zone), zone[:1] in ("-", "+")


def parse_stamps(cells: Texts) -> Stamps:
    if quick := _iso(cells):
        return quick
    if len(cells) > 1000 and (":" not in cells[0] or len(cells[0]) <= len("12:00:00 PM")):
        rows, distinct = pd.factorize(cells)  # Dates alone, or clock times alone, repeat.
        if 2 * len(distinct) < len(cells):
            codes, dates, clock, zone, halves = parse_stamps(distinct)
            return Stamps(codes[rows], dates, clock[rows], zone[rows], halves)
    # Timestamps hardly repeat, but what stands before and after their first colon does.
    usual = (cell if ":" in cell else _with_colon(cell) for cell in cells)
    parts = texts(chain.from_iterable(map(str.partition, usual, repeat(":"))))
    rows, heads = pd.factorize(parts[::3])
    named, hours = zip(*map(_head, heads), strict=True)
    codes, dates = pd.factorize(texts(named))
    codes, hour = codes[rows], np.array(hours, dtype=np.float64)[rows]
    seconds, half, zone, signed = each_distinct(parts[2::3], _tail).T
    halved = ~np.isnan(half)
    clock = np.where(halved, hour % 12 + half, hour) * HOUR + seconds
    # Without a date, 06:00-07:00 is a period and no time zone.
    clock[(halved & (hour > 12)) | np.where((dates != "")[codes], hour > 24, signed > 0)] = math.nan
    if (unread := np.isnan(clock)).any():
        codes, dates = pd.factorize(np.where(unread, cells, dates[codes]))
    return Stamps(codes, dates, clock, np.where(unread, math.nan, zone), bool(halved.any()))


def length(text: str, minutes_first: bool = False) -> float:
    """The seconds in 0:04:35 or 0 days 00:04:35, or NaN. 4:35 may have its `minutes_first`."""
    if not (match := LENGTH.fullmatch(text)):
        return math.nan
    days, first, second, third, fraction, only_days = (
        float(part.lstrip(":").replace(",", ".")) for part in match.groups("0")
    )
    if minutes_first and not match[4]:
        return days * DAY + first * 60 + second + fraction
    seconds = third + fraction if match[4] else 60 * fraction
    return (days + only_days) * DAY + first * HOUR + second * 60 + seconds
