"""A column of a table, which knows where each of its cells came from."""

import inspect
import math
import warnings
from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

from desim._errors import EstimateWarning, UsageError, unknown_name
from desim._types import Floats, Ints
from desim.data._header import BLANKS
from desim.data._numbers import marks_of, number, parse_numbers
from desim.data._source import Source
from desim.data._stamps import Stamps, parse_stamps
from desim.data._texts import Mask, Texts, each_distinct

MARK_NAMES = {".": "point", ",": "comma"}


def choice(name: str, value: object, options: Sequence[str | None]) -> None:
    if value not in options:
        raise unknown_name(name, value, [repr(option) for option in options if option])


def warn(doubt: UsageError) -> None:
    """Raises a doubt as a warning, at the first line outside this package."""
    depth, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__package__") == __package__:
        depth, frame = depth + 1, frame.f_back
    warnings.warn(str(doubt), EstimateWarning, stacklevel=depth)


@attrs.frozen(eq=False, slots=False, repr=False)
class Column:
    source: Source
    name: str
    lines: Ints
    cells: Texts
    #: Whether commas part the cells, so that 1.234 has its usual meaning.
    between_commas: bool
    #: The column before any rows were chosen. Its other cells help to show how it is written.
    parent: "Column | None" = None

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def whole(self) -> "Column":
        return self if self.parent is None else self.parent

    def take(self, rows: Ints) -> "Column":
        if len(rows) == len(self) and np.all(rows[1:] > rows[:-1]):
            return self
        return attrs.evolve(self, lines=self.lines[rows], cells=self.cells[rows], parent=self.whole)

    def rewritten(self, cells: Texts) -> "Column":
        return attrs.evolve(self, cells=cells, parent=None)

    def error(self, row: int | np.integer, cause: str) -> UsageError:
        """The error for one cell. `cause` goes on from the cell's text."""
        cell = self.cells[row]
        place = f" in column {self.name!r}" if self.name else ""
        shown = cell if len(cell) <= 60 else f"{cell[:57]}..."
        return self.source.error(int(self.lines[row]), f"{shown!r}{place} {cause}")

    def refuse(self, rows: Mask, cause: str) -> None:
        if rows.any():
            raise self.error(rows.argmax(), cause)

    @cached_property
    def blank(self) -> Mask:
        short = np.fromiter(map(len, self.cells), np.int64) <= max(map(len, BLANKS))
        short[short] = each_distinct(self.cells[short], lambda cell: cell.lower() in BLANKS)
        return short

    @cached_property
    def sample(self) -> list[str]:
        """Some cells that are not blank, from all along the column."""
        spread = self.cells[:: 1 + len(self) // 50]
        found = [cell for cell in spread if cell.lower() not in BLANKS]
        return found or self.cells[~self.blank][:50].tolist()

    @cached_property
    def stamps(self) -> Stamps:
        return parse_stamps(self.cells)

    def _decimal_mark(self) -> str:
        """The mark of the first cell that can be read in only one way."""
        doubtful = None
        for row, cell in enumerate(self.cells):
            if "." in cell or "," in cell:
                marks = marks_of(cell)
                if marks == [","] and not self.name:
                    raise self.error(row, 'may be two columns. If it is one, pass decimal=",".')
                if len(marks) == 1:
                    return marks[0]
                if marks and doubtful is None and ("," in cell or not self.between_commas):
                    doubtful = row
            if self.between_commas and row == 100 and "," not in "".join(self.cells):
                break
        if doubtful is not None:
            point, comma = (number(self.cells[doubtful], mark) for mark in ".,")
            cause = f'is {point:g} with decimal="." and {comma:g} with decimal=",".'
            raise self.error(doubtful, f"{cause} Pass one of them.")
        return "."

    def numbers(self, decimal: str | None) -> Floats:
        """The cells as numbers, which share one decimal mark."""
        mark = decimal or self._decimal_mark()
        values = parse_numbers(self.cells, mark)
        if np.isfinite(values).all():
            return values
        row = np.isfinite(values).argmin()
        if math.isinf(values[row]):
            raise self.error(row, "is too large.")
        if marks_of(self.cells[row]):
            reason = "as decimal= asks" if decimal else "as others in the column are"
            raise self.error(row, f"is not written with a decimal {MARK_NAMES[mark]}, {reason}.")
        raise self.error(row, "is not a number.")
