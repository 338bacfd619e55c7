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
from desim.data._sample import rounding_step
from desim.data._stamps import DAY, HOUR
from desim.data._texts import Mask

#: Where so many arrivals are expected, having none is no chance: e^-10 is 1 in 22,000.
CONSPICUOUS = 10
MOST_CELLS = 20_000_000
#: Bursts are looked for in so many parts of each period. Their index of dispersion must be this
#: large to matter, and so many standard errors above 1.
_PARTS, _BURSTY, _CLEARLY = 6, 2.0, 10
#: A time on an edge belongs to the later period, however the division rounds.
_NUDGE = 1e-9
#: So many rows show how finely the log's times are rounded.
_ROWS_FOR_TICK = 5000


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


def _watch(places: Floats, count: int, layout: Layout, ticks: float) -> tuple[float, float]:
    """When the watch starts and ends: with the rows if the log was cut there, or else at midnight.

    Those times and `places`, the rows' own, are in periods since the first of `count` days began.
    A period holds so many `ticks` of the log's clock.
    """
    whole_days, within = np.divmod(places, layout.periods)
    each_day, of_row = np.arange(count), whole_days.astype(np.int64)
    tick = min(1.0, 1 / ticks)  # A time that was rounded down stands for all of it.

    def is_cut(row: int, way: int) -> bool:
        day, period = of_row[row], np.floor(places[row])
        alike = (each_day != day) & ((each_day - day) % layout.days == 0)
        if (others := alike & (np.bincount(of_row) > 0)).any():
            # Even a quiet day must be busy then, so that a short Saturday is not taken for a cut.
            outside = np.bincount(of_row, way * (within - within[row]) > 0)
            return bool(np.quantile(outside[others], 0.1) > CONSPICUOUS)
        # Without such days, the rows of its own period must crowd into one side of that.
        share = places[row] + tick - period if way > 0 else period + 1 - places[row]
        rest = np.sum(np.floor(places) == period) - 1
        return bool(rest * math.log(share) < -CONSPICUOUS)

    first, last = int(places.argmin()), int(places.argmax())
    start = places[first] if is_cut(first, -1) else 0.0
    end = places[last] + tick - 2 * _NUDGE if is_cut(last, 1) else math.inf
    return start, min(end, count * layout.periods)


def _dispersion(places: Floats, ticks: float) -> float:
    """The variance of the counts in equal parts of a period over their mean, if clearly above 1.

    Each period is taken with the arrivals that it had, so busy and quiet days do not count. Its
    parts must hold equally many `ticks` of the log's clock.
    """
    parts = _PARTS if ticks > 60 else max(k for k in range(1, _PARTS + 1) if round(ticks) % k == 0)
    periods, of_row = np.unique(np.floor(places), return_inverse=True)
    cells = of_row * parts + (places % 1 * parts).astype(np.int64)
    edges = periods[:, None] + np.arange(parts + 1) / parts
    # The parts in which the log starts and ends may be short.
    whole = (edges[:, :-1] > places.min()) & (edges[:, 1:] < places.max())
    counts = np.bincount(cells, minlength=whole.size).reshape(whole.shape) * whole
    telling = (counts.sum(axis=1) > 1) & (whole.sum(axis=1) > 1)
    if ticks < 2 or not telling.any():
        return 1.0
    counts, whole = counts[telling], whole[telling]
    means, freedom = counts.mean(axis=1, where=whole, keepdims=True), whole.sum() - len(whole)
    index = float(np.sum((counts - means) ** 2 / means, where=whole) / freedom)
    standard_error = math.sqrt(2 / freedom)
    return index if index > 1 + _CLEARLY * standard_error else 1.0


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
    """The edges and rates of one cycle, or of the part of it that the log covers."""
    choice("empty_days", empty_days, (None, "count", "skip"))
    width, periods = layout.day / layout.periods, layout.periods
    chosen, in_scope, recorded = (each.local / width + _NUDGE for each in arrivals)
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
    ticks = width / (rounding_step(arrivals.in_scope.local[:_ROWS_FOR_TICK]) or width / DAY)
    start, end = _watch(in_scope - first * periods, len(counts), layout, ticks)
    exposure = np.diff(np.arange(size + 1.0).clip(start, end)).reshape(-1, periods)
    exposure *= watched[:, None]
    if (index := _dispersion(chosen, ticks)) > _BURSTY:
        cause = (
            f"the arrivals are not Poisson at a steady rate in each period: their counts vary "
            f"{index:.1f} times as much. A model with these rates will understate queues. Use a "
            f"shorter period=, or if they come in bursts, replay them with Recorded(times=...)."
        )
        warn(column.source.error(None, cause))
    place = (first + np.arange(len(counts))) % layout.days
    seen, time = (
        np.concatenate([each[place == day].sum(axis=0) for day in range(layout.days)])
        for each in (counts, exposure)
    )
    rates = np.divide(seen, time * width, out=np.zeros(len(time)), where=time > 0)
    if end - start >= len(rates):
        return np.arange(len(rates) + 1) * layout.day / periods, rates
    # Nothing is known of the rest of the cycle, which gets no arrivals.
    edges = first * periods % len(rates) + np.unique(np.arange(size + 1.0).clip(start, end))
    return edges * layout.day / periods, rates[edges[:-1].astype(np.int64) % len(rates)]


def wrapped(edges: Floats, rates: Floats, length: float) -> tuple[Floats, Floats]:
    """The table wrapped round a cycle that starts at 0, with rate 0 where it is silent."""
    cuts = np.unique(np.concatenate([[0.0, length], edges % length]))
    middles = edges[0] + ((cuts[:-1] + cuts[1:]) / 2 - edges[0]) % length
    return cuts, np.append(rates, 0.0)[np.searchsorted(edges, middles) - 1]
