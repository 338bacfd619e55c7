"""Runs a round's replications, and weighs the elite among them."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import attrs
import numpy as np

from desim._estimators.cross_entropy.space import Space
from desim._experiment.batch import Batch
from desim._experiment.pilot import Pilot
from desim._model.model import Model
from desim._model.targets import Target, Threshold
from desim._sampling.mixtures import MixedTilt
from desim._sampling.tilts import LevelTilt
from desim._types import Floats

_SCORE, _LOG_WEIGHT, _WATCHED, _TALLIES = 0, 1, slice(2, 5), slice(5, None)


def _rows(model: Model, target: Target, tilt: Any, space: Space, batch: Batch) -> Floats:
    stop = target if isinstance(target, Threshold) else None
    outcomes = batch._play(model, stop=stop, tilt=tilt, keeps_paths=True)
    scores = (
        batch._scores(model, stop, outcomes) if stop else batch._values(model, target, outcomes)
    )
    assert outcomes.paths is not None
    tallies = space.tallies(outcomes.paths)
    return np.column_stack([scores, outcomes.log_weights, outcomes.watched, tallies])


@attrs.frozen(eq=False)
class Trial:
    """One batch under one tilt. A score is how far a replication got, or else its output."""

    batch: Batch
    tilt: LevelTilt | MixedTilt
    table: Floats

    @property
    def scores(self) -> Floats:
        return self.table[:, _SCORE]

    @property
    def watched(self) -> Floats:
        return self.table[:, _WATCHED]

    @property
    def tallies(self) -> Floats:
        return self.table[:, _TALLIES]

    @property
    def log_weights(self) -> Floats:
        return self.table[:, _LOG_WEIGHT]

    def only(self, rows: Any) -> "Trial":
        return Trial(self.batch[rows], self.tilt, self.table[rows])


#: Runs so many fresh replications under a tilt.
Run: TypeAlias = Callable[[LevelTilt | MixedTilt, int], Trial]


@attrs.define(eq=False)
class Runner:
    model: Model
    pilot: Pilot
    replications: int = 0

    def run(self, space: Space, target: Target, tilt: LevelTilt | MixedTilt, batch: Batch) -> Trial:
        self.replications += len(batch)
        work = partial(_rows, self.model, target, tilt, space)
        return Trial(batch, tilt, self.pilot.map(work, batch))


def elite_weights(log_weights: Floats, fewest: float) -> Floats:
    """Weights that sum to their effective number, evened out until that is at least `fewest`.

    A fit to the few replications that dominate a poor round would only lead further astray.
    """
    finite = np.isfinite(log_weights)
    logs = log_weights[finite] - log_weights[finite].max(initial=-np.inf)
    weights, power = np.zeros(len(log_weights)), 1.0
    while len(logs):
        some = np.exp(power * logs)
        weights[finite] = some * (some.sum() / np.square(some).sum())
        if weights.sum() >= min(fewest, len(logs) / 3):
            break
        power *= 0.8
    return weights
