"""Finding a table's header and delimiter, below any title."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from desim._errors import UsageError, unknown_name
from desim.data._source import Source

__all__ = ["Header", "find_header", "folded", "places", "rows"]

DELIMITERS = ",;\t|"
MOST_TITLE_LINES = 100
BLANKS = {"", "-", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n"}
SPACE = " \t\r\n\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f"
FIGURES = re.compile(r"[-+−]?[.,]?\d[\d.,:]*")


class Header(NamedTuple):
    #: The line on which the rows start, less one.
    line: int
    delimiter: str
    names: list[str]


def folded(text: str) -> str:
    """`text` without the differences that people do not see or mean."""
    return " ".join(unicodedata.normalize("NFKC", text).strip(SPACE).casefold().split())


def places(name: str, names: Sequence[str]) -> list[int]:
    """Where `name` stands among `names`: exactly if it can, else in any case and spacing."""

    def key(text: str) -> str:
        return re.sub(r"[-_ ]", "", folded(text))

    exact = [i for i, other in enumerate(names) if other == name]
    return exact or [i for i, other in enumerate(names) if other and key(other) == key(name)]


def rows(source: Source, delimiter: str, skip: int = 0) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold anything, each with its first line, after `skip` lines."""
    lines = islice(source.lines(), skip, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = skip + 1
    try:
        for row in reader:
            if any(cells := [cell.strip(SPACE) for cell in row]):
                yield line, cells
            line = skip + reader.line_num + 1
    except csv.Error as error:
        cause = f"this row is not valid CSV ({error}). Look for a stray quotation mark."
        raise source.error(line, cause) from None


def _candidates(source: Source, delimiters: str) -> list[Header]:
    """Each early line as a header, under each delimiter, the one that splits it most first."""
    found: list[Header] = []
    lines = list(islice(source.lines(), MOST_TITLE_LINES + 1))
    for start in range(len(lines)):
        readings = []
        for delimiter in delimiters:
            reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
            try:
                names = [name.strip(SPACE) for name in next(reader)]
            except csv.Error:
                continue
            if any(names):
                readings.append(Header(start + reader.line_num, delimiter, names))
        # In a file of one column, a comma is part of the number.
        found += sorted(readings, key=lambda h: (-len(h.names), h.delimiter == ","))
    if not found:
        raise source.error(None, "it is empty, or is not a table.")
    return found


def place_of(name: str, header: Header, source: Source) -> int:
    """Where the one column of this name stands."""
    if not isinstance(name, str) or not name:
        raise UsageError(f"A column is given by its name in the header, not by {name!r}.")
    found = places(name, header.names)
    if len(found) == 1:
        return found[0]
    cause = f"{len(found)} columns are named {name!r}."
    if not found:
        listed = unknown_name("column", name, [n[:40] for n in header.names if n], "the header")
        advice = "" if _words(header.names) else " For a bare list of numbers, name no column."
        cause = f"{listed}{advice}{source.encoding_hint}"
    raise source.error(header.line or None, cause)


def _words(cells: Sequence[str]) -> int:
    return sum(cell.lower() not in BLANKS and not FIGURES.match(cell) for cell in cells)


def find_header(source: Source, wanted: Sequence[str], delimiter: str | None) -> Header:
    """The first line that names every wanted column. What stands above it is a title."""

    def likeness(header: Header) -> tuple[int, int]:
        return sum(bool(places(name, header.names)) for name in wanted), _words(header.names)

    seen = _candidates(source, delimiter or DELIMITERS)
    complete = (header for header in seen if likeness(header)[0] == len(wanted))
    header = next(complete, None) or max(seen, key=likeness)
    first, *_ = [place_of(name, header, source) for name in wanted]
    for above in seen[: seen.index(header)]:
        alike = (above.delimiter, len(above.names)) == (header.delimiter, len(header.names))
        if alike and FIGURES.fullmatch(above.names[first]):
            cause = f"this looks like data, but stands above the header on line {header.line}."
            raise source.error(above.line, cause)
    return header


def widest_header(source: Source, delimiter: str | None) -> Header:
    """The header where no name is known: the first line that the rows below it fit."""
    seen = _candidates(source, delimiter or DELIMITERS)
    for header in seen:
        below = [h.names for h in seen if h.delimiter == header.delimiter and h.line > header.line]
        named = sum(map(bool, header.names))
        # One column may lack a name, as the row numbers that pandas and R write do.
        fitting = [len(row) >= 2 and sum(map(bool, row)) <= named + 1 for row in below[:10]]
        figures = [any(map(FIGURES.match, row)) for row in below[:2]]
        title = figures == [False, True] and _words(below[0]) >= named
        if named > 1 and 2 * sum(fitting) >= len(fitting) and not title:
            return header
    return only_column(source, named=True)


def only_column(source: Source, *, named: bool = False) -> Header:
    """The header of a file of one column, which need not be `named`."""
    header = Header(0, ";", [""])
    for line, text in enumerate(islice(source.lines(), MOST_TITLE_LINES), 1):
        if not (text := text.strip(SPACE + '"')):
            continue
        if not (text[0].isalpha() or text.startswith("# ")) or folded(text) in BLANKS:
            break
        header = Header(line, ";", [text])
    # A last line of text with a digit in it may be a mistyped number, or a date.
    if not named and re.search(rf"^[^#].*\d|[{DELIMITERS}]", header.names[0]):
        cause = f"if {header.names[0][:200]!r} is the header, name the column to read."
        raise source.error(header.line, cause)
    return header
