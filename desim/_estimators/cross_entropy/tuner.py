"""Tunes a tilt from both sides: up from the model's own distributions, and in from wide tilts.

1. `climb` raises the level to the target, and `refine` fits the tilt there by that level alone.
2. `Scouts` try wide tilts, and `audit` gives a tilt to each route of theirs that was neglected.
3. If that found any, or the weights are still uneven, `refine` fits again by any variable.
4. The scouts' hits are audited against the result, until nothing is neglected. A route that is
   poorly followed gets one more try at a better tilt.
5. Milder forms of harsh tilts, and the wide tilts that found routes, join the mixture. They bound
   the weights of whatever is still neglected.

Each step ends early if the budget, which `Trials` counts, has been spent.
"""

import math
from typing import Any

import attrs
import numpy as np

from desim._estimators.cross_entropy.audit import AuditState, audit
from desim._estimators.cross_entropy.climb import climb
from desim._estimators.cross_entropy.milder import hedged, with_milder
from desim._estimators.cross_entropy.problem import Problem, Proposal
from desim._estimators.cross_entropy.refining import (
    BARELY_FITTED,
    GOOD_ENOUGH,
    RefiningState,
    refine,
)
from desim._estimators.cross_entropy.routes import (
    Route,
    find_routes,
    poorly_followed,
    shared_inputs,
)
from desim._estimators.cross_entropy.scouting import Lead, Scouts
from desim._estimators.cross_entropy.space import Point
from desim._estimators.cross_entropy.trials import Hits

#: A tilt that follows more than one level must cut the variance by this factor, to be worth
#: being harder to read.
_WORTH_THE_DETAIL = 1.3
#: Scouts look exp(this) deeper than the estimate, and this deep if there is none.
_MARGIN, _BLIND_DEPTH = 3.0, 25.0
_MOST_AUDITS = 5
#: Where wide tilts found some routes there may be minor ones too, so they keep a share: the
#: larger one if the variance is small anyway.
_WIDE_SHARE, _AMPLE_WIDE_SHARE = 0.05, 0.2


@attrs.frozen(kw_only=True)
class Tuned:
    tilt: Any
    #: The same in the form that can be mixed with others, unless nothing is tilted.
    mixture: Proposal | None = None
    #: Each round's level, as a score.
    levels: tuple[float, ...]
    #: The estimate that the rounds at the target give.
    log_estimate: float = -math.inf
    routes: tuple[Route, ...] = ()
    #: Why no tilt got to the target, if none did.
    stall: str | None = None
    #: The routes that the tilt does not follow, and the log of what they add to the estimate.
    neglected: tuple[Route, ...] = ()
    log_neglected: float = -math.inf
    #: The routes that it follows so poorly that they may add far more than they seem to.
    doubtful: tuple[Route, ...] = ()
    #: The inputs whose draws it cannot tell apart, if that leaves the weights uneven.
    confused: tuple[str, ...] = ()
    #: Whether it had to end before it had looked for every route, and fitted a tilt to each.
    is_cut_short: bool = False
    #: The relative variance of a replication, as the rounds at the target show it.
    variance: float = math.inf


def tune(problem: Problem) -> Tuned:
    goal, untilted = problem.trials.goal, problem.mixture([{}], problem.limit(problem.longest))
    if problem.is_event and np.mean(problem.usual_scores >= goal) > 0.5:
        return Tuned(
            tilt={}, levels=(goal,), variance=1.0
        )  # Little to gain, and a sure event should give 1.
    levels, stall, state = tuple[float, ...](), None, RefiningState(mixture=untilted)
    if not problem.is_event:
        state = refine(problem, state, freely=False)
    else:
        climbed = climb(problem)
        levels, stall = climbed.levels, climbed.stall
        if climbed.hits is not None:
            start = RefiningState(mixture=climbed.mixture)
            state = refine(problem, start, freely=False, first=climbed.hits)
    hits = state.pool.hits if state.pool else None
    rarity = -hits.log_mass if hits and problem.is_event else _BLIND_DEPTH - _MARGIN
    return completed(problem, state, rarity, levels, stall)


