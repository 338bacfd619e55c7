"""When the periods of a rate table start and end."""

import math
import re

import attrs
import numpy as np

from desim._types import Floats, Ints
from desim.data._calendar import Days, holds
from desim.data._clock import (
    Formats,
    Moments,
    moments,
    names_a_day,
)
from desim.data._column import Column
from desim.data._dates import parse_weekdays
from desim.data._rate_tables import Rows, stacked
from desim.data._stamps import DAY


def _past_midnight(starts: Floats) -> Floats:
    """Clock times in the file's order, moved on a day wherever that order passes midnight."""
    steps = np.diff(starts)
    if np.any(steps % DAY >= DAY / 2):  # The rows are out of order.
        return starts
    days: Floats = np.concatenate([[0.0], np.cumsum(steps < 0)])
    return starts + DAY * days


def _exclusive(starts: Floats, ends: Floats) -> Floats:
    """The ends, moved on if they name a period's last minute or second, as in 09:00-09:59."""
    for tick in (60, 1):
        if not np.any(starts % 300) and not np.any((ends + tick) % 300):
            return ends + tick
    return ends


def _nights(first: Column) -> str:
    """The remedy for a table of several dates that leaves out the hours of closing."""
    if len(first.stamps.dates) < 2 or holds(first) != "timestamps":
        return ""
    return f" If nobody arrives in the nights and days that it lacks, pass day={first.name!r}."


def _spans(first: Column, starts: Floats, ends: Floats, *, on_dial: bool) -> tuple[Floats, Floats]:
    """Each row's start and end. Without ends, the periods must be equally long."""
    if on_dial and not len(ends):
        starts = _past_midnight(starts)
    elif on_dial:
        lengths = np.where(ends > starts, ends - starts, ends + DAY - starts)
        if np.all((starts[1:] - ends[:-1]) % DAY == 0):
            starts = starts[0] + np.cumsum(lengths) - lengths
        ends = starts + lengths
    if not len(ends):
        steps = np.diff(np.sort(starts))
        first.take(np.argsort(starts, kind="stable")[1:]).refuse(
            steps == 0, "overlaps an earlier period. If they are of different days, pass day=."
        )
        if not len(steps) or not np.allclose(steps, steps[0]):
            cause = "starts the last period, whose length is unclear"
            if len(steps):
                odd = np.argsort(starts)[np.isclose(steps, steps[0]).argmin()]
                cause += f", as the one from {first.cells[odd]!r} is not as long as the first"
            raise first.error(starts.argmax(), f"{cause}. Add a column for end=.{_nights(first)}")
        ends = starts + steps[0]
    return starts, ends


def in_order(first: Column, starts: Floats, ends: Floats, days: Floats) -> Ints:
    """The rows by time. They may not overlap, nor leave a gap within a day."""
    order = np.argsort(starts, kind="stable")
    for before, row in zip([None, *order[:-1]], order, strict=True):
        if ends[row] <= starts[row]:
            cause = (
                'starts a period that has no length. For a 12-hour clock, pass time_format="12h".'
            )
            raise first.error(row, cause)
        if before is None or math.isclose(starts[row], ends[before], rel_tol=1e-12):
            continue
        if starts[row] < ends[before] or days[row] == days[before]:
            fault = "overlaps" if starts[row] < ends[before] else "leaves a gap after"
            raise first.error(
                row,
                f"{fault} the period on {first.source.counts} {first.lines[before]}. Each period "
                "must start where the last one ends; give a time without arrivals the rate 0."
                + _nights(first),
            )
    return order


def _pass_midnight(hours: Floats) -> bool:
    """Whether starts and ends, by turns, join up only as hours of the day: 23-24, 0-1."""
    starts, ends = hours[::2], hours[1::2]
    joined = hours.max() <= 24 and not np.any((starts[1:] - ends[:-1]) % 24)
    wraps = np.any(np.diff(hours) < -12) and np.all((ends - starts) % 24 > 0)
    return bool(joined and wraps and (np.any(ends < starts) or np.sum(ends - starts) < 24))


def _bound_moments(table: Rows, formats: Formats, fixed: bool) -> Moments:
    """The starts and ends by turns, as the clock meets them."""
    count, size = len(table.bounds), len(table.figures)
    by_turns = np.arange(count * size).reshape(count, size).T.ravel()
    together = attrs.evolve(stacked(table.bounds).take(by_turns), parent=None)
    form = formats.of(table.bounds[0])
    if form is None and all(re.fullmatch(r"\d\d?", cell, re.ASCII) for cell in together.cells):
        hours = together.cells.astype(np.float64)
        past_noon = hours.max() == 12 and np.any(np.diff(hours) == -11)
        if table.days is not None or past_noon or (count == 2 and _pass_midnight(hours)):
            together = together.rewritten(together.cells + ":00")
            cause = "is no hour of the day. If it is one with minutes, add a colon."
            together.refuse(hours > 24, cause)
            cause = "cannot start an hour of the day. Number the hours by their starts, from 0."
            together.refuse((hours == 24) & (count == 1), cause)
    apart = table.days if holds(table.bounds[0]) != "timestamps" else None
    days = apart and apart.take(np.repeat(np.arange(size), count))
    return moments(together, days, attrs.evolve(formats, time_format=form), fixed=fixed)


def periods_of(
    table: Rows, formats: Formats, origin: str | float | None
) -> tuple[Moments, Floats, Floats]:
    """The starts, as moments since the first midnight or Monday; the ends; and the days."""
    found, first = _bound_moments(table, formats, names_a_day(origin)), table.bounds[0]
    count, kind = len(table.bounds), found.days and found.days.kind
    starts, ends = found.values[::count], found.values[1::2] if count == 2 else np.empty(0)
    if not found.plain and len(ends):
        ends = _exclusive(starts, ends)
    if found.days is None or (table.days is None and kind != "weekdays"):
        starts, ends = _spans(first, starts, ends, on_dial=kind == "none")
        return found._replace(values=starts), ends, np.zeros(len(starts))
    days = found.days.numbers[::count] - found.days.first
    moved = days
    if kind == "weekdays":
        named = parse_weekdays(str(origin).split()[:1])[0] if isinstance(origin, str) else np.nan
        begins = 0 if np.isnan(named) else named
        moved = (days + found.days.first - begins) % 7
        found = found._replace(days=Days(moved, "weekdays", begins))
    spans = np.empty((2, len(starts)))
    for day in np.unique(days):
        rows = np.flatnonzero(days == day)
        own = [each[rows] - day * DAY if len(each) else each for each in (starts, ends)]
        spans[:, rows] = np.array(_spans(first.take(rows), *own, on_dial=True)) + DAY * moved[rows]
    return found._replace(values=spans[0]), spans[1], moved
