"""Atomic writes: a file is written under a temporary name, and then takes its place whole."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import IO, Any, BinaryIO, TextIO, cast

from desim._errors import UsageError


def real_path(path: str | os.PathLike[str]) -> Path:
    """A link is followed, so that the file it points to is what gets replaced."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def checked_destination(path: object, endings: Sequence[str]) -> tuple[Path, str]:
    """Where `path` leads, and which of `endings` it has. Call it before the work, if you can."""
    if not isinstance(path, str | os.PathLike):
        raise UsageError(f"Give the name of a file to write, not {path!r}.")
    name, ending = os.fspath(path), Path(path).suffix.lower()
    if ending not in endings:
        raise UsageError(f"Cannot write {name}: its name must end in {', '.join(endings)}.")
    place = real_path(path)
    usable = os.path.isdir(place.parent) and os.access(place.parent, os.W_OK)
    taken = os.path.isdir(place) or (os.path.exists(place) and not os.access(place, os.W_OK))
    if taken or not usable:
        raise UsageError(f"Cannot write {name}: check that its folder exists and is writable.")
    return place, ending


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Names the file in any error of the system's."""
    try:
        yield
    except OSError as error:
        raise UsageError(f"Cannot write {os.fspath(path)}: {error.strerror or error}.") from None


def companion_path(path: Path, ending: str) -> Path:
    """A hidden file that belongs to `path`."""
    # A digest, since the file's own name may already be as long as a name can be.
    return path.parent / f".desim-{sha256(os.fsencode(path.name)).hexdigest()[:12]}-{ending}"


def temporary_path(path: Path) -> Path:
    return companion_path(path, f"{secrets.token_hex(8)}.draft")


def clear_temporaries(path: Path) -> None:
    """Removes the temporary files of `path`, such as a killed process leaves."""
    with suppress(OSError):
        for temporary in path.parent.glob(companion_path(path, "*.draft").name):
            temporary.unlink()


@contextmanager
def _replacing(
    path: Path, finally_at: Callable[[], Path] | None, mode: str, **options: Any
) -> Iterator[IO[Any]]:
    temporary = temporary_path(path)
    try:
        with open(temporary, mode, **options) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        path = finally_at() if finally_at else path
        if path.exists():
            shutil.copymode(path, temporary)
        os.replace(temporary, path)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def replacing(path: Path, finally_at: Callable[[], Path] | None = None) -> Iterator[TextIO]:
    """A UTF-8 file, which replaces `path` only if the block ends without an error.

    `finally_at` is for a file whose name may change while it is written.
    """
    with _replacing(path, finally_at, "x", encoding="utf-8", newline="\n") as file:
        yield cast(TextIO, file)


@contextmanager
def replacing_bytes(path: Path) -> Iterator[BinaryIO]:
    """The same for a binary file."""
    with _replacing(path, None, "xb") as file:
        yield cast(BinaryIO, file)
