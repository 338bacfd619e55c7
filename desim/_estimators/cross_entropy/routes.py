"""Looks for routes to an event that the climb has missed, and gives each a tilt of its own.

The climb follows whichever route is likeliest at low levels. Its tilt then all but never takes
the others, so that no diagnostic of the weights can tell that they are missing.
"""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from desim._elite import elite_level
from desim._estimators.cross_entropy.space import Point, Space
from desim._estimators.cross_entropy.trials import Run, Trial, elite_weights
from desim._types import Floats

#: A hit is neglected if the tilt so far gives it a weight of this many times the estimate.
_LOG_NEGLECT = math.log(50)
_SCOUTS, _FEWEST_FOUND, _MOST_COLUMNS, _MOST_BLENDS = 16, 3, 128, 4
_HALVINGS, _SHARES_ON_TOP = 5, (1.0, 0.75, 0.5, 0.25, 0.1)
#: A parameter counts as tilted from this size on.
_TILTED = 0.1
#: A firing is rare if a run expects fewer than exp(-_RARE) of them.
_RARE = 1.0
_ROUND, _MOST_ROUNDS, _ELITE_SHARE, _FEWEST_EFFECTIVE = 200, 12, 0.1, 15
#: The neglected share of the estimate that earns a tilt.
_LOG_WORTH_A_TILT = math.log(0.01)
_SMALLEST_SHARE, _BALANCING_ROUNDS, _MOST_IDLE_ROUNDS = 0.02, 2, 3


def evened(probabilities: Floats) -> Floats:
    """How often to follow each tilt of a mixture. Small ones get more than their share."""
    shares = probabilities**0.75
    return np.asarray(shares / shares.sum())


