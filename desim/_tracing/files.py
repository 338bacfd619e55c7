"""Saving and loading a trace, in the format that its name or content shows."""

import os
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path
from typing import Literal, TypeAlias

from desim._atomic_write import real_path, replacing
from desim._errors import UsageError, unknown_name
from desim._tracing import chrome, csv_format, json_lines
from desim._tracing.frame import unframed
from desim._tracing.records import Ending, Origin, Record, Writer
from desim.data._source import MOST_BYTES, FilePath, read_source

Format: TypeAlias = Literal["csv", "jsonl", "chrome"]

_WRITERS = {"csv": csv_format.writer, "jsonl": json_lines.writer, "chrome": chrome.writer}
_SUFFIXES = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "chrome"}


class Destination:
    """Where a trace is to be saved, and how."""

    def __init__(self, path: FilePath, format: Format | None) -> None:
        if not isinstance(path, str | os.PathLike):
            raise UsageError(f"A trace is saved to the name of a file, not to {path!r}.")
        self.path = real_path(path)
        self.format = format or _SUFFIXES.get(Path(path).suffix.lower())
        if self.format is None:
            raise UsageError(
                f"{os.fspath(path)}: end the name in .csv, .jsonl or .json (Chrome's format), "
                f"or pass format=."
            )
        if self.format not in list(_WRITERS):
            raise unknown_name("trace format", format, _WRITERS)
        if os.path.exists(self.path) and not (
            self.path.is_file() and os.access(self.path, os.W_OK)
        ):
            raise UsageError(f"{self.path}: cannot write it: it is read-only, or not a plain file.")

    def step_aside(self) -> None:
        """Moves to an unused name, so that a failed run's trace replaces no file."""
        labels = (f"failed-{k}" if k > 1 else "failed" for k in count(1))
        paths = (self.path.with_stem(f"{self.path.stem}.{label}") for label in labels)
        self.path = next(path for path in paths if not os.path.lexists(path))

    @contextmanager
    def writing(self, origin: Origin) -> Iterator[Writer]:
        """Writes a draft, which takes the file's place only if the block ends without an error."""
        try:
            with (
                replacing(self.path, finally_at=lambda: self.path) as file,
                _WRITERS[str(self.format)](file, origin) as writer,
            ):
                yield writer
        except OSError as error:
            raise UsageError(f"{self.path}: cannot write it: {error.strerror}.") from None


def load(path: FilePath, encoding: str | None = None) -> tuple[Origin, list[Record], Ending]:
    named = isinstance(path, str | os.PathLike) and os.path.isfile(path)
    if named and os.path.getsize(path) > MOST_BYTES:
        raise UsageError(
            f"{os.fspath(path)}: a trace of over {MOST_BYTES / 1e6:g} MB is too large to load. "
            f"Read it in pieces with pandas, or take it again from its seed and replication."
        )
    source = read_source(path, encoding)
    if re.match(r'\s*\{\s*"traceEvents"', source.text):
        raise source.error(
            None, "Chrome's format is for viewers, and does not load. Save as .csv or .jsonl."
        )
    read = json_lines.read if re.match(r"\s*\{", source.text) else csv_format.read
    with closing(read(source)) as rows:
        return unframed(source, rows)
