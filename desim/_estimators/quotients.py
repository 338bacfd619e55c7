"""`Given` and `Ratio`: any estimator samples the two means, and desim divides them."""

import math
from collections.abc import Sequence
from typing import Any, NoReturn

import attrs

from desim._errors import UsageError
from desim._estimators.draft import Draft, summary_in
from desim._estimators.intervals import ROUNDING
from desim._estimators.protocol import EstimatorLike, checked_sample
from desim._experiment.batch import Batch, remembering
from desim._model.model import Model
from desim._model.targets import Given, Part, Quotient, Ratio, Target, describe, in_words
from desim._types import Floats
from desim.stats._intervals import binomial_interval, student_interval
from desim.stats._quotients import Quotients, RatioSummary

#: A mean of fewer values than this is too skewed for Student's interval to be trusted.
_FEWEST = 30


def tuned_for(estimator: EstimatorLike, target: Target) -> tuple[Target, ...]:
    """What `estimator` is prepared for. Both means of `Given` share a tilt, so errors cancel."""
    if isinstance(target, Ratio):
        return target.numerator, target.denominator
    if not isinstance(target, Given):
        return (target,)
    if estimator.conditional or not getattr(estimator, "_serves_given", True):
        name = "ConditionalMC" if estimator.conditional else type(estimator).__name__
        raise UsageError(
            f"{name} cannot estimate a conditional mean such as {describe(target)}. Use Crude, or "
            f"CrossEntropy if the event is rare."
        )
    return (Part(target, False) if hasattr(estimator, "_tunes_for_given") else target.event,)


@attrs.frozen(eq=False)
class QuotientSampler:
    """Stands where a prepared estimator does, for those of a numerator and a denominator."""

    target: Quotient
    numerator: EstimatorLike
    denominator: EstimatorLike

    @property
    def model(self) -> Model:
        return self.numerator.model

    @property
    def group_size(self) -> int:
        return math.lcm(self.numerator.group_size, self.denominator.group_size)

    @property
    def tuning(self) -> Any:
        return self.numerator.tuning

    def observations(self, batch: Batch) -> list[tuple[Floats, Floats]]:
        """The values and log weights of each mean. What both need is run once."""
        target, batch = self.target, remembering(batch)
        parts: tuple[Target, Target] = (
            (target.numerator, target.denominator)
            if isinstance(target, Ratio)
            else (Part(target, True), Part(target, False))
        )
        try:
            samples = [
                checked_sample(estimator, part, batch)
                for estimator, part in zip((self.numerator, self.denominator), parts, strict=True)
            ]
        except UsageError as error:
            error.add_note(f"In the estimate of {describe(target)}.")
            raise
        return [(sample.values, sample.log_weights) for sample in samples]

    def summarised(self, batch: Batch) -> RatioSummary:
        return Quotients.of(self.observations(batch), len(batch) // self.group_size).ratio()

    def sample(self, target: Target, batch: Batch) -> NoReturn:
        batch.run(self.model, self.target)  # It says who can.
        raise AssertionError

    def __desim_review__(self, draft: Draft) -> Draft:
        return draft

    def __desim_advice__(self, draft: Draft) -> None:
        return None


def quotient_draft(draft: Draft, parts: Sequence[Draft]) -> Draft:
    """`draft` with the interval and the warnings of a ratio. `parts` are those of its two means."""
    summary, target = summary_in(draft), draft.target
    assert isinstance(summary, RatioSummary)
    found = (
        _given_warnings(target, summary, *parts)
        if isinstance(target, Given)
        else _ratio_warnings(target, summary, *parts)  # type: ignore[arg-type]
    )
    if summary.constant and summary.n > 1 and not found:
        found = [
            "All the replications that count gave the same value, so the confidence interval "
            "cannot allow for anything rarer than that."
        ]
    return attrs.evolve(draft, interval=_interval(draft, summary, parts[1]), warnings=found)


def _interval(draft: Draft, summary: RatioSummary, below: Draft) -> tuple[float, float]:
    top, bottom = summary.numerator, summary.denominator
    counts = top.binary and bottom.binary and draft.n == summary.n
    if isinstance(draft.target, Given) and counts and bottom.hits:
        return binomial_interval(top.hits, bottom.hits, draft.confidence)
    if not top.hits or bottom.hits < 2 or _may_be_zero(summary, below):
        return -math.inf, math.inf
    error = max(summary.std_error, ROUNDING * abs(summary.mean))
    freedom = max(1.0, min(summary.source.n, bottom.effective_size) - 1)
    return student_interval(summary.mean, error, freedom, draft.confidence)


def _may_be_zero(summary: RatioSummary, below: Draft) -> bool:
    """Whether the denominator's terms, being of both signs, may have a mean of 0."""
    bottom, (low, high) = summary.denominator, below.interval
    return bottom.magnitude > abs(bottom.total) * (1 + 1e-9) and low <= 0 <= high


def _given_warnings(target: Given, summary: RatioSummary, above: Draft, below: Draft) -> list[str]:
    event, bottom = in_words(target.event), summary.denominator
    if not bottom.hits:
        return [
            f"'{event}' happened in none of {below.n:,} replications, so there is no mean given "
            f"it. Check that it can happen. {below.advice}"
        ]
    if summary.weighted:
        return list(below.warnings or (above.warnings if summary.hits else ()))
    hits = bottom.mean * below.n
    if hits < _FEWEST - 0.5:
        return [
            f"'{event}' happened in only {hits:.0f} of {below.n:,} replications, too few to trust "
            f"the confidence interval. {below.advice}"
        ]
    return [] if summary.constant else list(above.warnings)


def _ratio_warnings(target: Ratio, summary: RatioSummary, above: Draft, below: Draft) -> list[str]:
    found = []
    for name, part in ((target.numerator, above), (target.denominator, below)):
        own = summary_in(part)
        if own.hits < min(_FEWEST, own.n / 2):
            few = f"all but {own.hits}" if own.hits else "all"
            found.append(
                f"{name} was 0 in {few} of {own.n:,} observations, so the ratio and its confidence "
                f"interval cannot be trusted. {part.advice}"
            )
        elif own.relative_error > ROUNDING:  # One of the two may well be a constant.
            found += [f"The mean of {name}: {each}" for each in part.warnings]
    if _may_be_zero(summary, below):
        found.append(
            f"The mean of {target.denominator} may be 0, so the ratio has no confidence interval."
        )
    return found
