"""The wanted columns and rows of a file, as text with line numbers."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from desim._errors import UsageError, unknown_name
from desim.data._header import BLANKS, Header, find_header, folded, only_column, places, rows
from desim.data._source import FilePath, Source, read_source

Where: TypeAlias = Mapping[str, str | float | Iterable[str | float]]

TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum):?", re.IGNORECASE)
NUMERAL = re.compile(r"[-+]?\d+([.,]\d+)?")


def choice(name: str, value: object, options: Sequence[str | None]) -> None:
    if value not in options:
        raise unknown_name(name, value, [repr(option) for option in options if option])


class Column(NamedTuple):
    source: Source
    header: Header
    name: str
    lines: Sequence[int]
    cells: Sequence[str]

    def error(self, row: int, cause: str) -> UsageError:
        """The error for one cell. `cause` goes on from the cell's text."""
        cell = self.cells[row]
        place = f" in column {self.name!r}" if self.name else ""
        shown = cell if len(cell) <= 60 else f"{cell[:57]}..."
        return self.source.error(self.lines[row], f"{shown!r}{place} {cause}")


def _label(value: object) -> str:
    return folded(str(value)).rstrip(".")


class Filter:
    """One entry of `where`. Text matches in any case, and a number however it is written."""

    def __init__(self, header: Header, name: str, wanted: object) -> None:
        several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
        self.name, self.place = name, places(name, header.names)[0]
        self.wanted = list(wanted) if several else [wanted]  # type: ignore[call-overload]
        self.matched: set[int] = set()
        self.seen: dict[str, None] = {}
        self.accepts = lru_cache(maxsize=4096)(self._accepts)

    def _accepts(self, cell: str) -> bool:
        if len(self.seen) < 100:
            self.seen[cell[:40]] = None
        number = float(cell.replace(",", ".")) if NUMERAL.fullmatch(cell) else cell
        text = _label(cell)
        hits = {i for i, v in enumerate(self.wanted) if v == number or _label(v) == text}
        self.matched |= hits
        return bool(hits)

    def check(self, source: Source) -> None:
        """A value that no row has is most likely misspelt, and would lose rows unseen."""
        for i, value in enumerate(self.wanted):
            if i not in self.matched:
                cause = unknown_name("value", value, self.seen, f"column {self.name!r}")
                raise source.error(None, f"{cause}{source.encoding_hint}")


def _data_rows(source: Source, header: Header, needed: int) -> Iterator[tuple[int, list[str]]]:
    """The rows below the header, each with at least `needed` cells and no surplus."""
    named = max((i + 1 for i, name in enumerate(header.names) if name), default=1)
    width = 0
    for line, cells in rows(source, header.delimiter, header.line):
        if cells == header.names:
            continue
        # Some programs end every row with a delimiter, so the first row may set the width.
        width = width or max(len(cells), len(header.names))
        if not needed <= len(cells) <= width or any(cells[named:]):
            advice = (
                "Quote any cell that holds the delimiter, and name every column."
                if len(cells) >= needed
                else "Complete the row, or delete it if it is not data."
            )
            cause = f"this row has {len(cells)} cell(s), but the header names {named}. {advice}"
            raise source.error(line, cause)
        yield line, cells


def _check_options(names: Iterable[object], where: object, delimiter: object) -> None:
    if where is not None and not isinstance(where, Mapping):
        raise UsageError(f'where must be a dict such as {{"outcome": "served"}}, not {where!r}.')
    for name in [*names, *(where or ())]:
        if not isinstance(name, str) or not name:
            raise UsageError(f"A column is given by its name in the header, not by {name!r}.")
    single = isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in '"\r\n'
    if delimiter is not None and not single:
        raise UsageError(f'delimiter must be one character, such as ";", not {delimiter!r}.')


def read_table(
    path: FilePath,
    names: Sequence[str | None],
    *,
    where: Where | None,
    missing: str | None,
    encoding: str | None,
    delimiter: str | None,
    if_present: Sequence[str] = (),
) -> list[Column]:
    """The columns called `names`, then any of `if_present`. `[None]` is a file's only column."""
    choice("missing", missing, (None, "raise", "skip"))
    bare = len(names) == 1 and names[0] is None and not where
    _check_options([] if bare else names, where, delimiter)
    source = read_source(path, encoding)
    if bare:
        header, wanted = only_column(source), [0]
    else:
        header = find_header(source, [*map(str, names), *(where or ())], delimiter)
        wanted = [places(str(name), header.names)[0] for name in names]
    kept = wanted + [place for name in if_present for place in places(name, header.names)]
    filters = [Filter(header, name, value) for name, value in (where or {}).items()]
    needed = 1 + max(kept + [each.place for each in filters])

    lines: list[int] = []
    texts: list[list[str]] = [[] for _ in kept]
    last: list[str] = []
    for line, cells in _data_rows(source, header, needed):
        # Every filter sees every row, so that each knows which of its values occur.
        if sum(each.accepts(cells[each.place]) for each in filters) < len(filters):
            continue
        if blank := [place for place in wanted if cells[place].lower() in BLANKS]:
            if missing == "skip":
                continue
            cell = Column(source, header, header.names[blank[0]], [line], [cells[blank[0]]])
            remedy = ', or pass missing="skip" to drop such rows' if missing else ""
            raise cell.error(0, f"is no value. Fill it in, or delete the row{remedy}.")
        lines.append(line)
        last = cells
        for text, place in zip(texts, kept, strict=True):
            text.append(cells[place])

    for each in filters:
        each.check(source)
    if not lines:
        raise source.error(None, f"no row has a value{' and meets where=' if where else ''}.")
    asked = {each.place for each in filters}
    if any(TOTAL.fullmatch(cell) for place, cell in enumerate(last) if place not in asked):
        raise source.error(lines[-1], "this last row looks like a total, not data. Delete it.")
    return [
        Column(source, header, header.names[place], lines, text)
        for place, text in zip(kept, texts, strict=True)
    ]
