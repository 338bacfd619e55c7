"""A few long ordinary runs, which show how the model behaves when nothing rare happens."""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np

from desim._errors import UsageError, unknown_name
from desim._experiment.batch import Batch, outcomes_of
from desim._experiment.study import Study
from desim._model.model import Model
from desim._model.targets import Threshold
from desim._sampling.cycles import INSTANT, Cycles
from desim._sampling.paths import DRAW, HOLD, OBSERVE, START, Paths
from desim._sampling.state_tilts import StateTilt, StateVariable
from desim._types import Floats, Ints

RUNS = 8
#: Under this tilt a run is ordinary, and yet its sampler hears of every delay.
UNTILTED = StateTilt(name="", edges=(), limit=2**62)


def cut_into(study: Study, cycles: Cycles) -> None:
    """From now on, the study's new batches are cut into these cycles."""
    study.engines = attrs.evolve(study.engines, cycles=cycles, remembered={})


@attrs.frozen(eq=False, slots=False)
class Survey:
    """A row of its tables is the state at the end of one instant of one run."""

    model: Model
    cycles: Cycles
    paths: Paths
    #: By name, a number for each run.
    records: dict[str, Floats]

    @classmethod
    def of(cls, model: Model, cycles: Cycles, study: Study, rows: Any = slice(None)) -> "Survey":
        cut_into(study, cycles)
        batch = study.batch(RUNS).independent("survey")[rows]
        parts = [
            each
            for part in study.each(partial(_run, model, cycles.event), batch, "Surveying")
            for each in part
        ]
        records = {name: np.concatenate([own[name] for own, _ in parts]) for name in parts[0][0]}
        return cls(model, cycles, Paths.joined([paths for _, paths in parts]), records)

    def check(self) -> None:
        """Raises unless the model has a clock, and observes the event's level."""
        name, owner = self.cycles.event.name, type(self.model).__name__
        if name not in self.paths.levels:
            error = unknown_name("observed level", name, self.levels, owner)
            raise UsageError(
                f"{error} A question about the long run needs a level that the model gives to "
                f"run.observe, at the start and whenever it changes."
            )
        if not self.records["timed"].any():
            raise UsageError(
                f"{owner} has no clock, so it has no long run. Let its steps take time, as with "
                f"`yield run.env.timeout(1)`."
            )

    @property
    def levels(self) -> list[str]:
        return sorted(name for name in self.paths.levels if name != INSTANT)

    @cached_property
    def places(self) -> Ints:
        """Where each row stands in the paths."""
        return self.paths.places(INSTANT, OBSERVE)

    @cached_property
    def runs(self) -> Ints:
        return self.paths.rows[self.places]

    @cached_property
    def times(self) -> Floats:
        return self.paths.times[self.places]

    @cached_property
    def sizes(self) -> Ints:
        """The rows of each run."""
        return np.bincount(self.runs, minlength=len(self.paths))

    @cached_property
    def positions(self) -> Floats:
        """How far through its run each row is, from 0 to 1."""
        firsts = np.cumsum(self.sizes) - self.sizes
        return np.asarray((np.arange(len(self.runs)) - firsts[self.runs]) / self.sizes[self.runs])

    @cached_property
    def durations(self) -> Floats:
        """How long each row's state lasted. For the last of a run that is not known, so 0."""
        return np.append(np.diff(self.times) * (np.diff(self.runs) == 0), 0.0)

    @cached_property
    def states(self) -> dict[tuple[str, bool], Floats]:
        """By name, and whether that is a level: its values, or an input's running delays.

        The event's level comes first, and the other levels last.
        """
        own, inputs, used = self.cycles.event.name, self.paths.inputs, self.paths.used
        # An input that no run has used may yet start a delay, after something rare.
        delayed = [n for n in inputs if len(self.paths.places(n, START, HOLD)) or not used(n)]
        keys = [(own, True), *((n, False) for n in delayed), *((n, True) for n in self.levels)]
        return {key: self._values("level" if key[1] else "running", key[0]) for key in keys}

    @cached_property
    def past(self) -> Any:
        """Whether each row is at or past the event's level."""
        event = self.cycles.event
        return event.sign * self.states[event.name, True] >= event.sign * event.level

    def activities(self) -> Iterator[tuple[str, Ints]]:
        """What the model does, in words, with the entries at which it does it."""
        for name in self.paths.inputs:
            yield f"draws {name}", self.paths.places(name, START, DRAW)
        for name in self.levels:
            yield f"observes {name}", self.paths.places(name, OBSERVE)

    @property
    def instants_a_hit(self) -> float:
        """How many instants pass for each time that the event happens."""
        if self.cycles.first_passage:
            hits = self.records["hit"].sum()
        else:
            hits = np.count_nonzero(np.diff(self.past, prepend=False) & self.past)
        return float(self.records["instants"].sum() / hits) if hits else math.inf

    def _values(self, kind: Any, name: str) -> Floats:
        changed, values = self.paths.changes(StateVariable(kind, (name,), ()))
        return values[np.searchsorted(changed, self.places, side="right") - 1]


def _run(model: Model, event: Threshold, batch: Batch) -> list[tuple[dict[str, Floats], Any]]:
    """One run at a time, since a path takes far more memory until it is an array."""
    options: dict[str, Any] = {"stop": event, "tilt": UNTILTED, "keeps_paths": True}
    each = (outcomes_of(batch[row], model, **options) for row in range(len(batch)))
    return [(outcomes.outputs, outcomes.paths) for outcomes in each]
