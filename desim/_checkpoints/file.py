"""A checkpoint on disk: versioned JSON with a checksum, replaced in one step."""

import json
import math
import os
from hashlib import sha256
from typing import Any

from desim._atomic_write import clear_temporaries, real_path, replacing, temporary_path
from desim._errors import UsageError

FORMAT, VERSION = "desim checkpoint", 1
_NOT_FINITE = "not finite"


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


def _checksum(encoded: Any) -> str:
    return sha256(json.dumps(encoded, sort_keys=True).encode()).hexdigest()


class CheckpointFile:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike) or "\0" in str(path):
            raise UsageError(f"checkpoint must be the path of a file, not {path!r}.")
        self.name = os.fspath(path)
        self._path = real_path(path)

    def refusal(self, reason: str) -> UsageError:
        return UsageError(
            f"The checkpoint {self.name} {reason}. It is left as it was: give another path, or "
            f"delete it to start afresh."
        )

    def read(self) -> dict[str, Any] | None:
        """What was last written, or None if there is no file."""
        try:
            if not self._path.exists():
                return None
            if not self._path.is_file():
                raise UsageError(f"checkpoint must be the path of a file, not {self.name!r}.")
            with self._path.open("rb") as file:
                start = file.read(1)  # Spares reading a large file of another kind.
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
        intact = isinstance(run, dict) and stored.get("sha256") == _checksum(_encoded(run))
        if version != VERSION or not intact:
            raise self.refusal("is damaged")
        return run

    def check_writable(self) -> None:
        """Also clears away the drafts of runs that were killed as they wrote."""
        try:
            temporary_path(self._path).touch(exist_ok=False)
            if self._path.exists():
                self._path.open("ab").close()
        except OSError as error:
            raise UsageError(
                f"Cannot write the checkpoint {self.name}: {error.strerror}."
            ) from None
        finally:
            clear_temporaries(self._path)

    def write(self, run: dict[str, Any]) -> None:
        encoded = _encoded(run)
        whole = {"format": FORMAT, "version": VERSION, "sha256": _checksum(encoded), "run": encoded}
        with replacing(self._path) as file:
            file.write(json.dumps(whole, indent=1, allow_nan=False) + "\n")
