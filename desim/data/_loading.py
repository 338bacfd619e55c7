"""From a file, a workbook or a DataFrame to a `Table`."""

import contextlib
import io
import os
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice, repeat
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from desim._errors import UsageError
from desim.data._clock import Formats
from desim.data._column import choice
from desim.data._header import (
    DELIMITERS,
    FIGURES,
    SPACE,
    Header,
    find_header,
    only_column,
    rows,
    widest_header,
)
from desim.data._patterns import respelt
from desim.data._source import XLS, ZIP, FilePath, Source, as_text, read_bytes
from desim.data._table import Table
from desim.data._texts import Texts, texts
from desim.data._workbook import cell_text, read_sheets

Data: TypeAlias = FilePath | pd.DataFrame

#: How many characters pandas reads at once. Pieces that fit the cache go twice as fast.
PIECE = 500_000


def _pieces(text: str, start: int) -> Iterator[bytes]:
    """The text from `start` on, in whole lines that end alike."""
    while start < len(text):
        end = text.find("\n", start + PIECE) + 1 or len(text)
        piece = text[start:end].encode(errors="replace")
        yield piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n").removesuffix(b"\n") + b"\n"
        start = end


def _quick_grid(source: Source, header: Header, width: int) -> Texts | None:
    """The rows by pandas, which is quick but counts no lines: None unless each is one line."""
    if header.delimiter not in DELIMITERS:
        return None
    grids = [np.empty((0, width), dtype=object)]
    # pandas takes the width from the first row of each piece, and does not check that row.
    first = f"{header.delimiter.join('x' * width)}\n".encode()
    for piece in _pieces(source.text, sum(map(len, islice(source.lines(), header.line)))):
        try:
            frame = pd.read_csv(
                io.BytesIO(first + piece),
                sep=header.delimiter,
                header=None,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            )
        except pd.errors.ParserError:
            return None
        if len(frame) != 1 + piece.count(b"\n"):
            return None
        grids.append(frame.to_numpy()[1:])
    return np.concatenate(grids)


def _surplus(source: Source, line: int, cells: int, named: int) -> UsageError:
    return source.error(
        line,
        f"this row has {cells} cell(s), but the header names {named}. "
        "Quote any cell that holds the delimiter, and name every column.",
    )


def _of_text(source: Source, header: Header) -> Table:
    named = max((i + 1 for i, name in enumerate(header.names) if name), default=1)
    # Some programs end every row with a delimiter, so the first row may set the width.
    _, first = next(rows(source, header.delimiter, header.line), (0, []))
    width = max(len(header.names), len(first))
    # Looking for padding takes far less time than stripping each cell of it.
    signs = [*SPACE[4:], *([f" {header.delimiter}", " \r", " \n"] if " " in source.text else [])]
    signs += ['" ', ' "'] if '"' in source.text else []
    signs += ["\t"] * (header.delimiter != "\t")
    padded = source.text.endswith(" ") or any(sign in source.text for sign in signs)
    if (grid := _quick_grid(source, header, width)) is not None:
        lines = header.line + 1 + np.arange(len(grid))
    else:
        found = dict(rows(source, header.delimiter, header.line))
        for line, cells in found.items():
            if len(cells) > width:
                raise _surplus(source, line, len(cells), named)
            cells += [""] * (width - len(cells))
        lines = np.array(list(found), dtype=np.int64)
        grid = texts(chain.from_iterable(found.values())).reshape(-1, width)

    def cells_of(place: int) -> Texts:
        cells: Texts = grid[:, place]
        return texts(map(str.strip, cells, repeat(SPACE))) if padded else cells

    # In a workbook no cell can have slipped, so notes beside the table do no harm.
    for place in range(named, width) if source.counts == "line" else ():
        if (filled := cells_of(place) != "").any():
            raise _surplus(source, int(lines[filled.argmax()]), width, named)
    return Table.of(source, header._replace(names=header.names[:named]), lines, cells_of)


def _of_frame(frame: pd.DataFrame, mark: str) -> Table:
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)

    def cells_of(place: int) -> Texts:
        series = frame.iloc[:, place]
        cells: Any = (series.astype(str) if series.dtype.kind == "M" else series).to_numpy(object)
        written = texts(cell_text(cell, mark).strip(SPACE) for cell in cells)
        written[series.isna().to_numpy()] = "NaN"
        return written

    header = Header(0, ",", [cell_text(name, mark).strip(SPACE) for name in frame.columns])
    source = Source("The DataFrame", "", counts="position")
    return Table.of(source, header, np.arange(len(frame)), cells_of)


def _has_figures(sheet: Source, header: Header) -> bool:
    early = islice(rows(sheet, ",", header.line), 20)
    return any(FIGURES.match(cell) for _, cells in early for cell in cells)


def _of_workbook(
    name: str, sheets: dict[str, Source], header_of: Callable[[Source], Header]
) -> Table:
    """The one sheet that holds the wanted table."""
    headers = {}
    for title, source in sheets.items():
        with contextlib.suppress(UsageError):
            headers[title] = header_of(source)
    # A sheet of notes has no rows of figures.
    headers = {k: v for k, v in headers.items() if _has_figures(sheets[k], v)} or headers
    if len(headers) > 1:
        listed = ", ".join(map(repr, headers))
        raise UsageError(f"{name}: the sheets {listed} each hold such a table. Pass sheet=.")
    if not sheets:
        raise UsageError(f"{name}: it has no visible sheet. Pass sheet=.")
    source = sheets[next(iter(headers or sheets))]
    return _of_text(source, header_of(source))


def _as_written(
    data: Data,
    wanted: Sequence[str] | None,
    sheet: str | None,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
) -> Table:
    choice("decimal", decimal, (None, ".", ","))
    single = isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in '"\r\n'
    if delimiter is not None and not single:
        raise UsageError(f'delimiter must be one character, such as ";", not {delimiter!r}.')
    for name in wanted or ():
        if not isinstance(name, str) or not name:
            raise UsageError(f"A column is given by its name in the header, not by {name!r}.")

    def header_of(source: Source, delimiter: str | None = ",") -> Header:
        if wanted is None:
            return only_column(source)
        return (
            find_header(source, wanted, delimiter) if wanted else widest_header(source, delimiter)
        )

    if isinstance(data, pd.DataFrame | pd.Series):
        return _of_frame(pd.DataFrame(data), decimal or ".")
    if not isinstance(data, str | os.PathLike):
        kind = type(data).__name__
        raise UsageError(f"path must be the name of a file or a pandas DataFrame, not a {kind}.")
    raw = read_bytes(name := os.fspath(data))
    if raw.startswith((ZIP, XLS)):
        sheets = read_sheets(name, raw, sheet, decimal or ".")
        return _of_workbook(name, sheets, _one_column if wanted is None else header_of)
    if sheet is not None:
        raise UsageError(f"{name}: it is no workbook, so it has no sheet {sheet!r}.")
    source = as_text(name, raw, encoding)
    return _of_text(source, header_of(source, delimiter))


def _one_column(sheet: Source) -> Header:
    first = next(rows(sheet, ","), None)
    if first is None or len(first[1]) > 1:
        raise sheet.error(None, "name the column to read." if first else "it is empty.")
    return only_column(sheet)._replace(delimiter=",")


def load_table(
    data: Data,
    wanted: Sequence[str] | None,
    formats: Formats,
    *,
    sheet: str | None,
    encoding: str | None,
    delimiter: str | None,
) -> Table:
    """The table that has the `wanted` columns, of which there may be none. None wants only one."""
    return respelt(_as_written(data, wanted, sheet, encoding, delimiter, formats.decimal), formats)
