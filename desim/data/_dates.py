"""Dates and days of the week, as people write them."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from desim._types import Floats

ORDERS = ("YMD", "DMY", "MDY")
PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *)?"
THREE_PARTS = re.compile(rf"{WEEKDAY}{PART}[-/., ]+{PART}[-/., ]+{PART}\.?", re.ASCII)
#: In English, German, French, Spanish, Italian, Portuguese and Dutch.
WEEKS = (
    "monday tuesday wednesday thursday friday saturday sunday",
    "montag dienstag mittwoch donnerstag freitag samstag sonntag",
    "lundi mardi mercredi jeudi vendredi samedi dimanche",
    "lunes martes miercoles jueves viernes sabado domingo",
    "lunedi martedi mercoledi giovedi venerdi sabato domenica",
    "segunda-feira terca-feira quarta-feira quinta-feira sexta-feira sabado domingo",
    "maandag dinsdag woensdag donderdag vrijdag zaterdag zondag",
)
#: Each name, and each short form of two letters or more, by its days after Monday.
WEEKDAYS = [
    {
        form: day
        for day, name in enumerate(week.split())
        for form in (f"{name}s", f"{name[:3]}s", *(name[:end] for end in range(2, len(name) + 1)))
    }
    for week in WEEKS
]


def _year_month_day(text: str, order: str) -> str:
    if text.isdecimal() and len(text) in (6, 8):
        first, second = (len(text) - 4, len(text) - 2) if order == "YMD" else (2, 4)
        if len(text) == 8 and (text if order == "YMD" else text[4:])[:2] not in ("19", "20", "21"):
            return ""
        text = f"{text[:first]} {text[first:second]} {text[second:]}"
    elif re.match(r"\d{4}\D", text):
        order = "YMD"
    if not (match := THREE_PARTS.fullmatch(text.lower())):
        return ""
    year, month, day = (match[1 + order.index(part)] for part in "YMD")
    return f"{year} {month[:3]} {day}"


def parse_dates(cells: Iterable[str], order: str) -> Floats:
    """The days since 1970 if the parts stand in this order, or NaN."""
    plain = pd.Series([_year_month_day(cell, order) for cell in cells], dtype=object)
    days = np.full(len(plain), np.nan)
    for form in ("%Y %m %d", "%y %m %d", "%Y %b %d", "%y %b %d"):
        if (unread := np.isnan(days) & (plain != "").to_numpy()).any():
            dates = pd.to_datetime(plain[unread], format=form, errors="coerce")
            dates = dates.where(dates.dt.year.between(1700, 2199))
            days[unread] = (dates - pd.Timestamp("1970-01-01")).dt.days
    return days


def date_text(day: float) -> str:
    return str(np.datetime64(int(day), "D"))


def weekday_of(day: float) -> int:
    """The days since Monday. 1970 began on a Thursday."""
    return int(day + 3) % 7


def parse_weekdays(cells: Iterable[str]) -> Floats:
    """The days since Monday, or NaN, in the language that reads the most cells."""
    plain = [unicodedata.normalize("NFD", cell.lower()).encode("ascii", "ignore") for cell in cells]
    readings = [
        [week.get(name.decode().rstrip("."), np.nan) for name in plain] for week in WEEKDAYS
    ]
    return np.array(min(readings, key=lambda days: np.isnan(days).sum()), dtype=np.float64)
