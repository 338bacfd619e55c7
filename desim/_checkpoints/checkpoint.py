"""A run's state, kept so that a later call can go on from it.

Within one build of desim, any sign of change is the user's, and the checkpoint is refused. Another
build may tune or tilt differently, or have corrected a result, so its checkpoint always opens.
"""

import math
import os
import re
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, Protocol

from desim._checkpoints import probe, version_1
from desim._checkpoints.data_files import DataFiles
from desim._checkpoints.file import CheckpointFile
from desim._checkpoints.fingerprint import Fingerprint
from desim._checkpoints.tunings import NoStoredForm, restored_tuning, stored_tuning
from desim._origins import build

#: Between two writes lies this share of the time so far, within these bounds in seconds.
_SHARE, _SHORTEST, _LONGEST = 0.05, 1.0, 30.0
#: But the pause is at least this many times as long as the write, however large that is.
_PAUSE_PER_WRITE = 20
#: A given tilt may come from `CrossEntropy.tune`, and so change with desim.
_TILT = re.compile(r"(estimator|models\[.*\])\.tilt\b")


class Storable(Protocol):
    """The class of a summary whose `to_json` gives plain values, and which this restores."""

    def from_json(self, stored: Any) -> Any: ...


class Checkpoint:
    """Opens `path`, and refuses it unless it is new or of a run with the same `subjects`.

    `block_rule` numbers the way in which the run is cut into blocks. Call `close` at the end.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        kind: Storable,
        subjects: dict[str, Any],
        block_rule: int,
    ) -> None:
        self._file = CheckpointFile(path)
        self._fingerprint = Fingerprint(subjects)
        self._block_rule = block_rule
        #: Whether this sitting samples in another way than the last did, or may do.
        self._tilt_changed = self._retuned = False
        #: Whether a digest hid part of the call from the comparison.
        self._unsure = False
        #: Plain values of the caller's, stored as they stand at each write.
        self.notes: dict[str, Any] = {}
        self._tunings: dict[str, Any] = {}
        self._data = DataFiles({})
        self._start_afresh()
        stored = self._file.read()
        try:
            if not (stored and stored.run["finished"]):
                self._file.claim()
                stored = self._file.read()  # Another run may have written until just now.
            if stored:
                self._take_up(stored.version, stored.run, kind, subjects)
        except BaseException:
            self._file.release()
            raise
        self._data.watch()
        self._opened, self._due = time.monotonic(), -math.inf
        self._warned = False

    def _start_afresh(self) -> None:
        #: The summary of all replications before `position`.
        self.total: Any = None
        self.position, self.finished, self.seconds = 0, False, 0.0
        self.engines: set[str] = set()
        #: Those that the result must carry, about the models and the checkpoint itself.
        self.warnings: set[str] = set()
        self._same_build = True
        self._probe: dict[str, Any] | None = None
        #: The stored total of the replications that other builds ran.
        self._inherited: dict[str, Any] | None = None

    def _take_up(
        self, version: int, run: dict[str, Any], kind: Storable, subjects: dict[str, Any]
    ) -> None:
        fingerprint = self._fingerprint
        if version == 1:
            run, fingerprint = version_1.migrated(run), version_1.OldFingerprint(subjects)
        self._same_build, self._unsure = run.get("desim") == build(), fingerprint.unsure
        self._data = DataFiles(run.get("files", {}))
        differences = fingerprint.differences(run["subjects"], None if self._same_build else _TILT)
        if not differences and (changed := self._data.changed()):
            differences = f"the file {changed[0]}, which it reads, has changed"
        if differences:
            raise self._file.refusal(f"is of another run: {differences}")
        if not run["finished"] and run["block_rule"] > self._block_rule:
            raise self._file.refusal("needs a newer desim")
        self.total = kind.from_json(run["total"])
        self.position, self.finished = run["position"], run["finished"]
        self.seconds, self.engines = run["seconds"], set(run["engines"])
        self.warnings, self.notes = set(run.get("warnings", ())), run["notes"]
        self._tunings, self._probe = run.get("tunings", {}), run["probe"]
        self._inherited = run.get("inherited") if self._same_build else run["total"]
        self._tilt_changed = bool(fingerprint.differences(run["subjects"]))
        if fingerprint.correction:
            self._set_aside(fingerprint.correction)
        elif self._tilt_changed:
            self._note_other_sampling()
        self.warnings |= {
            f"The environment variable {name}, which the model may read, has changed since the "
            f"checkpoint {self._file.name} was written. If it matters, delete that and run again."
            for name in fingerprint.changed_variables(run["subjects"])
        }

    def close(self) -> None:
        self._data.stop()
        self._file.release()

    def group_size(self, place: int) -> int | None:
        """The replications in each observation so far of the estimator in this place."""
        if self.total is None:
            return None
        return self.position // probe.summaries(self.total.to_json())[place].tried

    def tuning(self, place: int, given: Any, target: Any) -> tuple[Any, tuple[str, ...]] | None:
        """What `given.prepare` returned and warned of, if that can still be had."""
        stored = self._tunings.get(str(place), {})
        if "form" in stored:
            with suppress(NoStoredForm):
                return restored_tuning(given, stored["form"], target), tuple(stored["warnings"])
        return None

    def keep_tuning(
        self, place: int, given: Any, target: Any, final: Any, sentences: Iterable[str]
    ) -> None:
        """A tuning with no stored form is repeated in each sitting, and must come out as it did."""
        earlier = self._tunings.get(str(place), {}).get("fingerprint")
        self._retuned = self.total is not None
        kept: dict[str, Any]
        try:
            kept = {"form": stored_tuning(given, final, target), "warnings": list(sentences)}
        except NoStoredForm:
            fingerprint = Fingerprint({"tuned": final}, rounded=True)
            if earlier and self._same_build and (changes := fingerprint.differences(earlier)):
                raise self._file.refusal(f"was tuned to another result: {changes}") from None
            kept = {"fingerprint": fingerprint.to_json()}
        self._tunings[str(place)] = kept

    def refuse(self, reason: str) -> None:
        raise self._file.refusal(f"is of another run: {reason}")

    def verify(self, run: Callable[[range], Any]) -> None:
        """Runs the first replications again, and acts on any change. It may clear `total`."""
        if self._probe is None or (self.finished and self._retuned and not self._same_build):
            return
        again = probe.run_again(self._probe, run)
        same = probe.agree(self._probe, again)
        if not same and (self._same_build or self._unsure):
            self.refuse(
                "its first replication now gives another result, so something that the model "
                "uses has changed"
            )
        if self._same_build:
            return
        now, self._probe = probe.summaries(again["total"]), again
        unproven = self._retuned and not all(summary.hits for summary in now)
        # Only tilts and splitting may change a seed's replications without correcting them.
        resampled = any(each.weighted for each in now + probe.summaries(self.total.to_json()))
        if self._tilt_changed or (resampled and self.finished):
            return
        if resampled and (unproven or not same):
            self._note_other_sampling()
        elif not same:
            self._set_aside(
                "and its first replications now give other results: desim has corrected them, or "
                "something that the model uses has changed."
            )

    def _note_other_sampling(self) -> None:
        rest = "" if self.finished else ", and the rest are sampled in the present way"
        self.warnings.add(
            f"The {self.position:,} replications in the checkpoint {self._file.name} come from "
            f"another version of desim, whose tuning or tilt can no longer be had. They are "
            f"kept{rest}. The estimate is unbiased, but a fresh run gives other digits."
        )

    def _set_aside(self, reason: str) -> None:
        """These replications are of something else, so none may be mixed with new ones."""
        cause = f"The checkpoint {self._file.name} comes from another version of desim, {reason}"
        if self.finished:
            self._probe = None
            self.warnings.add(f"{cause} Do not trust this result: delete the file and run again.")
            return
        copy = self._file.keep_copy()
        self._start_afresh()
        self.warnings.add(f"{cause} So the run started afresh. The old file is kept as {copy}.")

    def disagreements(self) -> list[str]:
        """Sets the replications of other builds against those that have been added since."""
        if self._inherited is None:
            return []
        pairs = zip(*map(probe.summaries, (self._inherited, self.total.to_json())), strict=True)
        return [
            f"Do not trust this estimate or its interval: the replications that another version "
            f"of desim left in the checkpoint {self._file.name} give {earlier.mean:.3g}, and the "
            f"later ones {later:.3g}. Delete the file and run again."
            for earlier, whole in pairs
            if (later := probe.later_mean(earlier, whole)) is not None
        ][:1]

    def remaining(self, blocks: Iterable[range]) -> Iterator[range]:
        start = self.position
        return (range(max(start, b.start), b.stop) for b in blocks if b.stop > start)

    def advance(self, block: range, total: Any, n: int) -> bool:
        """Notes that `total` now includes `block`, of about `n` in all. Tells if a write is due."""
        if self._inherited is None:
            self._probe = probe.extended(self._probe, block, total, n)
        self.total, self.position = total, block.stop
        return time.monotonic() >= self._due

    def save(self, seconds: float, engines: set[str]) -> None:
        if self.total is None:
            return
        began = time.monotonic()
        run = {
            "desim": build(),
            "block_rule": self._block_rule,
            "position": self.position,
            "finished": self.finished,
            "seconds": seconds,
            "engines": sorted(engines),
            "warnings": sorted(self.warnings),
            "subjects": self._fingerprint.to_json(),
            "files": self._data.digests,
            "tunings": self._tunings,
            "notes": self.notes,
            "probe": self._probe,
            "inherited": self._inherited,
            "total": self.total.to_json(),
        }
        try:
            self._file.write(run)
        except OSError as error:  # A full disk is no reason to lose the run as well.
            if not self._warned:
                self._warned = True
                message = f"Cannot write the checkpoint {self._file.name}: {error.strerror}."
                warnings.warn(f"{message} The run goes on, and will try again.", stacklevel=1)
        now = time.monotonic()
        pause = min(max(_SHARE * (now - self._opened), _SHORTEST), _LONGEST)
        self._due = now + max(pause, _PAUSE_PER_WRITE * (now - began))