class Routes:
    """A mixture of tilts for the event that a score reaches `goal`, which `search` extends."""

    def __init__(
        self,
        space: Space,
        run: Run,
        goal: float,
        limit: int,
        mixture: tuple[Floats, Floats],
        log_estimate: float,
    ) -> None:
        self._space, self._run, self._goal, self._limit = space, run, goal, limit
        self.points, self.probabilities = mixture
        self._slopes = space.slopes(self.points)
        self.log_estimate = log_estimate

    def search(self, draws: int, room: int) -> float:
        """Adds up to `room` tilts. Gives the log probability of a route that found no room.

        A scout takes at most `draws` variates under its push.
        """
        plain = self._trial(self._space.origin(), _SCOUTS)
        once = self._space.once_a_run(plain.tallies.mean(axis=0))
        forcing = np.where(once > _RARE, once, np.inf)
        leads = chain(self._leads(plain, draws), self._blends(len(self.points)))
        for lead in leads:
            point, log_mass = self._follow(lead)
            # A rare trigger pushed too hard always fires at once, and fits undo that only slowly.
            if log_mass > -math.inf and np.any(point > forcing + 1):
                eased, log_eased = self._follow(np.minimum(point, forcing))
                if log_eased > log_mass - 1:
                    point, log_mass = eased, max(log_mass, log_eased)
            if log_mass < self.log_estimate + _LOG_WORTH_A_TILT:
                continue
            if not room:
                return log_mass
            room -= 1
            self.log_estimate = float(np.logaddexp(self.log_estimate, log_mass))
            share = math.exp(log_mass - self.log_estimate)
            self.points = np.concatenate([self.points, point[None]])
            self.probabilities = np.append(self.probabilities * (1 - share), share) + 1e-9
            self._slopes = self._space.slopes(self.points)
        return -math.inf

    def balance(self, size: int) -> None:
        """Steps of EM on the whole mixture: each tilt is fitted to the hits that it explains."""
        space = self._space
        for _ in range(_BALANCING_ROUNDS):
            tilt = space.mixed_tilt(self.points, evened(self.probabilities), self._limit)
            trial = self._run(tilt, max(size, _ROUND * len(self.points)))
            hit = trial.scores >= self._goal
            if not hit.any():
                return
            tallies, joint = trial.tallies[hit], self._joint(trial.tallies[hit])
            claims = joint + (trial.log_weights[hit] - np.logaddexp.reduce(joint, axis=1))[:, None]
            for index, claim in enumerate(claims.T):
                weights = elite_weights(claim, 0)
                if weights.sum() >= _FEWEST_EFFECTIVE:
                    self.points[index] = self._fit(tallies, weights)
            masses = np.exp(claims - claims.max()).sum(axis=0)
            shares = (self.probabilities + masses / masses.sum()) / 2
            self.probabilities = np.maximum(shares, _SMALLEST_SHARE / len(shares))
            self._slopes = space.slopes(self.points)

    def _leads(self, plain: Trial, draws: int) -> Iterator[Point]:
        """Pushes each parameter each way, and gives the tilts that may lead to another route."""
        space, depth = self._space, 3 - min(0.0, self.log_estimate)
        main = self.points[self.probabilities.argmax()]
        tilted = self._trial(main, _SCOUTS)
        used = np.abs(plain.tallies).sum(axis=0) + np.abs(tilted.tallies).sum(axis=0)
        columns = [
            (use.family, column)
            for use in space.active(used)
            for column in range(use.columns.start, use.columns.stop)
        ]
        for family, column in columns[:: 1 + len(columns) // (_MOST_COLUMNS + 1)]:
            for eta in np.clip(family.reach(depth), -family.bound, family.bound):
                push = space.origin()
                push[:, column] = eta
                known = bool(np.median(main[:, column]) * np.sign(eta) > _TILTED)
                try:
                    lead = self._alone(push, plain, draws, known=known)
                    if lead is None and not known:
                        lead = self._on_top(push, main, draws)
                except Exception:  # The model need not cope with draws that it will never meet.
                    continue
                if lead is not None:
                    yield lead

    def _blends(self, known: int) -> Iterator[Point]:
        """Paths that start along the first route and end along a new one belong to neither tilt."""
        if len(self._space.bands) > 1:
            first = self.points[0]
            for new in self.points[known : known + _MOST_BLENDS]:
                yield np.where(np.abs(new).mean(axis=0) > np.abs(first).mean(axis=0), new, first)

    def _alone(self, push: Point, plain: Trial, draws: int, *, known: bool) -> Point | None:
        """The mildest share of `push` that gets most of the way that all of it does.

        If the main tilt is `known` to go this way too, only a neglected hit makes it a lead.
        """
        trial = self._trial(push, _SCOUTS, draws)
        usual, far = self._height(plain), self._height(trial)
        if far <= usual or (far < self._goal and far <= plain.scores.max()):
            return None
        wanted = far - (far - usual) / 8 if usual > -math.inf else far
        low, high = 0.0, 1.0
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            milder = self._trial(middle * push, _SCOUTS, draws)
            if self._height(milder) >= wanted:
                high, trial = middle, milder
            else:
                low = middle
        return None if known and not len(self._neglected(trial)[1]) else high * push

    def _on_top(self, push: Point, main: Point, draws: int) -> Point | None:
        """The same for a push that may help only together with the main tilt."""
        lead = None
        for share in _SHARES_ON_TOP:
            point = np.where(push != 0, share * push, main)
            if len(self._neglected(self._trial(point, _SCOUTS, draws))[1]) < _FEWEST_FOUND:
                break
            lead = point
        return lead

    def _follow(self, point: Point) -> tuple[Point, float]:
        """Tunes a tilt to the neglected hits, and gives the log of their probability too."""
        best, log_mass, height, idle = point, -math.inf, -math.inf, 0
        for _ in range(_MOST_ROUNDS):
            trial = self._trial(point, _ROUND)
            tallies, log_weights = self._neglected(trial)
            if len(tallies) < _FEWEST_FOUND:
                level = elite_level(trial.scores, _ELITE_SHARE)
                if not height < level < self._goal:
                    break
                elite, height = trial.only(trial.scores >= level), level
                point = self._fit(elite.tallies, elite_weights(elite.log_weights, math.inf))
                continue
            point = self._fit(tallies, elite_weights(log_weights, _FEWEST_EFFECTIVE))
            found = float(np.logaddexp.reduce(log_weights)) - math.log(_ROUND)
            idle = idle + 1 if found < log_mass + 0.3 else 0
            if found > log_mass - 2:
                best, log_mass = point, max(log_mass, found)
            even = elite_weights(log_weights, 0).sum() >= _FEWEST_EFFECTIVE
            if idle >= (1 if even else _MOST_IDLE_ROUNDS):
                break
        return best, log_mass

    def _trial(self, point: Point, n: int, limit: int | None = None) -> Trial:
        return self._run(self._space.level_tilt(point, limit or self._limit, whole=True), n)

    def _height(self, trial: Trial) -> float:
        return min(self._goal, elite_level(trial.scores, 0.25))

    def _fit(self, tallies: Floats, weights: Floats) -> Point:
        """The best fit, except that no delay is slowed until it all but never ends."""
        total = (tallies * weights[:, None]).sum(axis=0)
        floor = np.minimum(0.0, self._space.once_a_run(total / weights.sum()) - _RARE)
        return np.asarray(np.fmax(self._space.fit(total), floor))

    def _joint(self, tallies: Floats) -> Floats:
        """The log of each tilt's part (column) in each replication's density, over the model's."""
        ratios = np.einsum("it,kt->ik", tallies, self._slopes)
        return np.asarray(np.log(evened(self.probabilities)) - ratios)

    def _neglected(self, trial: Trial) -> tuple[Floats, Floats]:
        """The tallies and log weights of the hits that the mixture all but never gives."""
        log_weights = -np.logaddexp.reduce(self._joint(trial.tallies), axis=1)
        rows = (trial.scores >= self._goal) & (log_weights > self.log_estimate + _LOG_NEGLECT)
        return trial.tallies[rows], trial.log_weights[rows]
