"""From an estimator to an estimate: `prepare` before the final sample, and `assemble` after it.

Every kind of study goes through these two, so each gets all the warnings there are: those about
the model, of the tuning, of the observations, of the estimator itself, and of how the run ended.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, cast

import attrs

from desim._errors import UsageError, integer
from desim._estimators.advice import OTHER_ESTIMATORS, RAISE_N, ruled_out, sentence
from desim._estimators.draft import Draft
from desim._estimators.estimate import Estimate, estimate_of
from desim._estimators.intervals import interruption, usual_interval, usual_warnings
from desim._estimators.protocol import EstimatorLike
from desim._estimators.quotients import QuotientSampler, quotient_draft, tuned_for
from desim._experiment.pilot import Pilot, warnings_of, was_used
from desim._experiment.stopping import Stopping
from desim._experiment.study import Study
from desim._model.targets import Event, Given, Quotient, Ratio, Target
from desim.stats._quotients import RatioSummary
from desim.stats._summary import Summary


@attrs.frozen(eq=False)
class Prepared:
    """An estimator that is ready for the final sample."""

    #: As the user made it.
    given: EstimatorLike
    #: What its `prepare` returned.
    final: EstimatorLike
    target: Target
    #: What its tuning warned of.
    warnings: tuple[str, ...] = ()
    #: Whether getting here again would take work.
    tuned: bool = False
    #: Remedies that no advice may name.
    excluded: frozenset[str] = frozenset()
    #: For a ratio of means: those of its numerator and its denominator.
    parts: tuple["Prepared", ...] = ()


def prepare(estimator: EstimatorLike, target: Target, study: Study, n: int | None) -> Prepared:
    """Tunes `estimator` for `n` final replications, or for an unknown number."""
    if isinstance(target, Given | Ratio):
        parts = [prepare(estimator, each, study, n) for each in tuned_for(estimator, target)]
        return as_quotient(target, parts, study)
    pilot = Pilot(study, n)
    final = estimator.prepare(target, pilot)
    if not hasattr(final, "__desim_review__"):
        raise UsageError(
            f"{type(estimator).__name__}.prepare must return the estimator that takes the final "
            f"sample, such as self, not {final!r}."
        )
    integer("group_size", final.group_size, least=1)
    tuned = final is not estimator or was_used(pilot)
    excluded = ruled_out(estimator.model, target, study.engines)
    return Prepared(estimator, final, target, warnings_of(pilot), tuned, excluded)


def as_quotient(target: Quotient, parts: Sequence[Prepared], study: Study) -> Prepared:
    """`parts` are prepared for what `tuned_for` names."""
    given = parts[0].given
    excluded = ruled_out(given.model, target, study.engines)
    above, below = (attrs.evolve(part, excluded=excluded) for part in (parts[0], parts[-1]))
    final = cast(EstimatorLike, QuotientSampler(target, above.final, below.final))
    if isinstance(target, Given):
        above = attrs.evolve(above, target=target.output)
        below = attrs.evolve(below, target=target.event)
    warnings = tuple(dict.fromkeys(above.warnings + below.warnings))
    tuned = above.tuned or below.tuned
    return Prepared(given, final, target, warnings, tuned, excluded, (above, below))


def _from_parts(
    prepared: Prepared, summary: Summary, confidence: float, more: str, judge: Callable[..., Draft]
) -> Draft:
    assert isinstance(summary, RatioSummary)
    above, below = prepared.parts
    # What the estimator of a conditional mean has learnt is about the event alone.
    judge_above = usual_draft if isinstance(prepared.target, Given) else judge
    parts = (
        judge_above(above, summary.numerator, confidence, more),
        judge(below, summary.denominator, confidence, more),
    )
    n = summary.n * prepared.final.group_size
    whole = attrs.evolve(parts[0], target=prepared.target, n=n, summary=summary)
    return quotient_draft(whole, parts)


def usual_draft(
    prepared: Prepared, summary: Summary, confidence: float, more: str = RAISE_N
) -> Draft:
    """What the observations say by themselves. `more` is how this caller gets more of them."""
    if prepared.parts:
        return _from_parts(prepared, summary, confidence, more, usual_draft)
    given, final, group = prepared.given, prepared.final, prepared.final.group_size

    def advise(draft: Draft) -> str:
        # The user can change only the options of the estimator that they made.
        own = None if isinstance(final, type(given)) else given.__desim_advice__(draft)
        if own is None:
            own = final.__desim_advice__(draft)
        remedies = [own] if isinstance(own, str) else OTHER_ESTIMATORS if own is None else own
        # The others would refuse an output that is sometimes undefined.
        refusing = OTHER_ESTIMATORS if summary.undefined else ()
        return sentence([more, *remedies], prepared.excluded.union(refusing))

    event = isinstance(prepared.target, Event)
    draft = Draft(
        target=prepared.target,
        confidence=confidence,
        n=summary.n * group,
        interval=usual_interval(summary, event, group == 1, confidence),
        summary=summary,
        advise=advise,
    )
    return attrs.evolve(draft, warnings=usual_warnings(draft))


def reviewed(prepared: Prepared, summary: Summary, confidence: float, more: str = RAISE_N) -> Draft:
    """The interval, and the warnings about the observations, as the estimator wants them."""
    if prepared.parts:
        return _from_parts(prepared, summary, confidence, more, reviewed)
    draft = prepared.final.__desim_review__(usual_draft(prepared, summary, confidence, more))
    if not isinstance(draft, Draft):
        raise UsageError(
            f"{type(prepared.final).__name__}.__desim_review__ must return the draft, or "
            f"attrs.evolve(draft, interval=..., warnings=...), not {draft!r}."
        )
    return draft


def own_warnings(prepared: Prepared, summary: Summary) -> tuple[str, ...]:
    """What the estimator knows and the observations do not show, so that more would not help."""
    usual = usual_draft(prepared, summary, 0.95).warnings
    added = (each for each in reviewed(prepared, summary, 0.95).warnings if each not in usual)
    return *prepared.warnings, *added


def assemble(
    prepared: Prepared,
    summary: Summary,
    study: Study,
    confidence: float,
    *,
    stopping: Stopping | None = None,
    history: Iterable[Any] | None = None,
    seconds: float | None = None,
    more: str = RAISE_N,
) -> Estimate:
    """The estimate that the final sample gives. Call it before `study` ends.

    `history` holds (n, value, standard error) at earlier steps. `seconds` is this estimate's
    share of a study that made several. `more` is the remedy that gives more replications.
    """
    group = prepared.final.group_size
    n = summary.n * group
    if study.interrupted:
        more = "let it run to the end"
    elif stopping and summary.tried * group < stopping.n and stopping.converged(summary, group):
        more = "lower relative_error" + (
            f" to {summary.relative_error / 2:.1g}" if summary.relative_error else ""
        )
    draft = reviewed(prepared, summary, confidence, more)
    shortfall = stopping.shortfall(summary, group) if stopping else []
    ending = interruption(study.interrupted, summary.tried * group) or shortfall
    warnings = *study.model_warnings(), *prepared.warnings, *ending, *draft.warnings
    steps: tuple[Any, ...] = ()
    if history is not None:
        earlier = (tuple(step) for step in history if step[0] < n)
        steps = (*earlier, (n, summary.mean, summary.std_error))
    return estimate_of(
        summary,
        target=prepared.target,
        interval=draft.interval,
        confidence=confidence,
        n=n,
        warnings=tuple(dict.fromkeys(warnings)),
        seconds=study.seconds if seconds is None else seconds,
        engine=study.engine,
        partial=study.interrupted,
        tuning=prepared.final.tuning,
        history=steps,
    )
