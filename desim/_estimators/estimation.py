"""One call of `Estimator.estimate`: tune, sample, and keep or resume a checkpoint."""

import os
from copy import deepcopy
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import attrs

from desim._estimators.assembly import Prepared, assemble, prepare
from desim._estimators.draft import Draft
from desim._estimators.estimate import Deferred, Estimate
from desim._estimators.protocol import EstimatorLike, summarised
from desim._estimators.quotients import QuotientSampler, tuned_for
from desim._estimators.resuming import prepare_or_restore
from desim._experiment.stopping import Stopping
from desim._experiment.study import Study
from desim._model.targets import Given, Ratio, Target
from desim.stats._quotients import RatioSummary
from desim.stats._summary import Summary

if TYPE_CHECKING:
    from desim._checkpoints.checkpoint import Checkpoint

_HISTORY_STEP = 1.02


@attrs.frozen
class _Reported:
    """Stands in for the tuned estimator of a finished checkpoint, and repeats what that said."""

    group_size: int | None
    tuning: Any
    #: The `interval` and `warnings` of its draft, or None for the usual ones.
    review: dict[str, Any] | None

    def __desim_review__(self, draft: Draft) -> Draft:
        return attrs.evolve(draft, **self.review or {})

    def __desim_advice__(self, draft: Draft) -> None:
        return None


@attrs.frozen
class Estimation:
    estimator: EstimatorLike
    target: Target
    stopping: Stopping
    confidence: float

    def run(self, study: Study, path: str | os.PathLike[str] | None) -> Estimate:
        target, stopping = self.target, self.stopping
        study.expect(stopping.expected)
        saved = study.checkpoint(
            path,
            RatioSummary if isinstance(target, Given | Ratio) else Summary,
            estimator=self.estimator,
            target=target,
            n=stopping.n,
            relative_error=stopping.relative_error,
            n_without_hits=stopping.n_without_hits,
        )
        if saved and saved.notes.get("ending", {}).get("confidence") == self.confidence:
            prepared, total = self._as_reported(study, saved), saved.total
            return self._estimate(prepared, total, study, saved.notes["history"])

        prepared = prepare_or_restore(self.estimator, target, study, self._fixed_n, saved)
        group = prepared.final.group_size
        history = saved.notes.setdefault("history", []) if saved else []

        def needed(total: Summary) -> int:
            n = total.n * group
            while history and history[-1][0] >= n:  # The run has started afresh.
                history.pop()
            if total.n > 1 and (not history or n > _HISTORY_STEP * history[-1][0]):
                history.append((n, total.mean, total.std_error))
            return stopping.needed(total, group)

        final: Any = prepared.final
        is_quotient = isinstance(final, QuotientSampler)
        work = final.summarised if is_quotient else partial(summarised, final, target)
        was_finished = saved and saved.finished
        total = study.gather(work, stopping.blocks(group), stopping.n, needed, checkpoint=saved)
        estimate = self._estimate(prepared, total, study, history)
        if saved and prepared.tuned and saved.finished and not was_finished:
            saved.notes["ending"] = {
                "confidence": self.confidence,
                "warnings": estimate.warnings,
                "review": {"interval": estimate.interval, "warnings": []},
                "has_tuning": prepared.final.tuning is not None,
            }
            study.save(saved)
        return estimate

    @property
    def _fixed_n(self) -> int | None:
        return self.stopping.n if self.stopping.relative_error is None else None

    def _estimate(
        self, prepared: Prepared, total: Summary, study: Study, history: list[Any]
    ) -> Estimate:
        return assemble(
            prepared, total, study, self.confidence, stopping=self.stopping, history=history
        )

    def _as_reported(self, study: Study, saved: "Checkpoint") -> Prepared:
        ending, tuning = saved.notes["ending"], None
        if stored := saved.tuning(0, self.estimator, tuned_for(self.estimator, self.target)[0]):
            tuning = stored[0].tuning
        elif ending["has_tuning"]:
            engine, streams = study.engines.choice, deepcopy(study.engines.streams)
            tuning = Deferred(partial(self._tune_again, study.seed, engine, streams))
        final = cast(EstimatorLike, _Reported(saved.group_size(0), tuning, ending["review"]))
        return Prepared(self.estimator, final, self.target, tuple(ending["warnings"]), True)

    def _tune_again(self, seed: int, engine: str, streams: Any) -> Any:
        with Study(seed=seed, workers=1, executor=None, engine=engine, streams=streams) as study:
            study.expect(self.stopping.expected)
            return prepare(self.estimator, self.target, study, self._fixed_n).final.tuning
