"""Lets a model run for longer than its own horizon.

The best way is to raise the field that sets the horizon. It is known by its effect: doubling it
makes a run last longer, and changes nothing that happened before. Failing that, the engine goes on
with the model's processes once `simulate` has returned.
"""

import math
import warnings
from numbers import Integral
from typing import Any

import attrs
import numpy as np

from desim._estimators.long_run.survey import Survey
from desim._experiment.study import Study
from desim._model.model import Model
from desim._model.parameters import parameters, with_parameters
from desim._sampling.paths import END, KIND, Paths

#: The instants that a lengthened run should hold. More could be costly, if the model keeps a list
#: with a place for each day.
_INSTANTS = 200_000
#: The end of a shorter run tells too little of the pace, so its horizon grows in steps.
_TELLING, _STEP, _MOST_STEPS = 100, 100, 10
_LARGEST_INTEGER = 10**7
_LIKELY_NAMES = "horizon", "until", "duration", "time", "length", "end", "days", "hours"


def lengthened(survey: Survey, study: Study) -> Model:
    """The surveyed model with a far longer horizon, or as it is if no field sets that."""
    model, ended = survey.model, np.flatnonzero(np.isfinite(survey.records["horizon"]))
    if not len(ended):
        return model
    row = int(ended[0])
    numbers = {name: value for name, value in parameters(model).items() if name.isidentifier()}
    for name in sorted(numbers, key=lambda name: not any(w in name for w in _LIKELY_NAMES)):
        if 0 < numbers[name] < math.inf:
            doubled = _tried(survey, study, row, name, 2 * numbers[name])
            if doubled and _only_longer(survey, doubled, row):
                return _far_longer(survey, doubled, study, row, name)
    return model


def _tried(survey: Survey, study: Study, row: int, name: str, value: float) -> Survey | None:
    """None if the model refuses that value, or fails with it."""
    patience = 3 * int(survey.records["instants"][row]) + 2 * _TELLING
    cycles, found = attrs.evolve(survey.cycles, patience=patience), set(study.engines.warnings)
    try:
        with warnings.catch_warnings(action="ignore"):
            return Survey.of(with_parameters(survey.model, {name: value}), cycles, study, [row])
    except Exception:
        return None
    finally:
        study.engines.warnings.intersection_update(found)


def _only_longer(survey: Survey, other: Survey, row: int) -> bool:
    end, later = survey.records["horizon"][row], other.records["horizon"][0]
    begin = survey.records["begin"][row]
    if other.records["begin"][0] != begin or not later - begin > 1.2 * (end - begin):
        return False  # A longer warm-up makes a run longer too.
    own, others = survey.paths.only([row]), other.paths
    # The run may wind down towards its end, as when it serves those who are still waiting.
    count = np.count_nonzero((own.times <= (begin + end) / 2) & (own.entries[:, KIND] != END))
    first_half = Paths.joined([own, others]).entries
    return np.array_equal(first_half[:count], first_half[len(own.entries) :][:count])


def _far_longer(survey: Survey, longer: Survey, study: Study, row: int, name: str) -> Model:
    value, instants = getattr(longer.model, name), longer.records["instants"][0]
    most: Any = _LARGEST_INTEGER if isinstance(value, Integral) else math.inf
    most = max(most, value)
    for _ in range(_MOST_STEPS):
        growth = _STEP if instants < _TELLING else math.ceil(_INSTANTS / instants)
        value = min(most, value * growth)
        tried = _tried(survey, study, row, name, value)
        if tried is None or not _only_longer(survey, tried, row):
            break
        longer = tried
        if instants >= _TELLING:
            break
        instants = tried.records["instants"][0]
    return longer.model
