"""Arrival rates by time of day or week: each period's arrivals over the time it was watched."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from desim._errors import UsageError, real
from desim._types import Floats
from desim.data._clock import Moments
from desim.data._column import Column, choice, warn
from desim.data._dates import date_text
from desim.data._stamps import DAY, HOUR
from desim.data._texts import Mask

#: Where so many arrivals are expected, having none is no chance: e^-10 is 1 in 22,000.
CONSPICUOUS = 10
MOST_CELLS = 20_000_000


class Layout(NamedTuple):
    """A cycle of `days`, each of `periods`. For plain numbers, a day is the whole cycle."""

    day: float
    days: int
    periods: int


class Arrivals(NamedTuple):
    """The chosen rows; all rows of the chosen days; and all rows."""

    chosen: Moments
    in_scope: Moments
    recorded: Moments


def _seconds(period: str) -> float:
    try:
        span = pd.Timedelta(period if period[:1].isdigit() else f"1 {period}")
    except ValueError:
        span = pd.Timedelta(0)
    if period.replace(".", "").isdigit() or not span.total_seconds() > 0:
        raise UsageError(
            f'period must be a number, or a text such as "15 minutes", not {period!r}.'
        )
    return span.total_seconds()


def layout_of(
    column: Column, found: Moments, cycle: str | float, period: str | float | None, scale: int
) -> Layout:
    if found.plain:
        if isinstance(cycle, str) or isinstance(period, str | None):
            cause = "is a plain number, so pass cycle= and period= as numbers in the same unit."
            raise column.error(0, cause)
        day, days, width = real("cycle", cycle, above=0), 1, real("period", period, above=0)
    else:
        choice("cycle", cycle, ("day", "week"))
        day, days, width = DAY, 7 if cycle == "week" else 1, HOUR
        if period is not None:
            text = isinstance(period, str)
            width = _seconds(str(period)) if text else scale * real("period", period, above=0)
        if width < DAY and not np.any(found.local % DAY):
            raise column.error(0, 'has no time of day, so pass period="day", or name the times.')
    if not math.isclose(day / width, round(day / width), rel_tol=1e-9) or day / width > DAY:
        whole = "the cycle" if found.plain else "a day"
        raise UsageError(f"period must divide {whole} into at most {DAY:,} equal parts.")
    return Layout(day, days, round(day / width))


def _unexplained(counts: Floats, days: int) -> Mask:
    """The empty days that neither chance nor the cycle explains."""
    place, empty = np.arange(len(counts)) % days, counts == 0
    usual = np.bincount(place, counts) / np.maximum(np.bincount(place, ~empty), 1)
    # A day with arrivals has at least one, so its count overstates the mean by up to 1.
    missed = np.where(empty, usual[place] - 1, 0).clip(0)
    run, weekday = np.cumsum(~empty), np.arange(len(counts)) % 7
    always = np.bincount(weekday, missed) * (np.bincount(weekday, counts) == 0)
    most = np.maximum(np.bincount(run, missed)[run], always[weekday])
    return np.asarray((missed > 0) & (most > CONSPICUOUS + math.log(len(counts))))


def _watched_days(
    counts: Floats, looked_at: Mask, days: int, empty_days: str | None, ask: Callable[[int], str]
) -> Mask:
    """Which days count, of those that were `looked_at`. `ask` tells of an empty one."""
    if empty_days is None and (odd := _unexplained(counts, days) & looked_at).any():
        raise UsageError(
            f'{ask(int(odd.argmax()))}. Pass empty_days="skip" to leave such days out, as closed '
            'or not recorded, or empty_days="count" to average over them too.'
        )
    return counts > 0 if empty_days == "skip" else looked_at


def _trim_ends(exposure: Floats, places: Floats, days: int) -> None:
    """Starts and ends the watch with the rows, if other days show that the log was cut there.

    `places` are the times of the rows, in periods since the first day began.
    """
    count, periods = exposure.shape
    whole_days, within = np.divmod(places, periods)
    each_day, of_row, edges = np.arange(count), whole_days.astype(np.int64), np.arange(periods)
    start, end = within[places.argmin()], within[places.argmax()]
    for day, outside, seen in (
        (0, within < start, edges + 1 - start),
        (count - 1, within > end, end - edges),
    ):
        others = (np.bincount(of_row) > 0) & (each_day != day) & ((each_day - day) % days == 0)
        # Even a quiet day must be busy then, so that a short Saturday is not taken for a cut.
        if others.any() and np.quantile(np.bincount(of_row, outside)[others], 0.1) > CONSPICUOUS:
            exposure[day] *= seen.clip(0, 1)


def _absent_at_ends(counts: Floats) -> int:
    """The first and last days without arrivals, where neither chance nor a week explains them."""
    seen = np.flatnonzero(counts)
    if len(seen) < 2:
        return 0
    usual = (counts.sum() - 1) / (seen[-1] - seen[0] + 1)
    gaps = (seen[0], len(counts) - 1 - seen[-1])
    longest = max(7, 2 * np.diff(seen).max())
    return int(sum(gap for gap in gaps if gap >= longest and gap * usual > CONSPICUOUS))


def estimate(
    column: Column, arrivals: Arrivals, layout: Layout, empty_days: str | None
) -> tuple[Floats, Floats]:
    """The edges and rates of one cycle."""
    choice("empty_days", empty_days, (None, "count", "skip"))
    width, periods = layout.day / layout.periods, layout.periods
    # A time on an edge belongs to the later period, however the division rounds.
    chosen, in_scope, recorded = (each.local / width + 1e-9 for each in arrivals)
    first, last = int(in_scope.min() // periods), int(in_scope.max() // periods)
    if (size := (last - first + 1) * periods) > MOST_CELLS:
        cause = f"lies {size:,} periods after the earliest time. Check it, or use longer periods."
        raise column.error(chosen.argmax(), cause)
    if last - first + 1 < layout.days:
        cause = f'it covers {last - first + 1} day(s), not a week. Pass cycle="day".'
        raise column.source.error(None, cause)

    def tally(places: Floats) -> Floats:
        cells = np.floor(places).astype(np.int64) - first * periods
        counts = np.bincount(cells[(cells >= 0) & (cells < size)], minlength=size)
        return counts.reshape(-1, periods).astype(np.float64)

    def absence(day: int) -> str:
        days = arrivals.chosen.days
        name = date_text(days.first + first + day) if days and days.kind == "dates" else day
        return f"{column.source.name}: some days have no rows, such as day {name}"

    counts = tally(chosen)
    daily, scope_daily = counts.sum(axis=1), tally(in_scope).sum(axis=1)
    looked_at = np.ones(len(daily), dtype=bool)
    if len(in_scope) < len(recorded):
        # Of the days that a choice of days left empty, only those like the chosen ones count.
        weekday = np.arange(len(daily)) % 7
        alike = np.bincount(weekday, scope_daily)[weekday] > 0
        looked_at = (scope_daily > 0) | (alike & (tally(recorded).sum(axis=1) == 0))
    # Any other choice that parts no day's rows may be a choice of days too.
    judged = daily if np.all((daily == 0) | (daily == scope_daily)) else scope_daily
    watched = _watched_days(judged, looked_at, layout.days, empty_days, absence)
    if judged is not daily and (absent := _absent_at_ends(daily[watched])):
        cause = (
            f"the chosen rows are absent from {absent} of the log's {watched.sum()} days, at its "
            f"start or end, and the rates are averaged over those days too. To leave them out, "
            f"pass read_log a DataFrame of the chosen rows alone."
        )
        warn(column.source.error(None, cause))
    exposure = np.outer(watched, np.ones(periods))
    _trim_ends(exposure, in_scope - first * periods, layout.days)
    place = (first + np.arange(len(counts))) % layout.days
    seen, time = (
        np.concatenate([each[place == day].sum(axis=0) for day in range(layout.days)])
        for each in (counts, exposure)
    )
    rates = np.divide(seen, time * width, out=np.zeros(len(time)), where=time > 0)
    return np.arange(len(rates) + 1) * layout.day / periods, rates


def wrapped(edges: Floats, rates: Floats, length: float) -> tuple[Floats, Floats]:
    """The table wrapped round a cycle that starts at 0, with rate 0 where it is silent."""
    cuts = np.unique(np.concatenate([[0.0, length], edges % length]))
    middles = edges[0] + ((cuts[:-1] + cuts[1:]) / 2 - edges[0]) % length
    return cuts, np.append(rates, 0.0)[np.searchsorted(edges, middles) - 1]
