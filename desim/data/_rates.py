"""A table of arrival rates, as a Poisson process."""

import math
import re
from typing import Literal

import numpy as np

from desim._distributions.poisson_process import PoissonProcess
from desim._errors import UsageError
from desim._types import Floats, Ints
from desim.data._clock import DAY, Moments, moments, seconds_in
from desim.data._numbers import numbers
from desim.data._source import FilePath
from desim.data._table import Column, Where, read_table

DASH = re.compile(r"[-–—−]|\bto\b", re.IGNORECASE)


def _ends_of_periods(periods: Column) -> list[Column]:
    pairs = [[part.strip() for part in DASH.split(cell)] for cell in periods.cells]
    for row, pair in enumerate(pairs):
        if len(pair) != 2 or not all(pair):
            cause = "is not a period such as 6AM-7AM. If periods start at it, pass start=."
            raise periods.error(row, cause)
    return [periods._replace(cells=cells) for cells in zip(*pairs, strict=True)]


def _past_midnight(starts: Floats) -> Floats:
    """Clock times in the file's order, moved on a day wherever that order passes midnight."""
    steps = np.diff(starts)
    if np.any(steps % DAY >= DAY / 2):  # The rows are out of order.
        return starts
    days: Floats = np.concatenate([[0.0], np.cumsum(steps < 0)])
    return starts + DAY * days


def _spans(first: Column, found: Moments) -> tuple[Floats, Floats]:
    """Each row's start and end. Without ends, the periods must be equally long."""
    starts, ends = np.split(found.values, [len(first.cells)])
    if not found.plain and found.day is None:
        if not len(ends):
            starts = _past_midnight(starts)
        else:
            lengths = np.where(ends > starts, ends - starts, ends + DAY - starts)
            if np.all((starts[1:] - ends[:-1]) % DAY == 0):
                starts = starts[0] + np.cumsum(lengths) - lengths
            ends = starts + lengths
    if not len(ends):
        steps = np.diff(np.sort(starts))
        if not len(steps) or not np.allclose(steps, steps[0]):
            cause = "starts the last period, whose length is unclear. Add a column for end=."
            raise first.error(int(starts.argmax()), cause)
        ends = starts + steps[0]
    return starts, ends


def _order(first: Column, starts: Floats, ends: Floats) -> Ints:
    """The rows by time, which they must fill without gap or overlap."""
    order = np.argsort(starts, kind="stable")
    for before, row in zip([None, *order[:-1]], order, strict=True):
        if ends[row] <= starts[row]:
            raise first.error(row, "starts a period that has no length.")
        if before is not None and not math.isclose(starts[row], ends[before], rel_tol=1e-12):
            fault = "overlaps" if starts[row] < ends[before] else "leaves a gap after"
            raise first.error(
                row,
                f"{fault} the period on line {first.lines[before]}. Each period must start "
                "where the last one ends; give a time without arrivals the rate 0.",
            )
    return order


def _per(first: Column, found: Moments, lengths: Floats, per: str | None) -> Floats | float:
    """The length of time to which each figure in the file refers."""
    if per == "period":
        return lengths
    if found.plain:
        if per is not None:
            raise first.error(0, 'is a plain number, so per= can only be "period".')
        return 1.0
    if per is None and len(odd := np.flatnonzero(lengths != 3600)):
        raise first.error(
            int(odd[0]),
            'starts a period that is not one hour long. Pass per="period" if the figures are '
            'counts, or a unit such as per="hour" if they are rates.',
        )
    return seconds_in(per or "hour")


def _cycle(edges: Floats, rates: Floats, length: float) -> tuple[Floats, Floats]:
    """The table wrapped round a cycle that starts at 0, with rate 0 where it is silent."""
    cuts = np.unique(np.concatenate([[0.0, length], edges % length]))
    middles = edges[0] + ((cuts[:-1] + cuts[1:]) / 2 - edges[0]) % length
    return cuts, np.append(rates, 0.0)[np.searchsorted(edges, middles) - 1]


def read_rates(
    path: FilePath,
    column: str,
    *,
    period: str | None = None,
    start: str | None = None,
    end: str | None = None,
    per: str | None = None,
    unit: str | None = None,
    origin: str | float | None = None,
    repeat: bool = False,
    where: Where | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["YMD", "DMY", "MDY"] | None = None,
) -> PoissonProcess:
    """Poisson arrivals at the rates in `column`.

    `period` names a column such as 6AM-7AM or 0-10, and is "period" unless `start` (and `end`)
    name columns instead. With clock times, the figures count arrivals `per` "period" or a unit
    (by default an hour), and the model's time is in `unit` (by default hours) since `origin`
    (by default midnight). `repeat` starts such a table again each day.
    """
    if (period and start) or (end and not start):
        raise UsageError("read_rates takes period=, or start=, or start= and end=.")
    names = [start or period or "period", *([end] if end else [])]
    figures, *bounds = read_table(
        path, [column, *names], where=where, missing=None, encoding=encoding, delimiter=delimiter
    )
    rates = numbers(figures, decimal)
    if rates.min() < 0:
        raise figures.error(int(rates.argmin()), "is a negative rate.")
    bounds = bounds if start else _ends_of_periods(bounds[0])
    first = bounds[0]
    together = first._replace(
        name=" or ".join(names),
        lines=[line for bound in bounds for line in bound.lines],
        cells=[cell for bound in bounds for cell in bound.cells],
    )
    found = moments(together, decimal=decimal, date_order=date_order, origin=origin)
    starts, ends = _spans(first, found)
    order = _order(first, starts, ends)
    rates = (rates / _per(first, found, ends - starts, per))[order]
    edges = np.append(starts[order], ends[order[-1]])
    edges -= found._replace(values=starts).origin(origin)
    if repeat and not found.plain:
        edges, rates = _cycle(edges, rates, DAY * math.ceil((edges[-1] - edges[0]) / DAY))
    if edges[0] < 0:
        raise first.error(order[0], "comes before the model's time 0. Pass an earlier origin=.")
    scale = found.scale(first, unit, "hours")
    return PoissonProcess(times=edges / scale, rates=rates * scale, repeat=repeat)
