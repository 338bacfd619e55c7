"""Ways to get past a level that too few of a round's replications pass."""

import math

import numpy as np

from desim._estimators.cross_entropy.space import Point, Space
from desim._estimators.cross_entropy.trials import Run, Trial

#: The usual limits of a round's growth: in trials, and in variates.
MOST_GROWTH, _MOST_DRAWS_A_ROUND = 32, 2_000_000
_PROBE_SIZE, _PROBE_SHIFTS, _MOST_PROBED_COLUMNS = 50, (2.0, 5.0, 10.0, 18.0), 24


def grow(space: Space, run: Run, first: Trial, level: float, wanted: int, most: int) -> list[Trial]:
    """Adds trials like `first` until `wanted` replications have reached `level`."""
    size = len(first.batch)
    draws = 1 + space.draws(first.tallies).sum()
    most = max(1, int(most * min(1.0, _MOST_DRAWS_A_ROUND / MOST_GROWTH / draws)))
    found, trial = [], first
    for count in range(1, most + 1):
        if np.any(trial.scores >= level):
            found.append(trial.only(trial.scores >= level))
        if count == most or sum(len(each.batch) for each in found) >= wanted:
            break
        trial = run(first.tilt, size)
    return found


def probe(space: Space, run: Run, point: Point, limit: int, level: float) -> list[Trial]:
    """Pushes each parameter ever harder, in case one step up is too rare to meet by chance."""
    usual = run(space.level_tilt(point, limit, whole=True), _PROBE_SIZE)
    used = space.active(np.abs(usual.tallies).sum(axis=0))
    columns = [c for use in used for c in range(use.columns.start, use.columns.stop)]
    band = space.bands.of(math.nextafter(level, -math.inf))
    for shift in _PROBE_SHIFTS:
        found = []
        for column in columns[:_MOST_PROBED_COLUMNS]:
            for signed in (shift, -shift):
                pushed = point.copy()
                pushed[band:, column] = np.clip(pushed[band:, column] + signed, -20, 20)
                short = int(max(200, 2 * space.draws(usual.tallies).max()))
                trial = run(space.level_tilt(pushed, short, whole=True), _PROBE_SIZE)
                if np.any(trial.scores >= level):
                    found.append(trial.only(trial.scores >= level))
        if sum(len(trial.batch) for trial in found) >= 3:
            return found
    return []
