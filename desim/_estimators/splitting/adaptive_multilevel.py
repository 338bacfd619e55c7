"""Adaptive multilevel splitting of paths, in the form that stays unbiased when scores tie.

Each round takes the score of a set rank as its level, drops every particle that got no further,
and clones the others from the first moment at which they went beyond it. The method is the
generalised one of Bréhier, Gazeau, Goudenège, Lelièvre and Rousset.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping

from desim._engines.simpy.determinism import generator_states
from desim._engines.simpy.engine import play
from desim._engines.simpy.replay import Cut, GuidedRun, Importance, Path, ReplayRun
from desim._engines.simpy.supply import Supply
from desim._errors import UsageError, unknown_name
from desim._estimators.splitting.checks import not_replayable
from desim._estimators.splitting.rounds import Ending, Pace, offspring, own_stream
from desim._experiment.batch import Batch
from desim._model.model import Model
from desim._model.targets import Threshold
from desim._sampling.plan import Plan

#: The least share of the particles that a round drops.
_DROPPED = 0.2
#: Ties can drop far more. The population then grows, up to so many times its first size, to
#: leave about so many survivors in the next round.
_MOST_GROWTH, _SURVIVORS = 10, 100


class AdaptiveMultilevelSplitting:
    """One run, whose first particles are the replications of `batch`."""

    def __init__(
        self, model: Model, target: Threshold, importance: Importance | None, batch: Batch
    ) -> None:
        self._model, self._target, self._importance, self._batch = model, target, importance, batch
        self._stream = own_stream(batch)
        self._supply = Supply(Plan(model, stop=target), batch[:1]._source(), self._stream)
        self._generators = generator_states()
        self._observed: dict[str, object] = {}
        self._missed: str | None = None
        #: Whether the model used the clock.
        self.timed = False
        #: Each round's level and the log of the share beyond it; each cut's round and score.
        self._levels: list[float] = []
        self._log_shares: list[float] = []
        self._cuts: list[tuple[int, float]] = []

    def unsplit(self) -> Ending:
        """The run with no rounds, which is crude Monte Carlo."""
        return _ending([self._play() for _ in range(len(self._batch))], 0.0)

    def run(self) -> Ending:
        first, target = len(self._batch), self._target
        paths, log_share = [self._play() for _ in range(first)], 0.0
        pace = Pace(None if self._importance else target.sign * target.level)
        while True:
            scores = sorted(path.score for path in paths)
            level = scores[math.ceil(_DROPPED * len(paths)) - 1]
            if level == scores[-1]:  # Nearly all hit, or none got further than the rest.
                return _ending(paths, log_share)
            if pace.hopeless(level, log_share):
                return _ending(paths, log_share)._replace(stalled_at=level)
            survivors = [path for path in paths if path.score > level]
            share = len(survivors) / len(paths)
            log_share += math.log(share)
            self._levels.append(level)
            self._log_shares.append(log_share)
            size = max(first, min(_MOST_GROWTH * first, round(min(first, _SURVIVORS) / share)))
            paths = survivors + self._clones(survivors, level, max(0, size - len(survivors)))

    def overshoot(self) -> float:
        """How far beyond its level a cut lay on average, in logs of probability."""
        shares = self._log_shares
        gaps = [shares[i] - shares[bisect_left(self._levels, score) - 1] for i, score in self._cuts]
        return math.fsum(gaps) / max(1, len(gaps))

    def check_importance(self) -> None:
        """Raises if the function asked for a level that no particle has observed."""
        if self._missed is not None and self._missed not in self._observed:
            error = unknown_name("level", self._missed, self._observed, type(self._model).__name__)
            error.add_note("importance asked for it. Observe each level that it uses at the start.")
            raise error

    def _clones(self, parents: list[Path], level: float, count: int) -> list[Path]:
        clones = []
        counts = offspring(len(parents), count, self._stream).tolist()
        for parent, copies in zip(parents, counts, strict=True):
            if copies:
                if cut := parent.cut(level):
                    self._cuts.append((len(self._levels) - 1, cut.mark.score))
                clones += [self._play(cut) if cut else parent for _ in range(copies)]
        return clones

    def _play(self, cut: Cut | None = None) -> Path:
        model, importance, supply = self._model, self._importance, self._supply
        run = ReplayRun(supply, cut) if importance is None else GuidedRun(importance, supply, cut)
        path = run.path
        try:
            outputs = play(model.simulate, run)
            if outputs is None or self._returned_hit(run, outputs):
                path.score, path.log_weight = math.inf, model.log_likelihood_ratio(run)
        except Exception as error:
            run._finish()
            error.add_note(
                f"In {'a clone' if cut else 'a particle'} of {type(model).__name__}, in the "
                f"splitting run that starts at replication {self._batch.replications[0]}. "
                f"The same call reproduces it."
            )
            raise
        if not run.faithful:
            raise not_replayable(model, self._generators, guided=importance is not None)
        self.timed |= run._env is not None
        if isinstance(run, GuidedRun):
            self._observed |= dict.fromkeys(run._levels)
            self._missed = run.missed or self._missed
        return path

    def _returned_hit(self, run: ReplayRun, outputs: Mapping[str, float]) -> bool:
        target = self._target
        if target.name in run._levels or target.name not in outputs:
            return False
        if math.isnan(outputs[target.name]):
            raise UsageError(f"The output {target.name} of {type(self._model).__name__} is NaN.")
        return target.sign * outputs[target.name] >= target.sign * target.level


def _ending(paths: list[Path], log_share: float) -> Ending:
    hits = [path.log_weight for path in paths if path.score == math.inf]
    return Ending.of(log_share, len(paths), hits)
