"""A log: a table that is read once, and whose rows stay together on one clock."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from desim._distributions.poisson_process import PoissonProcess
from desim._errors import UsageError
from desim._types import Floats, Ints
from desim.data import _profile, _timeline
from desim.data._clock import (
    DateOrder,
    Formats,
    Moments,
    TimeFormat,
    are_lengths,
    lengths,
)
from desim.data._durations import Durations
from desim.data._loading import Data, load_table
from desim.data._log_clock import LogClock, Time, filled, spans_of
from desim.data._table import Where, date_names
from desim.data._texts import Mask
from desim.data._totals import without_totals


@attrs.frozen(eq=False, repr=False)
class Log:
    """The rows of a table, as `read_log` gives them.

    Every method gives one value a row, in the same order, and all times share one time 0.
    A time is the name of a column, or a pair of names: a date and a clock time.
    """

    _clock: LogClock
    _rows: Ints
    #: The rows of the days that are looked at, which only a choice of days narrows.
    _scope: Ints

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        name = self._clock.table.source.name
        return f"<Log of {len(self):,} rows from {name}: {', '.join(self.columns)}>"

    @property
    def columns(self) -> tuple[str, ...]:
        """The names in the header."""
        return tuple(name for name in self._clock.table.header.names if name)

    def _keeping(self, kept: Mask, reason: str) -> "Log":
        if not kept.any():
            raise self._clock.table.source.error(None, f"no row {reason}.")
        return attrs.evolve(self, rows=self._rows[kept])

    def _matching(self, rows: Where | ArrayLike) -> Mask:
        if isinstance(rows, Mapping):
            return self._clock.table.matching(rows)[self._rows]
        mask = np.asarray(rows)
        if mask.dtype != bool or mask.shape != (len(self),):
            raise UsageError(
                'Rows are chosen by a dict such as {"outcome": "served"}, or by an array with '
                f"True or False for each of the {len(self):,} rows."
            )
        return mask

    def where(self, rows: Where | ArrayLike | None = None, /, **values: Any) -> "Log":
        """The rows in which columns have given values, on the same clock.

        `log.where(outcome="served", desk=[1, 2])` is `log.where({"outcome": "served", ...})`.
        `rows` may also be True or False for each row, as in `log.where(log.values("wait") > 0)`.
        """
        kept = self._matching(values) & self._matching({} if rows is None else rows)
        table, entries = (
            self._clock.table,
            {**(rows if isinstance(rows, Mapping) else {}), **values},
        )
        days = table.matching(_timeline.by_day(table, entries, self._clock.date))
        return attrs.evolve(
            self._keeping(kept, "meets where"), scope=self._scope[days[self._scope]]
        )

    def dropna(self, *columns: str) -> "Log":
        """The rows that have a value in each of these `columns`."""
        if not columns:
            raise UsageError("dropna needs the names of the columns that must have a value.")
        blank = np.any([self._clock.table[name].blank[self._rows] for name in columns], axis=0)
        return self._keeping(~blank, f"has a value in {' and '.join(map(repr, columns))}")

    def order_by(self, column: Time) -> "Log":
        """The rows in the order of their times in `column`, which is how `Recorded` plays them."""
        order = np.argsort(self._clock.placed(column, self._rows)[1].values, kind="stable")
        return attrs.evolve(self, rows=self._rows[order])

    def values(self, column: str) -> Floats:
        """The numbers in `column`."""
        cells = filled(self._clock.table[column], self._rows)
        if are_lengths(cells):
            raise cells.error(0, "is not a number. Read it with .durations or .times.")
        return cells.numbers(self._clock.formats.decimal)

    def times(self, column: Time, *, unit: str | None = None) -> Floats:
        """The times in `column` since the log's origin, in `unit`, by default seconds."""
        cells, found = self._clock.placed(column, self._rows)
        self._clock.check_origin(column, cells, found)
        times = found.values - found.origin(self._clock.origin)
        cells.refuse(
            times < 0, "comes before the model's time 0. Give read_log an earlier origin=."
        )
        return times / found.scale(cells, unit, "seconds")

    def durations(
        self,
        start: Time,
        end: Time | None = None,
        *,
        unit: str | None = None,
        censored: Where | ArrayLike | None = None,
        until: str | float | None = None,
    ) -> Durations:
        """The time from `start` to `end` in each row, in `unit`, by default seconds.

        Without `end`, the column `start` holds the lengths themselves. A row with no end is
        censored at `until`, by default the latest start or end in the log. `censored` chooses
        further rows, as for `where`, whose durations were cut short: for patience, those served.
        """
        cut = np.zeros(len(self), dtype=bool) if censored is None else self._matching(censored)
        if end is not None:
            values, unended = spans_of(self._clock, self._rows, start, end, unit, until)
            return Durations(values, cut | unended)
        if until is not None:
            raise UsageError("until= is when the log ends, so it needs a start and an end.")
        cells = filled(self._clock.table[start], self._rows)  # type: ignore[index]
        if unit is not None or are_lengths(cells, self._clock.formats.own(cells)):
            return Durations(lengths(cells, unit or "seconds", self._clock.formats), cut)
        values = cells.numbers(self._clock.formats.decimal)
        cells.refuse(values < 0, "is a negative duration.")
        return Durations(values, cut)

    def rates(
        self,
        column: Time,
        *,
        cycle: Literal["day", "week"] | float = "day",
        period: str | float | None = None,
        unit: str | None = None,
        empty_days: Literal["count", "skip"] | None = None,
    ) -> PoissonProcess:
        """Poisson arrivals at the mean rate of each `period` of the `cycle`, which repeats.

        `period` is an hour, unless it is a text such as "15 minutes" or a number in `unit`, by
        default seconds. Time 0 is the log's origin. `empty_days` says whether days without any
        row "count" as days without arrivals, or are to be left out ("skip").
        """
        clock = self._clock
        cells, found = clock.placed(column, self._rows)
        known = ~clock.columns(column)[0].blank

        def wider(rows: Ints, narrow: Moments) -> Moments:
            """The other rows show which days were recorded, unless they cannot be read."""
            with contextlib.suppress(UsageError):
                return clock.placed(column, rows)[1] if len(rows) > len(narrow.values) else narrow
            return narrow

        in_scope = wider(self._scope[known[self._scope]], found)
        arrivals = _profile.Arrivals(found, in_scope, wider(np.flatnonzero(known), in_scope))
        scale = found.scale(cells, unit, "seconds")
        layout = _profile.layout_of(cells, found, cycle, period, scale)
        edges, rates = _profile.estimate(cells, arrivals, layout, empty_days)
        edges, rates = _profile.wrapped(edges - found.origin(clock.origin), rates, edges[-1])
        return PoissonProcess(times=edges / scale, rates=rates * scale, repeat=True)


