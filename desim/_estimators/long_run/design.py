"""Decides from surveys how replications are cut into cycles, and whether they need a tilt."""

import math
from collections.abc import Collection

import attrs
import numpy as np

from desim._estimators.long_run.home import choose_home, find_rarities
from desim._estimators.long_run.horizon import lengthened
from desim._estimators.long_run.memory import Memory, Rhythm, drawn_ahead, ending
from desim._estimators.long_run.survey import Survey
from desim._experiment.study import Study
from desim._model.model import Model
from desim._sampling.cycles import QUIET_CYCLES, Cycles

#: The instants in each run of a survey. It grows by `_GROWTH` while the model seems not to settle.
_FIRST_SURVEY, _GROWTH, _LAST_SURVEY = 4000, 4, 64_000
#: An event that takes fewer instants than this, or comes in this share of cycles, needs no tilt.
_COMMON_STAY, _COMMON_PASSAGE, _COMMON_SHARE = 200, 400, 0.05
#: A warm-up has at least so many cycles, and unless the user says so at most so many instants.
_LEAST_WARM_UP, _MOST_WARM_UP = 2, 10_000
#: The measured cycles take up to so many instants, or so many if they are all that there is.
_MOST_MEASURED, _MEASURED_IF_COMMON = 200, 400
#: A cycle may take so many instants, and so many times the survey's longest.
_LEAST_PATIENCE, _PATIENCE = 10_000, 10


@attrs.frozen(kw_only=True, eq=False)
class Design:
    #: How to cut the replications. If it has no home, they are ordinary runs up to the event.
    cycles: Cycles
    #: The instants that a replication takes, roughly.
    cost: float
    warnings: tuple[str, ...] = ()


class Unsettled(Exception):
    """The model seems to have no steady state. The message says why."""


def surveyed(model: Model, cycles: Cycles, study: Study, warm_up: float) -> Survey:
    """A survey of the model, with its horizon lifted, that is long enough to show it settled."""
    cycles = attrs.evolve(cycles, patience=_FIRST_SURVEY, prolonged=False)
    survey = Survey.of(model, cycles, study)
    survey.check()
    cycles = attrs.evolve(cycles, prolonged=True)
    if np.isfinite(survey.records["horizon"]).any():
        survey = Survey.of(lengthened(survey, study), cycles, study)
    while cycles.patience < _LAST_SURVEY and _is_too_short(survey, warm_up):
        cycles = attrs.evolve(cycles, patience=_GROWTH * cycles.patience)
        survey = Survey.of(survey.model, cycles, study)
    return attrs.evolve(survey, cycles=cycles)


def _is_too_short(survey: Survey, warm_up: float) -> bool:
    if ending(survey) or (survey.cycles.first_passage and survey.records["hit"].all()):
        return False
    if survey.records["ordinary time"].max() < warm_up:
        return True
    return Rhythm(survey, choose_home(survey)).unsettled() is not None


def design(survey: Survey, warm_up: float, ignored: Collection[str], leniency: int) -> Design:
    """`warm_up` is the time that the model takes to forget its start, or 0 to find it.

    The `ignored` levels play no part in the cycles, which may take `leniency` times as long.
    """
    cycles, a_hit = survey.cycles, survey.instants_a_hit
    direct = None
    if cycles.first_passage and a_hit < math.inf:
        direct = Design(cycles=attrs.evolve(cycles, patience=int(1e5 + 100 * a_hit)), cost=a_hit)
        if a_hit <= _COMMON_PASSAGE:
            return direct
    reason = ending(survey)
    if reason is None:
        rhythm = Rhythm(survey, choose_home(survey, ignored))
        reason = rhythm.unsettled()
    if reason is not None:
        if direct:  # Waiting for the event needs no steady state.
            return direct
        raise Unsettled(reason)

    length, instants = float(rhythm.lengths.mean()), float(rhythm.instants.mean())
    memory = Memory(warm_up / length, "") if warm_up else rhythm.memory()
    depth, warnings = max(_LEAST_WARM_UP, memory.cycles), []
    if direct and a_hit <= 5 * depth * instants:
        return direct
    if not warm_up and depth * instants > _MOST_WARM_UP:
        depth = _MOST_WARM_UP / instants
        warnings.append(
            f"The model may not have settled in the {depth * length:.2g} units of time that each "
            f"replication ran first: {memory.cause}. Pass warm_up={memory.cycles * length:.1g} "
            f"to wait for that, which takes about {memory.cycles / depth:.2g} times as long."
        )
    common = not cycles.first_passage and (
        a_hit <= _COMMON_STAY or rhythm.share_with_event >= _COMMON_SHARE
    )
    # Enough of them that their mean length is about as sure as one weighted cycle.
    measured = min(rhythm.lengths.var() / length**2, _MOST_MEASURED / instants)
    measured = max(QUIET_CYCLES, measured, depth / 2, common * _MEASURED_IF_COMMON / instants)
    if not common and (ahead := drawn_ahead(rhythm)):
        warnings.append(
            f"Do not trust this estimate or its interval: the model seems to wait for long times "
            f"that it takes from run.draw({ahead[0]!r}), and no tilt can shorten such a wait once "
            f"it has begun. Write `yield run.delay({ahead[0]!r})` instead."
        )
    longest = max(rhythm.instants.max(), rhythm.lead_in, warm_up / length * instants)
    cycles = attrs.evolve(
        cycles,
        home=rhythm.home.ranges,
        every_visit=rhythm.home.every_visit,
        rarities=find_rarities(survey, len(rhythm.lengths)),
        mean_length=length,
        warm_up=math.ceil(depth),
        measured=math.ceil(measured),
        tilted=not common,
        patience=leniency * int(max(_LEAST_PATIENCE, _PATIENCE * longest)),
    )
    cost = rhythm.lead_in + instants * (1.5 * depth + measured + 1)
    return Design(cycles=cycles, cost=cost, warnings=tuple(warnings))
