"""Prepares an estimator under a checkpoint, which saves tuning it again."""

from copy import copy
from typing import TYPE_CHECKING

import attrs

from desim._estimators.advice import ruled_out
from desim._estimators.assembly import Prepared, as_quotient, prepare
from desim._estimators.protocol import EstimatorLike
from desim._estimators.quotients import tuned_for
from desim._experiment.study import Study
from desim._model.targets import Given, Ratio, Target
from desim._origins import is_desims

if TYPE_CHECKING:
    from desim._checkpoints.checkpoint import Checkpoint


def prepare_or_restore(
    estimator: EstimatorLike,
    target: Target,
    study: Study,
    n: int | None,
    saved: "Checkpoint | None",
    place: int = 0,
) -> Prepared:
    """As `prepare`. `place` numbers the estimator among those of a comparison."""
    if saved is None:
        return prepare(estimator, target, study, n)
    if isinstance(target, Given | Ratio):  # Each has two places, one for each of its means.
        wanted = enumerate(tuned_for(estimator, target), start=2 * place)
        parts = [prepare_or_restore(estimator, each, study, n, saved, k) for k, each in wanted]
        return as_quotient(target, parts, study)
    if stored := saved.tuning(place, estimator, target):
        final, warnings = stored
        excluded = ruled_out(estimator.model, target, study.engines)
        return Prepared(estimator, final, target, warnings, True, excluded)
    prepared = prepare(estimator, target, study, n)
    final, group = prepared.final, saved.group_size(place)
    if group is not None and group != final.group_size:
        # Another version may choose other groups, but one estimate needs groups of one size.
        if not (prepared.tuned and is_desims(type(final).sample.__module__)):
            saved.refuse(f"group_size was {group} and is now {final.group_size}")
        final = copy(final)
        final.group_size = group
    if prepared.tuned:
        saved.keep_tuning(place, estimator, target, final, prepared.warnings)
    return attrs.evolve(prepared, final=final)
