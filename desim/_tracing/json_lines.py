"""A trace as JSON Lines: one object a record."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import TextIO

from desim._tracing.frame import NOT_A_TRACE, Framed, Row, check_version, reading
from desim._tracing.records import Origin, Record, Writer
from desim._tracing.values import from_json, to_json
from desim.data._source import Source


@contextmanager
def writer(file: TextIO, origin: Origin) -> Iterator[Writer]:
    def write(record: Record) -> None:
        parts = {name: part for name, part in record._asdict().items() if part is not None}
        if not record.fields:
            del parts["fields"]
        file.write(f"{to_json(parts)}\n")

    yield Framed(origin, write)


def read(source: Source) -> Generator[Row, None, None]:
    first = True
    for line, text in enumerate(source.lines(), 1):
        if not text.strip():
            continue
        with reading(source, line):
            parts = from_json(text.strip())
        if not isinstance(parts, dict):
            raise source.error(line, NOT_A_TRACE if first else "this is not a record.")
        if first:
            check_version(source, line, parts.get("event"))
        first = False
        yield line, parts
