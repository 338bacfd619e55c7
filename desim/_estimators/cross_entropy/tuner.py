"""The rounds of the multi-level cross-entropy method."""

import math
from typing import Any

import attrs
import numpy as np

from desim._elite import elite_level, refit, smooth
from desim._estimators.cross_entropy.advancing import MOST_GROWTH, grow, probe
from desim._estimators.cross_entropy.bands import Bands
from desim._estimators.cross_entropy.regions import fit_mixture
from desim._estimators.cross_entropy.routes import Routes, evened
from desim._estimators.cross_entropy.space import Point, Space
from desim._estimators.cross_entropy.trials import Runner, Trial, elite_weights
from desim._experiment.pilot import Pilot
from desim._model.model import Model
from desim._model.targets import Target, Threshold
from desim._sampling.mixtures import MixedTilt
from desim._sampling.tilts import LevelTilt
from desim._types import Floats

_SURVEY, _ROUND_BY_LEVEL, _ROUND = 100, 500, 2000
_MOST_ROUNDS, _MOST_IDLE_ROUNDS, _MOST_FINAL_ROUNDS = 100, 4, 8
#: A round grows until this many replications pass the last level.
_FEWEST_ADVANCING = 20
_MOST_GROWTH_FOR_HITS = 1000
_FEWEST_EFFECTIVE = 30
_LOG_SHORTFALL = 3.0
_MOST_ROUTES = 64
_LARGEST_TALLY = 10_000
_SMALLEST_LOG_PROBABILITY = -750.0


@attrs.frozen(kw_only=True)
class Settings:
    by_level: bool
    round_size: int | None
    elite_share: float
    smoothing: float
    hits: int | None
    components: int


class Stalled(Exception):
    """The level has stopped moving. The message says how."""


