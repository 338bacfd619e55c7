"""A checkpoint on disk: versioned JSON with a checksum, replaced in one step."""

import json
import math
import os
import shutil
from hashlib import sha256
from itertools import count
from typing import Any, NamedTuple

from desim._atomic_write import clear_temporaries, real_path, replacing, temporary_path
from desim._checkpoints.lock import Lock
from desim._errors import UsageError

FORMAT, VERSION = "desim checkpoint", 2
_NOT_FINITE = "not finite"
_DEPTH_OF_LINES = 3


def _encoded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _encoded(member) for key, member in value.items()}
    if isinstance(value, tuple | list):
        return [_encoded(member) for member in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {_NOT_FINITE: str(value)}
    return value


def _decoded(members: dict[str, Any]) -> Any:
    return float(members[_NOT_FINITE]) if members.keys() == {_NOT_FINITE} else members


def _text(value: Any, depth: int = 0) -> str:
    """JSON with a line for each of the outer entries, which keeps long tables short."""
    if not (isinstance(value, dict) and value and depth < _DEPTH_OF_LINES):
        return json.dumps(value, allow_nan=False)
    indent = " " * depth
    lines = (f"{indent} {json.dumps(k)}: {_text(v, depth + 1)}" for k, v in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def _checksum(encoded: Any) -> str:
    return sha256(json.dumps(encoded, sort_keys=True).encode()).hexdigest()


class Stored(NamedTuple):
    version: int
    run: dict[str, Any]


class CheckpointFile:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        named = isinstance(path, str | os.PathLike) and "\0" not in str(path)
        if not named or (os.path.exists(real_path(path)) and not real_path(path).is_file()):
            raise UsageError(f"checkpoint must be the path of a file, not {path!r}.")
        self.name = os.fspath(path)
        self._path = real_path(path)
        self._lock = Lock(self._path)

    def refusal(self, reason: str) -> UsageError:
        return UsageError(
            f"The checkpoint {self.name} {reason}. It is left as it was: give another path, or "
            f"delete it to start afresh."
        )

    def read(self) -> Stored | None:
        """What was last written, or None if there is no file."""
        try:
            if not self._path.exists():
                return None
            with self._path.open("rb") as file:
                start = file.read(1)  # Saves reading a large file of another kind.
                stored = (
                    json.loads(start + file.read(), object_hook=_decoded) if start == b"{" else {}
                )
        except OSError as error:
            raise UsageError(f"Cannot read the checkpoint {self.name}: {error.strerror}.") from None
        except (ValueError, TypeError, RecursionError):
            raise self.refusal("is damaged, or is not a desim checkpoint") from None
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise self.refusal("is not a desim checkpoint")
        version, run = stored.get("version"), stored.get("run")
        if isinstance(version, int) and version > VERSION:
            raise self.refusal(f"has version {version}, which needs a newer desim")
        known = isinstance(version, int) and version > 0 and isinstance(run, dict)
        if not known or stored.get("sha256") != _checksum(_encoded(run)):
            raise self.refusal("is damaged")
        return Stored(stored["version"], stored["run"])

    def claim(self) -> None:
        """Makes sure that this run alone can write it, and clears away what killed runs left."""
        try:
            if not self._lock.acquire():
                raise UsageError(
                    f"The checkpoint {self.name} is in use by another run. Give each run a path "
                    f"of its own, or wait for that one to end."
                )
            temporary_path(self._path).touch(exist_ok=False)
            clear_temporaries(self._path)
            if self._path.exists():
                self._path.open("ab").close()
        except OSError as error:
            raise UsageError(
                f"Cannot write the checkpoint {self.name}: {error.strerror}."
            ) from None

    def release(self) -> None:
        self._lock.release()

    def keep_copy(self) -> str:
        """Copies it to a name that is free, and gives that."""
        paths = (self._path.with_name(f"{self._path.name[:60]}.old{k}") for k in count(1))
        path = next(path for path in paths if not os.path.lexists(path))
        try:
            shutil.copy2(self._path, path)
        except OSError as error:
            raise self.refusal(f"is out of date, and cannot be copied: {error.strerror}") from None
        return path.name

    def write(self, run: dict[str, Any]) -> None:
        encoded = _encoded(run)
        whole = {"format": FORMAT, "version": VERSION, "sha256": _checksum(encoded), "run": encoded}
        with replacing(self._path) as file:
            file.write(_text(whole) + "\n")
