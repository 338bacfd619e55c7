"""Sends a few replications down every wide tilt, and keeps those tilts that get anywhere."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from desim._elite import elite_level
from desim._estimators.cross_entropy.bands import MOST_PLACES
from desim._estimators.cross_entropy.problem import Problem
from desim._estimators.cross_entropy.space import Point, Use, combined, constant
from desim._estimators.cross_entropy.trials import Hits, Trial
from desim._estimators.cross_entropy.wide import Habits
from desim._types import Floats

#: The replications that try a wide tilt, and one push of some inputs.
_SCOUTS, _SCOUTS_OF_A_PUSH = 64, 12
#: A wide tilt of a short model gets more of them: up to so many, or so many draws in all.
_MOST_SCOUTS, _DRAWS_OF_SCOUTS = 512, 15_000
#: Among few draws, the far ones must fall on the right places. That takes so many times more.
_MORE_IF_FAR_OUT = 4
#: Forcing can bring new inputs into play, which are then forced too, so many times over.
_DISCOVERIES = 3
#: How many rare things happen in a run under each forcing tilt. Routes differ in what they need.
_RARE_THINGS = (2.0, 6.0, 20.0)
#: With more pushes than this, they are tried in so many groups, and a group that helps is halved.
_GROUPS = 12
#: The most groups and single pushes that are tried in one direction, and the leads they may give.
_MOST_PUSHES, _MOST_LEADS = 80, 24
_HALVINGS = 4
#: A common delay is sped up by at most exp(this), or it would use up a scout's draws at once.
_MOST_SPEED_UP = 4.0
#: An output may rest on the state at the end, so a push must last until then: up to so many draws.
_MOST_LASTING = 5000
#: For a mean, a scout has got far if its output is this many times the largest usual one.
_FAR_BEYOND = 3.0
#: The share of a push's scouts that must get to a score for the push to count as getting there.
_MANY = 0.25


class Lead(NamedTuple):
    point: Point
    hits: Hits
    #: Whether it is worth a climb even though it has no hits.
    promising: bool
    #: Whether it may take many routes, unlike a push.
    wide: bool = False
    #: How often it has ended in a negligible route.
    misses: int = 0


class Scouts:
    """`depth` is minus the log of the smallest probability that could matter."""

    def __init__(self, problem: Problem, depth: float) -> None:
        self._problem, self._depth = problem, depth
        self.habits = Habits(problem.space, problem.usual)
        self._limit = int(max(200, 2 * problem.longest))
        self._goal = problem.trials.goal
        if not problem.is_event:
            self._goal = max(self._goal, _FAR_BEYOND * problem.usual_scores.max())

    def leads(self, main: Point, main_paths: Hits | None) -> list[Lead]:
        """`main` is the tilt so far, and `main_paths` are its hits."""
        habits, found = self.habits, []
        for _ in range(_DISCOVERIES):
            trial = (
                self._trial(habits.forced(6.0), _SCOUTS // 2, -math.inf)
                if habits.rare_count
                else None
            )
            if trial is None or trial.paths is None or not habits.learn(trial.paths, tilted=True):
                break
        if main_paths is not None:
            habits.learn(main_paths.paths, tilted=True)
        totals = {min(total, habits.rare_count) for total in _RARE_THINGS} - {0}
        forced = [habits.forced(total) for total in sorted(totals)]
        wide = [*forced, *habits.out_of_order(forced[0] if forced else {})]
        if forced and main:
            wide.append(main | forced[0])
        far_out = habits.far_out(self._depth)
        wide += [far_out, *(far_out | each for each in forced[:1])] if far_out else []
        scouts = int(np.clip(_DRAWS_OF_SCOUTS / (1 + self._problem.longest), _SCOUTS, _MOST_SCOUTS))
        more = _MORE_IF_FAR_OUT if self._problem.longest <= MOST_PLACES else 1
        for point in wide:
            if trial := self._trial(point, scouts * (more if point is far_out else 1)):
                promising = (
                    any(point is each for each in forced) or trial.scores.max() > self._usual_best
                )
                found.append(Lead(point, self._problem.trials.hits(trial), promising, wide=True))
        found += self._pushes({}, self._problem.usual_scores, main)
        if (
            forced
            and (base := self._trial(forced[0], _SCOUTS))
            and self._height(base.scores) < self._goal
        ):
            found += self._pushes(forced[0], base.scores, main)
        return found

    @property
    def _usual_best(self) -> float:
        return float(self._problem.usual_scores.max())

    def _trial(
        self, point: Point, n: int, kept_from: float | None = None, limit: int | None = None
    ) -> Trial | None:
        """None if the model fails: it need not cope with draws that it will never meet."""
        try:
            with self._problem.trials.far_from_usual():
                return self._problem.trials.run(
                    self._problem.space.tilt(point, limit or self._limit), n, kept_from
                )
        except Exception:
            return None

    def _height(self, scores: Floats) -> float:
        return min(self._goal, elite_level(scores, _MANY))

    def _directions(self) -> Iterator[list[tuple[Use, Floats]]]:
        """The pushes of the inputs that are not rare: those one way, and those the other."""
        ways: dict[bool, list[tuple[Use, Floats]]] = {False: [], True: []}
        for use in self.habits.expected:
            family = use.family
            for column in np.flatnonzero(~self.habits.rare(use)):
                for eta in np.clip(family.reach(self._depth), -family.bound, family.bound):
                    size = min(eta, _MOST_SPEED_UP) if use.as_delay else eta
                    ways[bool(eta > 0 and column % 2 == 0)].append(
                        (use, size * np.eye(family.width)[column])
                    )
        return iter(ways.values())

    def _pushes(self, base: Point, usual: Floats, main: Point) -> list[Lead]:
        """Pushes inputs hard on top of `base`, under which replications score `usual`."""
        found: list[Lead] = []
        for pushes in self._directions():
            groups = [pushes[k::_GROUPS] for k in range(min(_GROUPS, len(pushes)))]
            for group in groups:  # It grows by the halves of those that help.
                push = combined(*((1.0, {use: constant(use, eta)}) for use, eta in group))
                helping = self._helping(base, push, usual)
                if helping is None or len(found) == _MOST_LEADS:
                    continue
                if len(group) > 1 and len(groups) < _MOST_PUSHES:
                    groups += [group[::2], group[1::2]]
                else:
                    found.append(self._mildest(base, *helping, usual, main))
        return found

    def _helping(self, base: Point, push: Point, usual: Floats) -> tuple[Point, Trial] | None:
        """The push and its trial if it helps: as it is, or else made to last a whole run."""
        forms, longest = [(push, self._limit)], 1 + self._problem.longest
        speed_up = max((t[0].eta[0] for use, t in push.items() if use.as_delay), default=0.0)
        room = math.log(_MOST_LASTING / longest)
        ends_early = math.log(self._limit / longest) < min(speed_up, room)
        if ends_early and not self._problem.trials.observed:
            forms.append((combined((min(1.0, room / speed_up), push)), _MOST_LASTING))
        for form, limit in forms:
            trial = self._trial(combined((1.0, base), (1.0, form)), _SCOUTS_OF_A_PUSH, limit=limit)
            if trial is not None and self._helps(trial, usual):
                return form, trial
        return None

    def _helps(self, trial: Trial, usual: Floats) -> bool:
        height = self._height(trial.scores)
        return height > self._height(usual) and (height >= self._goal or height > usual.max())

    def _mildest(self, base: Point, push: Point, trial: Trial, usual: Floats, main: Point) -> Lead:
        """The least share of `push` that gets most of the way that all of it does, in `trial`."""
        start, far = self._height(usual), self._height(trial.scores)
        wanted = far - (far - start) / 8 if start > -math.inf and far < self._goal else far
        low, high, limit = 0.0, 1.0, trial.tilt.limit
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            milder = self._trial(
                combined((1.0, base), (middle, push)), _SCOUTS_OF_A_PUSH, limit=limit
            )
            if milder is not None and self._height(milder.scores) >= wanted:
                high, trial = middle, milder
            else:
                low = middle
        # A push that the tilt so far makes too is worth following only for a hit that it neglects.
        known = not base and all(
            use in main
            and terms[0].family is main[use][0].family
            and sum(float(np.median(term.eta * terms[0].eta)) for term in main[use]) > 0
            for use, terms in push.items()
        )
        point = combined((1.0, base), (high, push))
        return Lead(point, self._problem.trials.hits(trial), promising=not known)
