"""A run's state, kept so that a later call can go on from it."""

import math
import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Protocol

from desim._checkpoints.file import CheckpointFile
from desim._checkpoints.fingerprint import Fingerprint
from desim._experiment.blocks import RULE

#: Between two writes lies this share of the time so far, within these bounds in seconds.
_SHARE, _SHORTEST, _LONGEST = 0.05, 1.0, 30.0
#: But the pause is at least this many times as long as the write, however large that is.
_PAUSE_PER_WRITE = 20


class Storable(Protocol):
    """The class of a summary whose `to_json` gives plain values, and which this restores."""

    def from_json(self, stored: Any) -> Any: ...


def _close(old: Any, new: Any) -> bool:
    """Equal but for rounding, which an upgrade of NumPy or another processor may change."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(_close(old[key], new[key]) for key in old.keys() & new.keys())
    if isinstance(old, list) and isinstance(new, list | tuple):
        return len(old) == len(new) and all(map(_close, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-7, abs_tol=1e-12) or repr(old) == repr(new)
    return bool(old == new)


class Checkpoint:
    """Opens `path`, and refuses it unless it is new or of a run with the same `subjects`."""

    def __init__(
        self, path: str | os.PathLike[str], kind: Storable, subjects: Mapping[str, Any]
    ) -> None:
        self._file = CheckpointFile(path)
        stored = self._file.read()
        self._run: dict[str, Any] = stored or {
            "block_rule": RULE,
            "position": 0,
            "finished": False,
            "seconds": 0.0,
            "engines": [],
            "notes": {},
        }
        self._match("subjects", Fingerprint(subjects), "is of another run")
        #: The summary of all replications before `position`.
        self.total: Any = kind.from_json(stored["total"]) if stored else None
        self.position: int = self._run["position"]
        self.finished: bool = self._run["finished"]
        self.seconds: float = self._run["seconds"]
        self.engines = set(self._run["engines"])
        #: Plain values of the caller's, stored as they stand at each write.
        self.notes: dict[str, Any] = self._run["notes"]
        if not self.finished:
            if self._run["block_rule"] > RULE:
                raise self._file.refusal("needs a newer desim")
            self._file.check_writable()
        self._opened, self._due = time.monotonic(), -math.inf
        self._warned = False

    def _match(self, key: str, fingerprint: Fingerprint, complaint: str) -> None:
        stored = self._run.setdefault(key, fingerprint.to_json())
        if differences := fingerprint.differences(stored):
            raise self._file.refusal(f"{complaint}: {differences}")

    def match_tuning(self, tuned: Any) -> None:
        """Tuning is repeated rather than stored, so it must come out as it did."""
        fingerprint = Fingerprint({"tuned": tuned}, rounded=True)
        self._match("tuned", fingerprint, "was tuned to another result")

    def match_first_block(self, play: Callable[[range], Any]) -> None:
        """Plays it again, to catch changes that no fingerprint shows, as in a file that is read."""
        if first := self._run.get("first_block"):
            summary = play(range(first["start"], first["stop"]))
            if not _close(first["summary"], summary.to_json()):
                raise self._file.refusal(
                    "is of another run: its first replication now gives another result, so "
                    "something that the model uses has changed"
                )

    def remaining(self, blocks: Iterable[range]) -> Iterator[range]:
        start = self.position
        return (range(max(start, b.start), b.stop) for b in blocks if b.stop > start)

    def advance(self, block: range, total: Any) -> bool:
        """Notes that `total` now includes `block`, and tells whether a write is due."""
        if self.total is None:
            first = {"start": block.start, "stop": block.stop, "summary": total.to_json()}
            self._run["first_block"] = first
        self.total, self.position = total, block.stop
        return time.monotonic() >= self._due

    def save(self, seconds: float, engines: set[str]) -> None:
        if self.total is None:
            return
        began = time.monotonic()
        self._run |= {
            "position": self.position,
            "finished": self.finished,
            "seconds": seconds,
            "engines": sorted(engines),
            "total": self.total.to_json(),
        }
        try:
            self._file.write(self._run)
        except OSError as error:  # A full disk is no reason to lose the run as well.
            if not self._warned:
                self._warned = True
                message = f"Cannot write the checkpoint {self._file.name}: {error.strerror}."
                warnings.warn(f"{message} The run goes on, and will try again.", stacklevel=1)
        now = time.monotonic()
        pause = min(max(_SHARE * (now - self._opened), _SHORTEST), _LONGEST)
        self._due = now + max(pause, _PAUSE_PER_WRITE * (now - began))