def completed(
    problem: Problem,
    state: RefiningState,
    rarity: float,
    levels: tuple[float, ...] = (),
    stall: str | None = None,
) -> Tuned:
    """Steps 2 to 4, for an event whose probability is about exp(-`rarity`)."""
    goal, hits = problem.trials.goal, state.pool.hits if state.pool else None
    scouts = Scouts(problem, _MARGIN + max(0.0, rarity))
    leads = tuple(scouts.leads(state.mixture.main, hits))
    state, fruitful, neglected, is_cut_short = _audited(problem, state, leads)
    if state.pool is not None and poorly_followed(problem, state.mixture, state.pool.hits):
        state = refine(problem, state, freely=True)
    if state.pool is None:
        return Tuned(tilt={}, levels=levels, stall=stall, is_cut_short=is_cut_short)

    mixture, hits = state.mixture, state.pool.hits
    variance = state.pool.relative_variance(mixture)
    routes = find_routes(mixture, hits, scouts.habits)
    doubtful = tuple(
        find_routes(mixture, own, scouts.habits)[0]
        for own in poorly_followed(problem, mixture, hits)
    )
    if problem.may_mix:
        mixture = hedged(problem, mixture, hits)
    if fruitful:
        share = _AMPLE_WIDE_SHARE if variance <= GOOD_ENOUGH else _WIDE_SHARE
        mixture = mixture.joined(problem.mixture(fruitful[:2], mixture.limit), share)
    single = len(mixture.points) == 1
    return Tuned(
        tilt=problem.space.plainest(mixture.main, mixture.limit) if single else mixture.tilt,
        mixture=mixture,
        levels=(*levels, *[goal] * (len(state.pool.rounds) if problem.is_event else 0)),
        log_estimate=hits.log_mass,
        routes=routes,
        neglected=find_routes(mixture, neglected, scouts.habits) if neglected else (),
        log_neglected=neglected.log_mass if neglected else -math.inf,
        doubtful=doubtful,
        confused=shared_inputs(problem, state.mixture) if variance > GOOD_ENOUGH else (),
        is_cut_short=is_cut_short or bool(state.unripe(BARELY_FITTED).any()),
        variance=variance,
    )


def _audited(
    problem: Problem, state: RefiningState, leads: tuple[Lead, ...]
) -> tuple[RefiningState, list[Point], Hits | None, bool]:
    """Steps 3 and 4. It also gives the fruitful wide tilts, the hits of a route left out, and
    whether the budget ran out before every lead had been followed once."""
    fruitful: dict[int, Point] = {}
    is_complete = False
    for count in range(_MOST_AUDITS):
        known, pool = state.mixture if state.pool else None, state.pool
        log_estimate = pool.hits.log_mass if pool else -math.inf
        start = AuditState(mixture=known, pool=pool, log_estimate=log_estimate, leads=leads)
        audited = audit(problem, start)
        fruitful |= {id(point): point for point in audited.fruitful}
        found = audited.mixture is not known
        is_complete |= not audited.leads and problem.trials.spent < 1
        if audited.mixture is None or (not found and (count or _is_good(problem, state))):
            break
        plain, state = state, RefiningState(mixture=audited.mixture, pool=audited.pool)
        state = refine(problem, state, freely=True)
        if not found and state.pool is not None:
            moments = [state.pool.log_second_moment(each.mixture) for each in (state, plain)]
            if moments[0] + math.log(_WORTH_THE_DETAIL) > moments[1]:
                state = attrs.evolve(state, mixture=plain.mixture)
                break
        if audited.neglected is not None or problem.trials.spent >= 1:
            break
        waiting, done = set(map(id, audited.leads)), set(map(id, audited.negligible))
        leads = tuple(lead for lead in leads if lead.wide or id(lead.point) not in done)
        leads = tuple(
            lead._replace(promising=lead.promising and id(lead) in waiting) for lead in leads
        )
    is_cut_short = problem.trials.spent >= 1 and not is_complete
    return state, list(fruitful.values()), audited.neglected, is_cut_short


def _is_good(problem: Problem, state: RefiningState) -> bool:
    """A harsh tilt may be worse than a few rounds can show."""
    harsh = with_milder(problem, state.mixture) is not state.mixture
    return state.variances[-1] <= GOOD_ENOUGH and not harsh
