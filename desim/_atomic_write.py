"""Files that appear whole or not at all: each is written as a draft, which then takes its place."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import TextIO


def real_path(path: str | os.PathLike[str]) -> Path:
    """A link is followed, so that the file it points to is what gets replaced."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def _temporary_name(path: Path, mark: str) -> str:
    # A digest, since the file's own name may already be as long as a name can be.
    return f".desim-{sha256(os.fsencode(path.name)).hexdigest()[:12]}-{mark}.draft"


def temporary_path(path: Path) -> Path:
    return path.with_name(_temporary_name(path, secrets.token_hex(8)))


def clear_temporaries(path: Path) -> None:
    """Removes the drafts of `path`, such as a killed process leaves."""
    with suppress(OSError):
        for draft in path.parent.glob(_temporary_name(path, "*")):
            draft.unlink()


@contextmanager
def replacing(path: Path, finally_at: Callable[[], Path] | None = None) -> Iterator[TextIO]:
    """A UTF-8 draft, which replaces `path` only if the block ends without an error.

    `finally_at` is for a file whose name may change while it is written.
    """
    draft = temporary_path(path)
    try:
        with open(draft, "x", encoding="utf-8", newline="\n") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        path = finally_at() if finally_at else path
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()
