"""A trace in Chrome's trace event format, for Perfetto's viewer. It is not read back."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from desim._tracing.frame import MARK
from desim._tracing.records import Ending, Origin, Record, Writer
from desim._tracing.values import to_json

#: The format counts in microseconds. One unit of the model's time shows as a second.
_TICKS = 1e6
_THREADS = {"log": 1, "draw": 2, "tally": 3}


def _event(record: Record) -> dict[str, Any]:
    time, kind, name, entity, number, value, fields = record
    event = {"name": name, "cat": kind, "ts": time * _TICKS, "pid": 1, "tid": _THREADS.get(kind, 2)}
    if kind == "level" and isinstance(value, int | float) and math.isfinite(value):
        return event | {"ph": "C", "args": {"value": value + 0}}
    if kind in ("delay", "fire"):
        phase, length = ("b", "drawn") if kind == "delay" else ("e", "length")
        span = {"cat": "delay", "ph": phase, "id": f"{name}#{number}"}
        return event | span | {"args": {"number": number, length: value}}
    parts = {"entity": entity, "number": number, "value": value}
    args = {part: shown for part, shown in parts.items() if shown is not None}
    return event | {"ph": "i", "s": "t", "args": args | fields}


class _Events(Writer):
    def __init__(self, file: TextIO, origin: Origin) -> None:
        self._file, self._origin = file, origin
        names = [("process_name", 0, origin.model)]
        names += [("thread_name", thread, kind) for kind, thread in _THREADS.items()]
        labels = (
            to_json({"name": what, "ph": "M", "pid": 1, "tid": thread, "args": {"name": name}})
            for what, thread, name in names
        )
        file.write('{"traceEvents":[\n' + ",\n".join(labels))

    def add(self, record: Record) -> None:
        self._file.write(f",\n{to_json(_event(record))}")

    def end(self, ending: Ending) -> None:
        self.add(Record(ending.time, "log", "end", None, None, None, ending.to_dict()))
        about = {"format": MARK} | self._origin.to_dict() | ending.to_dict()
        self._file.write(f'\n],"otherData":{to_json(about)}}}\n')


@contextmanager
def writer(file: TextIO, origin: Origin) -> Iterator[Writer]:
    yield _Events(file, origin)
