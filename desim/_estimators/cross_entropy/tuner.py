"""Tunes a tilt from both sides: up from the model's own distributions, and in from wide tilts.

1. `climb` raises the level to the target, and `refine` fits the tilt there by that level alone.
2. `Scouts` try wide tilts, and `audit` gives a tilt to each route of theirs that was neglected.
3. If that found any, or the weights are still uneven, `refine` fits again by any variable.
4. The scouts' hits are audited against the result, until nothing is neglected.
"""

import math
from typing import Any

import attrs
import numpy as np

from desim._estimators.cross_entropy.audit import AuditState, audit
from desim._estimators.cross_entropy.climb import climb
from desim._estimators.cross_entropy.problem import Mixture, Problem
from desim._estimators.cross_entropy.refining import RefiningState, refine
from desim._estimators.cross_entropy.routes import Route, find_routes
from desim._estimators.cross_entropy.scouting import Scouts

#: A tilt whose replications have a larger relative variance may follow more than one level. At
#: this one, 10,000 of them give an error of 2.8%.
_GOOD_ENOUGH = 8.0
#: It must then cut the variance by this factor, to be worth being harder to read.
_WORTH_THE_DETAIL = 1.3
#: Scouts look exp(this) deeper than the estimate, and this deep if there is none.
_MARGIN, _BLIND_DEPTH = 3.0, 25.0
_MOST_AUDITS = 3


@attrs.frozen(kw_only=True)
class Tuned:
    tilt: Any
    #: Each round's level, as a score.
    levels: tuple[float, ...]
    #: The estimate that the rounds at the target give, and its relative error.
    log_estimate: float = -math.inf
    relative_error: float = math.inf
    routes: tuple[Route, ...] = ()
    #: Why no tilt got to the target, if none did.
    stall: str | None = None
    #: The routes that the tilt does not follow, and the log of what they add to the estimate.
    neglected: tuple[Route, ...] = ()
    log_neglected: float = -math.inf


def tune(problem: Problem) -> Tuned:
    goal, untilted = problem.trials.goal, problem.mixture([{}], problem.limit(problem.longest))
    if problem.is_event and np.mean(problem.usual_scores >= goal) > 0.5:
        return Tuned(tilt={}, levels=(goal,))  # Little to gain, and a sure event should give 1.
    levels, stall, state = tuple[float, ...](), None, RefiningState(mixture=untilted)
    if not problem.is_event:
        state = refine(problem, untilted, None, freely=False)
    else:
        climbed = climb(problem)
        levels, stall = climbed.levels, climbed.stall
        if climbed.hits is not None:
            state = refine(problem, climbed.mixture, climbed.hits, freely=False)
    rounds, hits = len(state.rounds), state.pooled if state.rounds else None
    rarity = -hits.log_mass if hits and problem.is_event else _BLIND_DEPTH - _MARGIN
    scouts = Scouts(problem, _MARGIN + max(0.0, rarity))
    leads = tuple(scouts.leads(state.mixture.main, hits))

    for count in range(_MOST_AUDITS):
        known = state.mixture if state.rounds else None
        log_estimate = state.pooled.log_mass if state.rounds else -math.inf
        audited = audit(problem, AuditState(mixture=known, log_estimate=log_estimate, leads=leads))
        if audited.mixture is None:
            return Tuned(tilt={}, levels=levels, stall=stall)
        found = audited.mixture is not known
        if not found and (count or state.relative_variance <= _GOOD_ENOUGH):
            break
        refined = refine(problem, audited.mixture, None, freely=True)
        rounds += len(refined.rounds)
        if refined.rounds and not found and not _better(refined, state.mixture):
            state = attrs.evolve(refined, mixture=state.mixture)
            break
        state = refined if refined.rounds else state
        leads = tuple(lead._replace(promising=False) for lead in leads)
        if audited.neglected is not None:
            break
    if not state.rounds:
        return Tuned(tilt={}, levels=levels, stall=stall)

    mixture, hits, neglected = state.mixture, state.pooled, audited.neglected
    single = len(mixture.points) == 1
    return Tuned(
        tilt=problem.space.plainest(mixture.main, mixture.limit) if single else mixture.tilt,
        levels=(*levels, *[goal] * (rounds if problem.is_event else 0)),
        log_estimate=hits.log_mass,
        relative_error=hits.effective_size**-0.5,
        routes=find_routes(mixture, hits, scouts.habits),
        neglected=find_routes(mixture, neglected, scouts.habits) if neglected else (),
        log_neglected=neglected.log_mass if neglected else -math.inf,
    )


def _better(refined: RefiningState, plain: Mixture) -> bool:
    """Whether the refined tilt has the smaller second moment, judged on the hits of them both."""
    hits = refined.pooled
    new, old = (
        np.logaddexp.reduce(hits.log_masses + mixture.log_terms(hits))
        for mixture in (refined.mixture, plain)
    )
    return bool(new + math.log(_WORTH_THE_DETAIL) < old)
