"""What CSV and JSON Lines share: a first record with the version, and a last with a checksum."""

import json
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from desim._errors import UsageError
from desim._tracing.records import KINDS, Ending, Origin, Record, Writer
from desim._tracing.values import tagged
from desim.data._source import Source

VERSION = 1
MARK = f"desim-trace/{VERSION}"
NOT_A_TRACE = "this is not a trace that desim saved, or its first record has been removed."

#: A record's parts by name, as a file gives them, with the line on which they stand.
Row = tuple[int, dict[str, Any]]

_in_order = json.JSONEncoder(sort_keys=True, separators=(",", ":")).encode


def canonical(record: Record) -> str:
    """The same text for the same record, whatever the format or the order of its keys."""
    return _in_order(tagged(list(record)))


class _Checksum:
    def __init__(self) -> None:
        self._crc = 0

    def add(self, record: Record) -> None:
        self._crc = zlib.crc32(canonical(record).encode(), self._crc)

    def __str__(self) -> str:
        return f"crc32:{self._crc:08x}"


class Framed(Writer):
    """Hands `write` a trace's records, between a `start` record and an `end` record."""

    def __init__(self, origin: Origin, write: Callable[[Record], None]) -> None:
        self._write, self._checksum = write, _Checksum()
        self.add(Record(0.0, "start", MARK, None, None, None, origin.to_dict()))

    def add(self, record: Record) -> None:
        self._checksum.add(record)
        self._write(record)

    def end(self, ending: Ending) -> None:
        fields = ending.to_dict()
        last = Record(fields.pop("time"), "end", MARK, None, None, None, fields)
        self._checksum.add(last)
        self._write(last._replace(fields=fields | {"checksum": str(self._checksum)}))


def check_version(source: Source, line: int, mark: object) -> None:
    found = re.fullmatch(r"desim-trace/(\d{1,9})", str(mark))
    if found is None or int(found[1]) < 1:
        raise source.error(line, NOT_A_TRACE)
    if int(found[1]) > VERSION:
        raise source.error(
            None,
            f"this trace has format version {found[1]}, but this desim reads only up to "
            f"version {VERSION}. Upgrade desim.",
        )


@contextmanager
def reading(source: Source, line: int) -> Iterator[None]:
    """Turns what a malformed record raises into a message that says where it is."""
    try:
        yield
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise source.error(
            line, f"this record is damaged, or the file is cut short: {cause}."
        ) from None


def _record(parts: dict[str, Any]) -> Record:
    optional: dict[str, Any] = {"entity": None, "number": None, "value": None, "fields": {}}
    required = {"time": float(parts["time"]), "kind": parts["kind"], "event": parts["event"]}
    record = Record(**optional | parts | required)
    if record.kind not in (*KINDS, "start", "end"):
        raise ValueError(f"{record.kind!r} is no kind of record")
    if not (isinstance(record.event, str) and isinstance(record.fields, dict)):
        raise ValueError("its event must be text, and its fields an object")
    if not isinstance(record.number, int | None):
        raise ValueError("its number must be a whole number")
    if record.kind == "delay" and not isinstance(record.value, int | float | None):
        raise ValueError("a delay's value must be a number")
    return record


def _cut_short(source: Source) -> UsageError:
    return source.error(
        None, "this trace is cut short: its last record, of kind 'end', is missing."
    )


def unframed(source: Source, rows: Iterable[Row]) -> tuple[Origin, list[Record], Ending]:
    """The trace that `rows` hold, if they are all there and unchanged."""
    origin = ending = claimed = None
    records, checksum = [], _Checksum()
    for line, parts in rows:
        if ending is not None:
            raise source.error(line, "this stands after the trace's end. A file holds one trace.")
        with reading(source, line):
            record = _record(parts)
            if (record.kind == "start") != (origin is None):
                raise ValueError("the first record, and no other, must be of kind 'start'")
            if record.kind == "start":
                origin = Origin.from_dict(record.fields)
            elif record.kind == "end":
                claimed = record.fields.pop("checksum", None)
                ending = Ending(time=record.time, **record.fields)
            else:
                records.append(record)
            checksum.add(record)
    if origin is None or ending is None:
        raise _cut_short(source)
    if ending.records != len(records):
        cause = f"this trace was saved with {ending.records} records, but holds {len(records)}."
        raise source.error(None, cause)
    if claimed not in (None, str(checksum)):
        raise source.error(
            None,
            "this trace has changed since it was saved. A spreadsheet rounds numbers, for one, "
            "and may lose characters. Load the original or, if you meant the change, delete the "
            f"checksum from the last record.{source.encoding_hint}",
        )
    return origin, records, ending
