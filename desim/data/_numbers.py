"""Numbers as people write them. A whole column shares one decimal mark."""

import math
import re

import numpy as np

from desim._types import Floats
from desim.data._table import Column, choice

SPELLINGS = str.maketrans("−–－\xa0\u2009\u202f'’０１２３４５６７８９．，", "---     0123456789.,")
MARK_NAMES = {".": "point", ",": "comma"}


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+"
    return re.compile(
        rf"[-+]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def number(text: str, mark: str) -> float:
    """What `text` means if `mark` is the decimal mark, or NaN."""
    if text.isascii() and text.isdigit():
        return float(text)
    text = text.translate(SPELLINGS).strip()
    if not PATTERNS[mark].fullmatch(text):
        return math.nan
    group = "," if mark == "." else "."
    return float(text.replace(" ", "").replace(group, "").replace(",", "."))


def is_number(text: str) -> bool:
    return any(not math.isnan(number(text, mark)) for mark in PATTERNS)


def _decimal_mark(column: Column) -> str:
    """The mark of the first cell that can be read in only one way."""
    doubtful = None
    for row, cell in enumerate(column.cells):
        if "." in cell or "," in cell:
            marks = [mark for mark in PATTERNS if not math.isnan(number(cell, mark))]
            if marks == [","] and not column.name:
                raise column.error(row, 'may be two columns. If it is one, pass decimal=",".')
            if len(marks) == 1:
                return marks[0]
            # Where commas part the cells, 1.234 has its usual meaning.
            if marks and doubtful is None and ("," in cell or column.header.delimiter != ","):
                doubtful = row
    if doubtful is not None:
        point, comma = (number(column.cells[doubtful], mark) for mark in ".,")
        cause = f'is {point:g} with decimal="." and {comma:g} with decimal=",". Pass one of them.'
        raise column.error(doubtful, cause)
    return "."


def numbers(column: Column, decimal: str | None) -> Floats:
    choice("decimal", decimal, (None, ".", ","))
    mark = decimal or _decimal_mark(column)
    values = np.array([number(cell, mark) for cell in column.cells])
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        row = int(bad[0])
        if math.isinf(values[row]):
            raise column.error(row, "is too large.")
        if is_number(column.cells[row]):
            reason = "as decimal= asks" if decimal else "as others in the column are"
            raise column.error(row, f"is not written with a decimal {MARK_NAMES[mark]}, {reason}.")
        raise column.error(row, "is not a number.")
    return values
