"""One call of `Estimator.estimate`: tune, sample, and keep or resume a checkpoint."""

import os
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import TYPE_CHECKING, Any

import attrs

from desim._errors import integer
from desim._estimators.estimate import Deferred, Estimate, from_summary
from desim._estimators.intervals import Verdict, interruption
from desim._experiment.batch import Batch
from desim._experiment.pilot import Pilot
from desim._experiment.stopping import Stopping
from desim._experiment.study import Study
from desim._model.targets import Target
from desim.stats._summary import Summary

if TYPE_CHECKING:
    from desim._checkpoints.checkpoint import Checkpoint
    from desim._estimators.estimator import Estimator

_HISTORY_STEP = 1.02


@attrs.frozen
class _Ending:
    """What an estimate needs from the tuned estimator. A finished checkpoint keeps it."""

    confidence: float
    group: int
    warnings: list[str]
    verdict: Any
    has_tuning: bool


@attrs.frozen
class Estimation:
    estimator: "Estimator"
    target: Target
    stopping: Stopping
    confidence: float
    summarise: Callable[["Estimator", Target, Batch], Summary]

    def run(self, study: Study, path: str | os.PathLike[str] | None) -> Estimate:
        target, stopping = self.target, self.stopping
        saved = study.checkpoint(
            path, Summary, estimator=self.estimator, target=target, stopping=stopping
        )
        notes = saved.notes if saved else {}
        history = notes.setdefault("history", [])
        if saved and notes.get("ending", {}).get("confidence") == self.confidence:
            ending, engines = _Ending(**notes["ending"]), study.engines
            again = partial(
                self._retune, saved, study.seed, engines.choice, deepcopy(engines.streams)
            )
            tuning = Deferred(again) if ending.has_tuning else None
            return self._estimate(study, saved.total, history, ending, tuning)

        final, pilot = self._tune(study)
        tuned = final is not self.estimator or pilot._batches > 0
        if saved and tuned:
            saved.match_tuning(final)
        group = integer("group_size", final.group_size, least=1)

        def needed(total: Summary) -> int:
            if total.n > 1 and (not history or total.n * group > _HISTORY_STEP * history[-1][0]):
                history.append((total.n * group, total.mean, total.std_error))
            return stopping.needed(total, group)

        work, blocks = partial(self.summarise, final, target), stopping.blocks(group)
        was_finished = saved and saved.finished
        total = study.gather(work, blocks, stopping.n, needed, checkpoint=saved)
        verdict = final._verdict(total, target, self.confidence)
        doubts = [*study.take_doubts(), *pilot._warnings, *final._doubts(total)]
        ending = _Ending(self.confidence, group, doubts, verdict, final.tuning is not None)
        if saved and tuned and saved.finished and not was_finished:
            notes["ending"] = attrs.asdict(ending, recurse=False)
            saved.save(study.seconds, study.engines.used)
        return self._estimate(study, total, history, ending, final.tuning)

    def _tune(self, study: Study) -> tuple["Estimator", Pilot]:
        pilot = Pilot(study, self.stopping.n if self.stopping.relative_error is None else None)
        return self.estimator.prepare(self.target, pilot), pilot

    def _retune(self, saved: "Checkpoint", seed: int, engine: str, streams: Any) -> Any:
        with Study(seed=seed, workers=1, executor=None, engine=engine, streams=streams) as study:
            final, _ = self._tune(study)
        saved.match_tuning(final)
        return final.tuning

    def _estimate(
        self, study: Study, total: Summary, history: list[Any], ending: _Ending, tuning: Any
    ) -> Estimate:
        n, verdict = total.n * ending.group, ending.verdict
        shortfall = self.stopping.shortfall(total, ending.group)
        last_words = interruption(study.interrupted, n) or shortfall
        earlier = (tuple(point) for point in history if point[0] < n)
        return from_summary(
            total,
            self.target,
            confidence=self.confidence,
            group=ending.group,
            warnings=(*ending.warnings, *last_words),
            verdict=verdict and Verdict(tuple(verdict[0]), verdict[1]),
            seconds=study.seconds,
            engine=study.engine,
            partial=study.interrupted,
            tuning=tuning,
            history=(*earlier, (n, total.mean, total.std_error)),
        )