def read_log(
    path: Data,
    *,
    date: str | Sequence[str] | Literal[False] | None = None,
    origin: str | float | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: DateOrder | None = None,
    time_format: TimeFormat | Mapping[str, TimeFormat] | None = None,
    totals: Literal["skip", "keep"] | None = None,
    sheet: str | None = None,
) -> Log:
    """Reads a table with one row a call, patient or job: CSV, gzip, a workbook or a DataFrame.

    `date` names the column of days to which the clock times in other columns belong. Time 0 is
    the midnight that starts the log's earliest day, unless `origin` is a clock time, a weekday, a
    date or, for plain numbers, a number. The other options (`encoding`, `delimiter`, `decimal`,
    `date_order`, `time_format`, `totals`, `sheet`) are needed only where the file is ambiguous,
    and then the error says which.

        log = read_log("calls.csv")
        arrivals = log.rates("arrived", unit="minutes")
        service = fit(log.where(outcome="served").durations("answered", "ended", unit="minutes"))
    """
    if origin == "first":
        raise UsageError(
            'All columns of a log share its origin, so that cannot be "first". '
            'Pass a clock time such as "08:00", a date or a number.'
        )
    formats = Formats(decimal, date_order, time_format)
    named = [*date_names(date), *(time_format if isinstance(time_format, Mapping) else [])]
    table = load_table(
        path, named, sheet=sheet, encoding=encoding, delimiter=delimiter, decimal=decimal
    )
    columns = list(table)
    table = table.only(without_totals(table, columns[1:] or columns, table.matching({}), totals))
    if date and not isinstance(date, str):
        table, date = table.with_date(date)
    rows = np.arange(len(table))
    return Log(LogClock(table, date, origin, formats), rows, rows)
