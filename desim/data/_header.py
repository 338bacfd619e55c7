"""Finding a table's header and delimiter, from the names of the columns that are wanted."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from desim._errors import UsageError, unknown_name
from desim.data._source import Source

DELIMITERS = ",;\t|"
MOST_TITLE_LINES = 100
BLANKS = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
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


def _candidates(source: Source, delimiters: str) -> Iterator[Header]:
    """Each early line as a header, under each delimiter, the one that splits it most first."""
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
        yield from sorted(readings, key=lambda h: (-len(h.names), h.delimiter == ","))


def _no_header(source: Source, wanted: Sequence[str], seen: Sequence[Header]) -> UsageError:
    def likeness(header: Header) -> tuple[int, int]:
        found = sum(bool(places(name, header.names)) for name in wanted)
        return found, sum(bool(name) and not FIGURES.match(name) for name in header.names)

    if not seen:
        return source.error(None, "it is empty, or is not a table.")
    header = max(seen, key=likeness)
    absent = next(name for name in wanted if not places(name, header.names))
    cause = unknown_name("column", absent, [n[:40] for n in header.names if n], "the header")
    advice = "" if likeness(header)[1] else " For a bare list of numbers, name no column."
    return source.error(header.line, f"{cause}{advice}{source.encoding_hint}")


def find_header(source: Source, wanted: Sequence[str], delimiter: str | None) -> Header:
    """The first line that names every wanted column. What stands above it is a title."""
    seen: list[Header] = []
    for header in _candidates(source, delimiter or DELIMITERS):
        found = [places(name, header.names) for name in wanted]
        if all(found):
            break
        seen.append(header)
    else:
        raise _no_header(source, wanted, seen)
    for name, columns in zip(wanted, found, strict=True):
        if len(columns) > 1:
            raise source.error(header.line, f"{len(columns)} columns are named {name!r}.")
    for above in seen:
        alike = (above.delimiter, len(above.names)) == (header.delimiter, len(header.names))
        if alike and FIGURES.fullmatch(above.names[found[0][0]]):
            cause = f"this looks like data, but stands above the header on line {header.line}."
            raise source.error(above.line, cause)
    return header


def only_column(source: Source) -> Header:
    """The header of a file of one column, which need not have a name."""
    header = Header(0, ";", [""])
    for line, text in enumerate(islice(source.lines(), MOST_TITLE_LINES), 1):
        if not (text := text.strip(SPACE + '"')):
            continue
        if not (text[0].isalpha() or text.startswith("# ")) or folded(text) in BLANKS:
            break
        header = Header(line, ";", [text])
    # A last line of text with a digit in it may be a mistyped number, or a date.
    if re.search(rf"^[^#].*\d|[{DELIMITERS}]", header.names[0]):
        cause = f"if {header.names[0][:200]!r} is the header, name the column to read."
        raise source.error(header.line, cause)
    return header
