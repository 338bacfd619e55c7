"""What happened in some replications, in enough detail to weigh each under any tilt by state.

A sampler logs entries, and this module reads them in bulk. The state after an entry holds until
the next one.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desim._distributions.base import Distribution
from desim._distributions.exponential import Exponential
from desim._distributions.interface import is_timed
from desim._sampling.state_tilts import StateVariable
from desim._types import Floats, Ints

#: An entry is four numbers. Its subject is the index of an input or of a level.
KIND, SUBJECT, TIME, VALUE = range(4)
#: A path starts with BEGIN, and has END where the replication or its tilt ends. OBSERVE has the
#: level's value and DRAW the variate. A delay that runs down its hazard has START, or RESUME after
#: a pause, with the time from which it ages; then FIRE or PAUSE, with that entry's place in the
#: path. A delay whose length is known at once has HOLD and RELEASE. SCALE stands just before the
#: START or RESUME of a delay whose length is multiplied by its value.
BEGIN, END, OBSERVE, DRAW, START, RESUME, FIRE, PAUSE, HOLD, RELEASE, SCALE = range(11)
_CHANGE_IN_RUNNING = np.array([0, 0, 0, 0, 1, 1, -1, -1, 1, -1, 0])
#: Beyond this hazard no float can tell a survival probability from 0.
_MOST_HAZARD = 750.0


class Paths:
    """The entries of several replications, one after another. `inputs` are the model's."""

    def __init__(
        self, entries: Floats, inputs: Mapping[str, Distribution], levels: Sequence[str]
    ) -> None:
        self.entries, self.inputs, self.levels = entries, inputs, list(levels)
        self._cache: dict[Any, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Paths, (self.entries, self.inputs, self.levels)

    @classmethod
    def joined(cls, parts: Sequence["Paths"]) -> "Paths":
        if len(parts) == 1:
            return parts[0]
        levels = sorted({name for part in parts for name in part.levels})
        entries, start = np.concatenate([part.entries for part in parts]), 0
        for part in parts:
            own, start = entries[start : start + len(part.entries)], start + len(part.entries)
            if part.levels != levels[: len(part.levels)]:
                observed = own[:, KIND] == OBSERVE
                places = np.array([levels.index(name) for name in part.levels])
                own[observed, SUBJECT] = places[own[observed, SUBJECT].astype(np.int64)]
        return cls(entries, parts[0].inputs, levels)

    def __len__(self) -> int:
        return len(self.starts)

    def only(self, rows: Any) -> "Paths":
        """Some of the paths, by a mask or by indices in any order."""
        places = _ranges(self.starts[rows], self.lengths[rows])
        return Paths(self.entries[places], self.inputs, self.levels)

    @cached_property
    def _kinds(self) -> NDArray[np.int8]:
        return self.entries[:, KIND].astype(np.int8)

    @cached_property
    def times(self) -> Floats:
        return np.ascontiguousarray(self.entries[:, TIME])

    @cached_property
    def starts(self) -> Ints:
        return np.flatnonzero(self._kinds == BEGIN)

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.starts, append=len(self.entries))

    @cached_property
    def rows(self) -> Ints:
        """The path of each entry."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @cached_property
    def _by_subject(self) -> dict[int, Ints]:
        """The places of the entries of each input, and under -1 - k those of level k."""
        subjects = self.entries[:, SUBJECT].astype(np.int64)
        subjects = np.where(self._kinds == OBSERVE, -1 - subjects, subjects)
        places = np.flatnonzero(self._kinds >= OBSERVE)
        keys = subjects[places]
        # Short keys are sorted by radix.
        short = keys.astype(np.int16) if np.abs(keys).max(initial=0) < 2**15 else keys
        order = np.argsort(short, kind="stable")
        keys, firsts = keys[order], np.flatnonzero(np.diff(keys[order], prepend=2**62))
        return dict(zip(keys[firsts].tolist(), np.split(places[order], firsts[1:]), strict=False))

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.inputs)}

    def places(self, name: str, *kinds: int) -> Ints:
        """Where the entries of these kinds stand, for an input or, with OBSERVE, a level."""
        key = name, kinds
        if key not in self._cache:
            if kinds == (OBSERVE,):
                subject = -1 - self.levels.index(name) if name in self.levels else len(self.inputs)
            else:
                subject = self._numbers[name]
            places = self._by_subject.get(subject, np.zeros(0, np.int64))
            wanted = np.zeros(len(_CHANGE_IN_RUNNING), bool)
            wanted[list(kinds)] = True
            self._cache[key] = places[wanted[self._kinds[places]]]
        return self._cache[key]  # type: ignore[no-any-return]

    def used(self, name: str) -> bool:
        return self._numbers[name] in self._by_subject

    def totals(self, places: Ints, amounts: Floats | None = None) -> Floats:
        """The sum in each path of the `amounts` at `places`, or else their number."""
        return np.bincount(self.rows[places], amounts, len(self)).astype(np.float64)

    def draws(self, name: str) -> tuple[Ints, Floats]:
        """The places and the variates of an input's plain draws."""
        places = self.places(name, DRAW)
        return places, self.entries[places, VALUE]

    def started(self, name: str) -> Ints:
        """The places at which an input's delays began to run down their hazard."""
        return self.places(name, START)

    def draw_counts(self) -> Floats:
        """How many variates each path took."""
        return self.totals(np.flatnonzero((self._kinds == DRAW) | (self._kinds == START)))

    def firings(self, name: str) -> Ints:
        """The entries after which a delay of this input fired."""
        return self.places(name, FIRE) - 1

    @cached_property
    def _lasting(self) -> Ints:
        """The entries after which time passed."""
        return np.flatnonzero((self.times[1:] > self.times[:-1]) & (self._kinds[1:] != BEGIN))

    @property
    def durations(self) -> tuple[Ints, Floats]:
        """Those entries, and the time until the next."""
        return self._lasting, self.times[self._lasting + 1] - self.times[self._lasting]

    def exposures(self, name: str) -> tuple[Ints, Floats]:
        """Entries, and the hazard that the input's delays gathered from each until the next."""
        if (name, "exposures") not in self._cache:
            self._cache[name, "exposures"] = self._exposures(name)
        return self._cache[name, "exposures"]  # type: ignore[no-any-return]

    def _exposures(self, name: str) -> tuple[Ints, Floats]:
        distribution, lasting, times = self.inputs[name], self._lasting, self.times
        begun, ended = self.places(name, START, RESUME), self.places(name, FIRE, PAUSE)
        if not len(begun):
            return begun, np.zeros(0)
        ends = (self.starts + self.lengths)[self.rows[begun]]
        own_starts = self.starts[self.rows[ended]] + self.entries[ended, VALUE].astype(np.int64)
        ends[np.searchsorted(begun, own_starts)] = ended
        first, last = np.searchsorted(lasting, begun), np.searchsorted(lasting, ends)
        scales = np.where(self._kinds[begun - 1] == SCALE, self.entries[begun - 1, VALUE], 1.0)
        if type(distribution) is Exponential or is_timed(distribution):
            size = len(lasting) + 1
            counts = np.cumsum(np.bincount(first, None, size) - np.bincount(last, None, size))[:-1]
            running = counts > 0
            if (scales != 1).any():
                paces = np.bincount(first, 1 / scales, size) - np.bincount(last, 1 / scales, size)
                counts = np.cumsum(paces)[:-1]
            places, counts = lasting[running], counts[running]
            if type(distribution) is Exponential:
                return places, counts * distribution.rate * (times[places + 1] - times[places])
            hazards = -distribution.logsf(times[np.stack([places, places + 1])])
            return places, counts * (hazards[1] - hazards[0])
        places = lasting[_ranges(first, last - first)]
        origins = np.repeat(self.entries[begun, VALUE], last - first)
        scales = np.repeat(scales, last - first)
        hazards = np.fmin(-distribution.logsf((times[places + 1] - origins) / scales), _MOST_HAZARD)
        # Each stretch of a delay starts where the one before ended, unless it is the first.
        before, firsts = np.roll(hazards, 1), (np.cumsum(last - first) - last + first)[last > first]
        ages = (times[places[firsts]] - origins[firsts]) / scales[firsts]
        before[firsts] = np.where(ages > 0, np.fmin(-distribution.logsf(ages), _MOST_HAZARD), 0.0)
        return places, np.maximum(hazards - before, 0.0)

    def changes(self, variable: StateVariable) -> tuple[Ints, Floats]:
        """The entries at which a variable other than the time takes a value, and those values.

        Each path's BEGIN is among them, with NaN for a level.
        """
        key = variable.kind, variable.names
        if key not in self._cache:
            if variable.kind == "level":
                places = np.sort(np.append(self.places(variable.names[0], OBSERVE), self.starts))
                values = np.where(self._kinds[places] == BEGIN, np.nan, self.entries[places, VALUE])
            else:
                kinds = (DRAW, START) if variable.kind == "drawn" else range(START, RELEASE + 1)
                each = [self.places(name, *kinds) for name in variable.names]
                places = np.sort(np.concatenate([self.starts, *each]), kind="stable")
                begins = self._kinds[places] == BEGIN
                steps = (
                    ~begins if variable.kind == "drawn" else _CHANGE_IN_RUNNING[self._kinds[places]]
                )
                sums = np.cumsum(steps)
                values = (sums - sums[begins][self.rows[places]]).astype(np.float64)
            self._cache[key] = places, values
        return self._cache[key]  # type: ignore[no-any-return]

    def bands(self, variable: StateVariable, places: Ints, *, of_draws: bool = False) -> Ints:
        """The variable's band after the entries at `places`, or as the draws there met it."""
        if variable not in self._cache:
            if variable.kind == "time":
                bands = np.searchsorted(variable.edges, self.times, side="right").astype(np.int16)
            else:
                changed, values = self.changes(variable)
                bands = np.searchsorted(variable.edges, values, side="right").astype(np.int16)
                bands[np.isnan(values)] = variable.start
                if way := variable.extreme:  # The offsets make each path start afresh.
                    offsets = self.rows[changed] * variable.bands
                    running = np.maximum.accumulate(offsets + way * bands) - offsets
                    bands = (way * running).astype(np.int16)
                bands = np.repeat(bands, np.diff(changed, append=len(self.entries)))
            self._cache[variable] = bands
        before = of_draws and variable.kind != "time"
        return self._cache[variable][places - 1 if before else places].astype(np.int64)  # type: ignore[no-any-return]

    def cells(
        self, variables: Sequence[StateVariable], places: Ints, *, of_draws: bool = False
    ) -> Ints:
        """The same for the cells of a table."""
        cells = np.zeros(len(places), np.int64)
        for variable in variables:
            cells = cells * variable.bands + self.bands(variable, places, of_draws=of_draws)
        return cells


def _ranges(starts: Ints, lengths: Ints) -> Ints:
    """The ranges with these starts and lengths, one after another."""
    return np.arange(lengths.sum()) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
