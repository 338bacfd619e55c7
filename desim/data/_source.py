"""A user's file as text: the one place that opens, unpacks and decodes."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from desim._errors import UsageError

__all__ = ["MOST_BYTES", "FilePath", "Source", "read_source"]

FilePath: TypeAlias = str | os.PathLike[str]

MOST_BYTES = 200_000_000
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
GZIP, ZIP, XLS = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
NOT_TEXT = {
    ZIP: "a workbook or a zip archive",
    XLS: "an Excel workbook",
    GZIP: "compressed twice",
    b"\xfd7zXZ": "compressed with xz",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF document",
}
STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n|\Z)")


class Source(NamedTuple):
    name: str
    text: str
    #: What to add when a name is not found in a file whose code page had to be assumed.
    encoding_hint: str = ""
    #: What the numbers in messages count.
    counts: str = "line"

    def lines(self) -> Iterator[str]:
        return (match.group() for match in LINE.finditer(self.text))

    def error(self, line: int | None, cause: str) -> UsageError:
        place = "" if line is None else f", {self.counts} {line}"
        return UsageError(f"{self.name}{place}: {cause}")


def _line_after(text: str) -> int:
    return 1 + text.count("\n") + text.count("\r") - text.count("\r\n")


def too_large(name: str, *, unpacked: bool) -> UsageError:
    state = "unpacked, " * unpacked
    return UsageError(f"{name}: {state}it is over the limit of {MOST_BYTES / 1e6:g} MB. Split it.")


def read_bytes(name: str) -> bytes:
    """What the file holds, unpacked if it is gzip."""
    try:
        with open(os.path.expanduser(name), "rb") as file:
            # A pipe has no size, so the read is capped too.
            fits = os.fstat(file.fileno()).st_size <= MOST_BYTES
            raw = file.read(MOST_BYTES + 1) if fits else b""
        if packed := raw.startswith(GZIP):
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(MOST_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise UsageError(f"{name}: it is damaged or cut short: {error}.") from None
    except OSError as error:
        raise UsageError(f"{name}: cannot read it: {error.strerror}.") from None
    if not fits or len(raw) > MOST_BYTES:
        raise too_large(name, unpacked=packed)
    return raw


def _evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:4096:2], raw[1:4096:2]
    if max(even.count(0), odd.count(0)) > len(even) / 3:
        return "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    return None


def _decoded(name: str, raw: bytes, encoding: str | None) -> Source:
    try:
        return Source(name, raw.decode(encoding or "utf-8"))
    except (LookupError, TypeError):
        raise UsageError(f"There is no text encoding {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line = _line_after(raw[: error.start].decode(encoding or "utf-8", "replace"))
    if encoding:
        raise Source(name, "").error(line, f"this is not {encoding}. Pass the right encoding=.")
    # Digits and separators are the same in every code page. So a wrong guess can change no
    # number: it can only hide a name, and then the message gives this hint.
    hint = (
        f" Line {line} is not UTF-8 and was read as Windows-1252; "
        'if that is wrong, pass encoding=, such as "cp1250".'
    )
    return Source(name, raw.decode("utf-8", "surrogateescape").translate(STRAY_BYTES), hint)


def as_text(name: str, raw: bytes, encoding: str | None) -> Source:
    for start, kind in NOT_TEXT.items():
        if raw.startswith(start):
            raise UsageError(f"{name}: it is {kind}, not text. Save or unpack it as CSV.")
    source = _decoded(name, raw, encoding or _evident_encoding(raw))
    if (place := source.text.find("\0")) >= 0:
        cause = "this is not text, as it holds a NUL character. Save it as CSV, or pass encoding=."
        raise source.error(_line_after(source.text[:place]), cause)
    # Files joined end to end have marks in the middle, and old tools end a file with Ctrl-Z.
    return source._replace(text=source.text.replace("\ufeff", "").rstrip("\x1a"))


def read_source(path: FilePath, encoding: str | None) -> Source:
    if not isinstance(path, str | os.PathLike):
        raise UsageError(f"path must be the name of a file, not a {type(path).__name__}.")
    return as_text(os.fspath(path), read_bytes(os.fspath(path)), encoding)