class Tuner:
    def __init__(self, model: Model, target: Target, pilot: Pilot, settings: Settings) -> None:
        self._target, self._pilot, self._settings = target, pilot, settings
        self.runner = Runner(model, pilot)
        self._space = space = Space(model, Bands())
        #: Each round's level, as a score.
        self.levels: list[float] = []
        self.reached_target = False
        #: The log of the estimate that the rounds at the target give.
        self.log_estimate = -math.inf
        #: The log probability of a route to the event that the tilt does not follow.
        self.log_neglected = -math.inf
        self._last_round = 0
        survey = self._run(space.level_tilt(space.origin(), 2**62, whole=True), _SURVEY)
        self._longest = float(space.draws(survey.tallies).max())
        self._limit = self._limit_after(self._longest)
        self._observed = self._mixing = self._common = False
        if isinstance(target, Threshold):
            self._goal = target.sign * target.level
            self._common = bool(np.mean(survey.scores >= self._goal) > 0.5)
            self._observed = (
                bool(np.isfinite(survey.watched[:, 0]).any())
                or not np.isfinite(survey.scores).any()
            )
            self._mixing = not self._observed and settings.components > 1
            if self._observed and settings.by_level:
                most = max(1, 2 * _LARGEST_TALLY // max(1, space.statistics_size))
                self._space = Space(model, Bands.towards(target, survey.watched, most))
        by_level = self._observed and settings.by_level
        self._size = settings.round_size or (_ROUND_BY_LEVEL if by_level else _ROUND)
        #: The tilt so far: one point, or with a mixture several of one band each.
        self._points, self._probabilities = self._space.origin()[None], np.ones(1)
        self._before = self._points, self._probabilities

    def _limit_after(self, draws: float) -> int:
        return int(min(max(2000, 20 * draws, 5 * self._longest), max(1e5, 20 * self._longest)))

    def _run(self, tilt: LevelTilt | MixedTilt, n: int) -> Trial:
        return self.runner.run(self._space, self._target, tilt, self._pilot.batch(n))

    def _trial_tilt(self) -> LevelTilt | MixedTilt:
        if not self._mixing:
            return self._space.level_tilt(self._points[0], self._limit, whole=True)
        # Small regions get more than their share, and the last round's tilt stays in play, so
        # that a region which looks minor at a low level is not lost.
        (old, old_shares), shares = self._before, np.sqrt(self._probabilities)
        return self._space.mixed_tilt(
            np.concatenate([self._points, old]),
            np.append(0.75 * shares / shares.sum(), 0.25 * old_shares),
            self._limit,
        )

    def tilt(self) -> Any:
        """The tilt so far, in its plainest form."""
        space, points = self._space, self._points
        if len(points) > 1:
            return space.mixed_tilt(points, evened(self._probabilities), self._limit)
        if self._observed and self._settings.by_level and points.any():
            return space.level_tilt(points[0], self._limit, whole=False)
        return space.fixed_tilt(points[0])

    def tune(self) -> None:
        if self._common:  # A tilt could gain little, and a sure event should give exactly 1.
            self.levels.append(self._goal)
        elif isinstance(self._target, Threshold):
            self._polish(self._climb())
            self._add_routes()
        else:
            self._polish([])

    def _add_routes(self) -> None:
        space, settings, known = self._space, self._settings, len(self._points)
        mixture = self._points, self._probabilities
        routes = Routes(space, self._run, self._goal, self._limit, mixture, self.log_estimate)
        may_mix = settings.components > 1 and (settings.by_level or not self._observed)
        draws = int(max(200, 2 * self._longest))
        self.log_neglected = routes.search(draws, _MOST_ROUTES if may_mix else 0)
        if len(routes.points) > known:
            routes.balance(self._size)
            self._points, self._probabilities = routes.points, routes.probabilities
            self.log_estimate = routes.log_estimate

    def _climb(self) -> list[Trial]:
        """Raises the level to the goal, and gives the trials that first got there."""
        best, idle, last_gain = -math.inf, 0, math.inf
        for _ in range(_MOST_ROUNDS):
            before = self.runner.replications
            trials, level = self._round(best)
            self._last_round = self.runner.replications - before
            if level >= self._goal:
                return trials
            self.levels.append(level)
            tallies, log_weights = self._elite(trials, level)
            if len(log_weights) and log_weights.max() < _SMALLEST_LOG_PROBABILITY:
                raise Stalled("that level is already rarer than 1e-300")
            self._refit(tallies, elite_weights(log_weights, _FEWEST_EFFECTIVE), final=False)
            gain = level - best
            creeping = gain <= last_gain and gain < 1e-3 * (self._goal - level)
            idle = idle + 1 if gain <= 0 or creeping else 0
            if idle >= _MOST_IDLE_ROUNDS:
                raise Stalled(f"{idle} rounds in a row got no nearer")
            if not idle and len(tallies):
                self._limit = self._limit_after(float(np.median(self._space.draws(tallies))))
            best, last_gain = max(best, level), gain
        raise Stalled(f"{_MOST_ROUNDS} rounds were not enough")

    def _round(self, best: float) -> tuple[list[Trial], float]:
        """Trials, cut down to the replications that may be elite, and the level to fit to."""
        space, settings, tilt = self._space, self._settings, self._trial_tilt()
        first = self._run(tilt, self._size)
        self.reached_target = bool(np.any(first.scores >= self._goal))
        level = min(self._goal, elite_level(first.scores, settings.elite_share))
        floor = max(best, first.scores.min())
        if settings.hits is not None:
            found = grow(space, self._run, first, self._goal, settings.hits, _MOST_GROWTH_FOR_HITS)
            if sum(len(trial.batch) for trial in found) >= settings.hits:
                return found, self._goal
        if level >= self._goal or level > floor:
            return [first], level
        # Scores tie at the quantile: the level must still advance, on fewer replications.
        above = math.nextafter(floor, math.inf)
        found = grow(space, self._run, first, above, _FEWEST_ADVANCING, MOST_GROWTH)
        if sum(len(trial.batch) for trial in found) < 3:
            if level < best:  # The last fit was a step back, so fit again from here.
                return [first], level
            likeliest = self._points[self._probabilities.argmax()]
            found += probe(space, self._run, likeliest, self._limit, above)
        if not found:
            raise Stalled("no replication got further, however many were tried")
        scores = np.concatenate([trial.scores for trial in found])
        return found, min(self._goal, elite_level(scores, _FEWEST_ADVANCING / len(scores)))

    def _elite(self, trials: list[Trial], level: float) -> tuple[Floats, Floats]:
        """The tallies and log weights of those that reached `level`, cut at that moment."""
        assert isinstance(self._target, Threshold)
        elite = [t.only(t.scores >= level) for t in trials if np.any(t.scores >= level)]
        if self._observed and level < self._goal:
            nearer = attrs.evolve(self._target, level=self._target.sign * level)
            elite = [self.runner.run(self._space, nearer, t.tilt, t.batch) for t in elite]
        tallies = [np.zeros((0, self._space.statistics_size)), *(t.tallies for t in elite)]
        return np.concatenate(tallies), np.concatenate([[], *(t.log_weights for t in elite)])

    def _refit(self, tallies: Floats, weights: Floats, *, final: bool) -> None:
        if not weights.any():
            return
        self._before = self._points, self._probabilities
        if self._mixing:
            most, caution = self._settings.components, 1.5 if final else 1.0
            points, self._probabilities = fit_mixture(self._space, tallies, weights, most, caution)
            self._points = points[:, None]
            return
        point: Point = self._space.fit(refit(tallies, weights) * weights.sum())
        if not final:
            point = smooth(point, self._points[0], self._settings.smoothing)
        self._points = point[None]

    def _polish(self, trials: list[Trial]) -> None:
        """Rounds at the target itself, pooled, until the fit rests on enough of the elite."""
        all_tallies, all_weights, log_means = [], [], []
        for count in range(_MOST_FINAL_ROUNDS):
            before = self.runner.replications
            trials = trials or [self._run(self._trial_tilt(), self._size)]
            if isinstance(self._target, Threshold):
                tallies, log_weights = self._elite(trials, self._goal)
                self.levels.append(self._goal)
            else:
                tallies, sizes = trials[0].tallies, np.abs(trials[0].scores)
                with np.errstate(divide="ignore"):
                    log_weights = trials[0].log_weights + np.log(sizes)
            spent = self.runner.replications - before or self._last_round
            log_means.append(np.logaddexp.reduce(np.append(log_weights, -1e300)) - math.log(spent))
            all_tallies.append(tallies)
            all_weights.append(elite_weights(log_weights, _FEWEST_EFFECTIVE / (1 + count)))
            # A round whose tilt overshot can have even weights and yet miss the event's bulk.
            found = np.exp(np.minimum(0.0, np.array(log_means) - max(log_means) + _LOG_SHORTFALL))
            weights = np.concatenate(
                [w * share for w, share in zip(all_weights, found, strict=True)]
            )
            self._refit(np.concatenate(all_tallies), weights, final=True)
            trials = []
            if count and weights.sum() >= self._size:
                break
        if isinstance(self._target, Threshold):
            self.log_estimate = float(np.logaddexp.reduce(log_means)) - math.log(len(log_means))
