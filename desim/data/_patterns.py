"""Times in a spelling that the user describes by a pattern for `strptime`."""

import datetime
import re
from functools import partial

import numpy as np

from desim._errors import UsageError
from desim.data._clock import Formats, is_pattern
from desim.data._table import Table
from desim.data._texts import Texts, each_distinct


def _in_iso(pattern: str, cell: str) -> str:
    """The parts that `pattern` names in ISO 8601, or "" if the cell does not fit it."""
    try:
        moment = datetime.datetime.strptime(cell, pattern)
    except (ValueError, re.error):
        return ""
    if not re.search("%[HIXc]", pattern):
        return str(moment.date())
    return str(moment if re.search("%[djxc]", pattern) else moment.timetz())


def _check(pattern: str) -> None:
    """`strptime` fills in what a pattern leaves out, and drops the name of a time zone."""
    parts = [bool(re.search(f"%[{codes}]", pattern)) for codes in ("djxc", "mbBjxc", "Yyxc")]
    if any(parts) != all(parts) or not (any(parts) or re.search("%[HIX]", pattern)):
        raise UsageError(f"time_format {pattern!r} must hold a whole date, an hour, or both.")
    if "%Z" in pattern or ("%I" in pattern) != ("%p" in pattern):
        raise UsageError(f"time_format {pattern!r} may not hold %Z, and needs %I and %p together.")


def respelt(table: Table, formats: Formats) -> Table:
    """The table with such times in ISO 8601. A pattern for all columns serves those that fit it."""
    rewritten: dict[int, Texts] = {}
    for place in range(len(table.header.names)) if formats.time_format else ():
        if not is_pattern(pattern := formats.of(column := table.at(place))):
            continue
        _check(pattern)
        read = partial(_in_iso, pattern)
        if formats.own(column) or 2 * sum(map(bool, map(read, column.sample))) > len(column.sample):
            cells = each_distinct(column.cells, read).astype(object)
            column.refuse((cells == "") & ~column.blank, f"does not fit the format {pattern!r}.")
            rewritten[place] = np.where(column.blank, column.cells, cells)
    if is_pattern(formats.time_format) and not rewritten:
        raise table.source.error(None, f"no column fits the format {formats.time_format!r}.")
    return table.with_cells(rewritten, table.header.names) if rewritten else table
