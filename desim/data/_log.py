"""A log: a table that is read once, and whose rows stay together on one clock."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, Literal, cast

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

    Examples
    --------
    >>> import pandas as pd
    >>> log = read_log(pd.DataFrame({"at": ["9:00", "9:30"], "desk": [1, 2]}))
    >>> len(log), log.columns
    (2, ('at', 'desk'))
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

        Parameters
        ----------
        rows : dict or array of bool, optional
            A value, or a list of values, for each column; or True or False for each row.
        **values
            The same as a dict, for columns whose names are identifiers.

        Returns
        -------
        Log

        Notes
        -----
        Text matches in any case, and a value that no row has is an error.

        Examples
        --------
        >>> import pandas as pd
        >>> log = read_log(pd.DataFrame({"wait": [0, 4, 7], "desk": [1, 2, 2]}))
        >>> len(log.where(desk=2)), len(log.where(log.values("wait") > 5))
        (2, 1)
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

    def dropna(self, *columns: Time) -> "Log":
        """The rows that have a value in each of some columns.

        Parameters
        ----------
        *columns : str or two str
            Their names. A pair of a date and a clock time stands for both.

        Returns
        -------
        Log

        Examples
        --------
        >>> import pandas as pd
        >>> log = read_log(pd.DataFrame({"id": [1, 2], "wait": [4, None]}))
        >>> len(log.dropna("wait"))
        1
        """
        if not columns:
            raise UsageError("dropna needs the names of the columns that must have a value.")
        pairs = (each if isinstance(each, list | tuple) else [each] for each in columns)
        names = [name for pair in pairs for name in cast(Sequence[str], pair)]
        blank = np.any([self._clock.table[name].blank[self._rows] for name in names], axis=0)
        return self._keeping(~blank, f"has a value in {' and '.join(map(repr, names))}")

    def order_by(self, column: Time) -> "Log":
        """The rows in order of time, which is how `Recorded` plays them.

        Parameters
        ----------
        column : str or two str
            The times.

        Returns
        -------
        Log

        Examples
        --------
        >>> import pandas as pd
        >>> log = read_log(pd.DataFrame({"at": ["9:30", "9:00"], "size": [5, 8]}))
        >>> log.order_by("at").values("size")
        array([8., 5.])
        """
        order = np.argsort(self._clock.placed(column, self._rows)[1].values, kind="stable")
        return attrs.evolve(self, rows=self._rows[order])

    def values(self, column: str) -> Floats:
        """The numbers in a column.

        Parameters
        ----------
        column : str
            Its name in the header.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import pandas as pd
        >>> log = read_log(pd.DataFrame({"size": [5, 8]}))
        >>> log.values("size")
        array([5., 8.])
        """
        cells = filled(self._clock.table[column], self._rows)
        if are_lengths(cells):
            raise cells.error(0, "is not a number. Read it with .durations or .times.")
        return cells.numbers(self._clock.formats.decimal)

    def times(self, column: Time, *, unit: str | None = None) -> Floats:
        """The times in a column, since the log's origin.

        Parameters
        ----------
        column : str or two str
            The times.
        unit : {"seconds", "minutes", "hours", "days"}, optional
            By default seconds. Plain numbers keep their own.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import pandas as pd
        >>> log = read_log(pd.DataFrame({"at": ["9:30", "9:00"]}))
        >>> log.times("at", unit="hours")
        array([9.5, 9. ])
        """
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
        """The time from start to end in each row. A row with no end is censored.

        Parameters
        ----------
        start : str or two str
            The starts or, without `end`, the lengths of time themselves.
        end : str or two str, optional
            The ends.
        unit : {"seconds", "minutes", "hours", "days"}, optional
            By default seconds. Plain numbers keep their own.
        censored : dict or array of bool, optional
            Further rows, chosen as for `where`, that were cut short: for patience, those served.
        until : str or float, optional
            When the log ends, by default at its latest start or end.

        Returns
        -------
        Durations

        Examples
        --------
        >>> import pandas as pd
        >>> log = read_log(pd.DataFrame({"in": ["9:00", "9:10"], "out": ["9:30", None]}))
        >>> log.durations("in", "out", unit="minutes")
        Durations([30., 20.], 1 of 2 censored)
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
        """Poisson arrivals at the mean rate of each period of a cycle, on the log's clock.

        Parameters
        ----------
        column : str or two str
            The times of arrival.
        cycle : "day", "week" or float
            After how long the rates repeat. Plain numbers need a number.
        period : str or float, optional
            A text such as "15 minutes", or a number in `unit`. By default, an hour.
        unit : {"seconds", "minutes", "hours", "days"}, optional
            By default seconds. Plain numbers keep their own.
        empty_days : {"count", "skip"}, optional
            Whether days without any row count as days without arrivals, or are left out.

        Returns
        -------
        PoissonProcess

        Notes
        -----
        A period's rate is its arrivals over the time for which it was watched, by local time. Rows
        chosen with `where` are averaged over all days of the log, and a choice of dates or weekdays
        over those days. If the rows show that the log starts or ends in the middle of a busy time,
        the watch starts or ends there, and otherwise at midnight. The rate is 0 at times that were
        never watched, and on a weekday that is always empty. A warning says if the arrivals come in
        bursts, which a Poisson process cannot imitate.

        Examples
        --------
        >>> import pandas as pd
        >>> log = read_log(pd.DataFrame({"at": ["2024-03-01 9:10", "2024-03-02 9:40"]}))
        >>> log.rates("at", unit="hours").rate(9.5)
        1.0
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
        length = layout.day * layout.days
        edges, rates = _profile.wrapped(edges - found.origin(clock.origin), rates, length)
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
    """Reads a table with one row a call, patient or job, and keeps the rows on one clock.

    Parameters
    ----------
    path : str, path or DataFrame
        A CSV file, which may be gzipped, a workbook or a pandas DataFrame.
    date : str, three str or False, optional
        The column of days to which clock times belong, or the columns of year, month and day.
        False says that all clock times are of one day.
    origin : str or float, optional
        Time 0: a clock time, a weekday, a date or, for plain numbers, a number. By default it is
        the midnight that starts the log's earliest day.
    encoding : str, optional
        The text encoding. This and the options below are needed only where the file is
        ambiguous, and then the error says which.
    delimiter : str, optional
        The character between cells.
    decimal : {".", ","}, optional
        The decimal mark.
    date_order : {"YMD", "DMY", "MDY"}, optional
        The order of year, month and day.
    time_format : str or dict, optional
        "24h", "12h", "hhmm", "hhmmss", "h:mm", "m:ss", "number" or a pattern for `strptime`;
        or a dict with one for each column.
    totals : {"skip", "keep"}, optional
        What to do with rows that look like totals or averages of others.
    sheet : str, optional
        The sheet of a workbook.

    Returns
    -------
    Log

    Examples
    --------
    >>> import pandas as pd
    >>> jobs = pd.DataFrame({"start": ["2024-03-01 23:30"], "end": ["2024-03-02 00:10"]})
    >>> read_log(jobs).durations("start", "end", unit="minutes")
    Durations([40.])
    """
    if origin == "first":
        raise UsageError(
            'All columns of a log share its origin, so that cannot be "first". '
            'Pass a clock time such as "08:00", a date or a number.'
        )
    formats = Formats(decimal, date_order, time_format)
    named = [*date_names(date), *(time_format if isinstance(time_format, Mapping) else [])]
    table = load_table(path, named, formats, sheet=sheet, encoding=encoding, delimiter=delimiter)
    columns = list(table)
    table = table.only(without_totals(table, columns[1:] or columns, table.matching({}), totals))
    if not (date is None or date is False or isinstance(date, str)):
        table, date = table.with_date(date)
    rows = np.arange(len(table))
    return Log(LogClock(table, date, origin, formats), rows, rows)
