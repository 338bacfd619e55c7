"""Looks for a replication whose value jumps as a parameter moves.

The fourth difference over five evenly spaced points falls with their spacing wherever the value is
continuous, kinks included. Across a jump it stays. So the search follows the largest one down to a
spacing at which nothing else survives.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from desim._experiment.batch import Batch
from desim._experiment.pilot import Pilot
from desim._model.model import Model
from desim._sensitivity.perturbation import PerturbedParameter
from desim._types import Floats

Values = Callable[[Model, Batch], Floats]

#: A wide interval holds rare jumps. In a narrow one, curvature cannot hide small ones.
_WIDTHS = (0.2, 0.02, 0.002)
_POINTS, _SUSPECTS, _HALVINGS, _LAST_HALVINGS = 5, 2, 28, 6
_FADED, _NEGLIGIBLE, _ROUNDING = 1e-2, 1e-5, 1e-11


class Jump(NamedTuple):
    size: float
    #: The parameter's value there.
    place: float


def _table(values: Values, models: list[Model], batch: Batch) -> Floats:
    return np.column_stack([values(model, batch) for model in models])


def _bends(table: Floats) -> Floats:
    return np.abs(np.diff(table, _POINTS - 1))


def _follow(
    perturbed: PerturbedParameter,
    values: Values,
    row: Batch,
    offsets: Floats,
    known: Floats,
    floor: float,
) -> Jump | None:
    bends = [float(_bends(known)[0])]
    floor = max(floor, _FADED * bends[0])
    for _ in range(_HALVINGS):
        if bends[-1] <= floor:
            return None
        between = (offsets[:-1] + offsets[1:]) / 2
        models = [
            model for offset in between.tolist() if (model := perturbed.at(offset)) is not None
        ]
        if len(models) < len(between):
            return None
        offsets = np.insert(offsets, range(1, _POINTS), between)
        known = np.insert(known, range(1, _POINTS), _table(values, models, row)[0])
        first = int(_bends(known).argmax())
        offsets, known = offsets[first : first + _POINTS], known[first : first + _POINTS]
        bends.append(float(_bends(known)[0]))
    if bends[-1] <= max(floor, bends[-1 - _LAST_HALVINGS] / 4):
        return None
    return Jump(float(np.abs(np.diff(known)).max()), perturbed.value + float(offsets[1]))


def find_jump(
    perturbed: PerturbedParameter, values: Values, pilot: Pilot, batch: Batch
) -> Jump | None:
    """A jump in `values` near the parameter's value, in some replication of `batch`."""
    starts = {"both": (-0.5, 0.0, -1.0), "above": (0.0,), "below": (-1.0,)}[perturbed.side]
    for width in _WIDTHS:
        for start in starts:
            offsets = np.linspace(start, start + 1, _POINTS) * width * perturbed.scale
            models = [m for offset in offsets.tolist() if (m := perturbed.at(offset)) is not None]
            if len(models) == len(offsets):
                break
        else:
            continue
        table = pilot.map(partial(_table, values, models), batch)
        floor = max(_NEGLIGIBLE * float(table.std()), _ROUNDING * float(np.abs(table).max()))
        for row in np.argsort(-_bends(table)[:, 0], kind="stable")[:_SUSPECTS]:
            if jump := _follow(perturbed, values, batch[row], offsets, table[row], floor):
                return jump
    return None
