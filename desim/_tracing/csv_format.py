"""A trace as CSV: one row a record, and a column for each field."""

import csv
import os
import tempfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from desim._errors import UsageError
from desim._tracing.cells import from_cell, to_cell
from desim._tracing.frame import NOT_A_TRACE, Framed, Row, check_version, reading
from desim._tracing.records import COLUMNS, Origin, Record, Writer, column_of
from desim.data._header import Header, find_header, folded, places, rows
from desim.data._source import MOST_BYTES, Source

#: Further fields, and those whose names make no heading, share the column `fields` as JSON.
MOST_FIELD_COLUMNS = 100
MADE_DECIMAL = (
    "integers such as 1 have become 1.0, as when pandas saves a trace again, and that can change "
    "last digits too. Load the original, or read it with pd.read_csv(path, dtype=str, "
    "keep_default_na=False). To load it as it is, delete the checksum from the last record."
)


class _Table:
    """The header must name every field, so the rows wait on disk until the last is known."""

    def __init__(self, spool: TextIO) -> None:
        self._spool, self._rows = spool, csv.writer(spool, lineterminator="\n")
        self._columns: dict[str, None] = {}

    def add(self, record: Record) -> None:
        columns, logged = self._columns, record.kind == "log"
        for name in record.fields if logged else ():
            if name.isidentifier() and name.isprintable() and len(columns) < MOST_FIELD_COLUMNS:
                columns[name] = None
        rest = {name: v for name, v in record.fields.items() if not (logged and name in columns)}
        cells = ["" if part is None else to_cell(part) for part in (*record[:-1], rest or None)]
        if len(rest) < len(record.fields):
            cells += [to_cell(record.fields[n]) if n in record.fields else "" for n in columns]
        self._rows.writerow([len(cells), *cells])

    def copy_to(self, file: TextIO) -> None:
        header = [*Record._fields, *map(column_of, self._columns)]
        file.write(f"{','.join(header)}\n")
        self._spool.seek(0)
        for line in self._spool:  # No cell holds a line break.
            width, _, row = line[:-1].partition(",")
            file.write(f"{row}{',' * (len(header) - int(width))}\n")


@contextmanager
def writer(file: TextIO, origin: Origin) -> Iterator[Writer]:
    # Beside the file, since the usual temporary folder may be held in memory.
    folder = os.path.dirname(file.name)
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="\n", dir=folder) as spool:
        table = _Table(spool)
        yield Framed(origin, table.add)
        table.copy_to(file)


def _parts(cells: dict[str, str], decimal_comma: bool) -> dict[str, Any]:
    parts: dict[str, Any] = {}
    fields = {}
    for name, cell in cells.items():
        if name in Record._fields:
            parts[name] = from_cell(cell, decimal_comma)
        else:
            fields[name.removeprefix("fields.")] = from_cell(cell, decimal_comma)
    return parts | {"fields": fields | parts.get("fields", {})}


def _added_columns(source: Source, header: Header, names: list[str]) -> set[int]:
    """The columns that someone has added. desim fills a field's column only in rows of kind log."""
    extra = [place for place, name in enumerate(names) if name not in Record._fields]
    kind = places("kind", names)[0]
    return {
        place
        for _, cells in (rows(source, header.delimiter, header.line) if extra else ())
        if cells[kind : kind + 1] != ["log"]
        for place in extra
        if any(cells[place : place + 1])
    }


def _rows(source: Source) -> Iterator[Row]:
    try:
        header = find_header(source, ["kind", "event"], None)
    except UsageError:
        raise source.error(None, f"{NOT_A_TRACE} Its header is {','.join(COLUMNS)},...") from None
    names = [folded(name) if folded(name) in Record._fields else name for name in header.names]
    added, made_decimal = None, None
    for line, cells in rows(source, header.delimiter, header.line):
        if added is None:
            check_version(source, line, dict(zip(names, cells, strict=False)).get("event"))
            added = _added_columns(source, header, names)
        with reading(source, line):
            if any(cells[len(names) :]):
                raise ValueError("it has more cells than the header has names")
            pairs = enumerate(zip(names, cells, strict=False))
            kept = {name: cell for place, (name, cell) in pairs if cell and place not in added}
            parts = _parts(kept, header.delimiter != ",")
            checked = parts.get("kind") == "end" and "checksum" in parts["fields"]
        if isinstance(number := parts.get("number"), float) and number.is_integer():
            parts["number"], made_decimal = int(number), made_decimal or line
        if checked and made_decimal:
            raise source.error(made_decimal, MADE_DECIMAL)
        yield line, parts


def read(source: Source) -> Generator[Row, None, None]:
    usual = csv.field_size_limit(MOST_BYTES)  # A drawn array is one cell, of any length.
    try:
        yield from _rows(source)
    finally:
        csv.field_size_limit(usual)
