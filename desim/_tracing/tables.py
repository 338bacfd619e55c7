"""Records as tables: abridged for reading, or whole as a DataFrame."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from desim._display import text_table
from desim._errors import UsageError
from desim._tracing.records import COLUMNS, Record, column_of

if TYPE_CHECKING:
    import pandas as pd

HEADER = ("time", "kind", "event", "entity", "value")
#: How many records show at each end of an abridged trace.
_SHOWN = 15
_WIDEST = 80


def brief(value: Any) -> str:
    """A value on one short line, with nothing that a terminal would act on."""
    shown = f"{value:.6g}" if isinstance(value, float) else str(value)
    shown = shown if shown.isprintable() else repr(shown)
    return shown if len(shown) <= _WIDEST else f"{shown[: _WIDEST - 3]}..."


def assignments(fields: dict[str, Any]) -> str:
    return ", ".join(f"{brief(name)}={brief(value)}" for name, value in fields.items())


def row_of(record: Record) -> list[str]:
    time, kind, event, entity, number, value, fields = record
    return [
        f"{time:.4f}" if time == 0 or 1e-2 <= time < 1e12 else f"{time:.3e}",
        kind,
        brief(event) if number is None else f"{brief(event)} #{number}",
        "" if entity is None else brief(entity),
        assignments(fields) if value is None else brief(value),
    ]


def as_text(rows: Sequence[Sequence[str]]) -> str:
    """Times flush right, and all else flush left."""
    return text_table(HEADER, rows, mirrored=True)


class Excerpt:
    """The first and the last records of a trace."""

    def __init__(self, records: Iterable[Record] = ()) -> None:
        self._first: list[Record] = []
        self._last: deque[Record] = deque(maxlen=_SHOWN)
        self._count = 0
        for record in records:
            self.add(record)

    def add(self, record: Record) -> None:
        (self._first if self._count < _SHOWN else self._last).append(record)
        self._count += 1

    def last_rows(self) -> list[list[str]]:
        return [row_of(record) for record in [*self._first, *self._last][-_SHOWN:]]

    def rows(self) -> list[list[str]]:
        hidden = self._count - len(self._first) - len(self._last)
        gap = [["...", "", "", "", f"({hidden:,} more)"]] if hidden else []
        return [*map(row_of, self._first), *gap, *map(row_of, self._last)]


def data_frame(records: Sequence[Record]) -> "pd.DataFrame":
    try:
        import pandas as pd
    except ImportError:
        raise UsageError("A DataFrame needs pandas: pip install pandas.") from None
    columns = {name: [record[place] for record in records] for place, name in enumerate(COLUMNS)}
    for name in dict.fromkeys(name for record in records for name in record.fields):
        columns[column_of(name)] = [record.fields.get(name) for record in records]

    def series(cells: list[Any]) -> "pd.Series[Any]":
        # Left to itself, pandas turns whole numbers with gaps between them into floats.
        given = [cell for cell in cells if cell is not None]
        if given and all(type(cell) is int for cell in given):
            return pd.Series(cells, dtype="Int64" if max(map(abs, given)) < 2**63 else object)
        return pd.Series(cells)

    return pd.DataFrame({name: series(cells) for name, cells in columns.items()})
