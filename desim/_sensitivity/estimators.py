"""The three ways to observe a derivative, each a weighted sum of runs of nearby models."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from desim._distributions.base import Distribution
from desim._distributions.interface import components_of
from desim._errors import UsageError
from desim._estimators.draft import Draft
from desim._estimators.estimator import Crude, Estimator
from desim._estimators.importance import ImportanceSampling, tilt_remedy
from desim._estimators.protocol import checked_sample
from desim._experiment.batch import Batch, Sample, sharing_variates
from desim._experiment.pilot import Pilot
from desim._model.inputs import inputs
from desim._model.model import Model
from desim._model.targets import Event, Target, describe
from desim._sampling.plan import Plan
from desim._sensitivity.jumps import find_jump
from desim._sensitivity.perturbation import PerturbedParameter, Side, Stencil
from desim._types import Floats
from desim.stats._summary import Summary

#: As a share of the parameter's scale: truncation and rounding both cost about 1e-10 here.
TINY_STEP = 1e-5
_WIDER, _SHRINKINGS = 4, 8
#: What a tiny step may leave of rounding, even where every replication gives the same quotient.
_ROUNDING = 1e-7


class Unsuitable(UsageError):
    """The method does not apply to this parameter."""


class Sampling(NamedTuple):
    """How each of the nearby models is run."""

    target: Target
    options: dict[str, Any]
    #: Whether the user chose a tilt.
    tilted: bool

    @classmethod
    def of(cls, estimator: Estimator, target: Target) -> "Sampling":
        options: dict[str, Any] = {"conditional": estimator.conditional}
        if isinstance(estimator, ImportanceSampling) and isinstance(estimator.tilt, Mapping):
            options |= {"tilt": estimator.tilt, "partial_support": estimator.partial_support}
        if type(estimator).sample is not (
            ImportanceSampling.sample if "tilt" in options else Crude.sample
        ):
            raise UsageError(
                f"A derivative takes a model, ConditionalMC(model), or ImportanceSampling with a "
                f"fixed tilt; not this {type(estimator).__name__}. For any other estimator, run "
                f"desim.compare on two nearby models and divide their difference by the step."
            )
        return cls(target, options, bool(options.get("tilt")))

    def sample(self, model: Model, batch: Batch) -> Sample:
        return batch.run(model, self.target, **self.options)

    def values(self, model: Model, batch: Batch) -> Floats:
        return self.sample(model, batch).values

    def weighted(self, model: Model, batch: Batch) -> Floats:
        return self.sample(model, batch).weighted


@attrs.frozen(eq=False, slots=False, repr=False)
class DerivativeEstimator(Estimator):
    """Observations of one derivative."""

    model: Model
    path: str
    sampling: Sampling
    stencil: Stencil
    side: Side
    step: float
    common: bool = True
    #: Taken from every value. Weights have the same mean for all models, so it cancels.
    baseline: float = 0.0
    #: Whether the runs' weights are no more than the score, and so need no diagnostics.
    plain: bool = False
    warnings: tuple[str, ...] = ()

    def sample(self, target: Target, batch: Batch) -> Sample:
        runs = [
            self.sampling.sample(model, batch if self.common or not i else batch.independent(i))
            for i, (model, _) in enumerate(self.stencil)
        ]
        top = np.max([run.log_weights for run in runs], axis=0)
        top[np.isneginf(top)] = 0.0
        terms = [(run.values - self.baseline) * np.exp(run.log_weights - top) for run in runs]
        # The factors sum to 0, so the first term can be taken from each: equal runs give just 0.
        changes = sum(
            factor * (term - terms[0])
            for term, (_, factor) in zip(terms, self.stencil, strict=True)
        )
        return Sample(changes * np.exp(top)) if self.plain else Sample(changes, top)

    def __desim_review__(self, draft: Draft) -> Draft:
        (low, high), value, warnings = draft.interval, draft.value, draft.warnings
        if not draft.diagnostics.hits:
            warnings = (
                f"None of {draft.n:,} replications responded to {self.path}. Either it has no "
                f"effect, or one too rare for this n.",
            )
        rounding = _ROUNDING * abs(value)
        interval = min(low, value - rounding), max(high, value + rounding)
        return attrs.evolve(draft, interval=interval, warnings=warnings)

    def __desim_advice__(self, draft: Draft) -> list[str]:
        if self.sampling.tilted:
            return [tilt_remedy(draft)]
        return ["pass ImportanceSampling with a fixed tilt in place of the model"]

    def observations(self, batch: Batch) -> Floats:
        return checked_sample(self, self.sampling.target, sharing_variates(batch)).weighted


def _quotient(
    perturbed: PerturbedParameter, sampling: Sampling, step: float, common: bool = True
) -> DerivativeEstimator | None:
    found = perturbed.stencil(step)
    return (
        DerivativeEstimator(perturbed.model, perturbed.path, sampling, *found, step, common)
        if found
        else None
    )


def _stuck(perturbed: PerturbedParameter, step: float) -> Unsuitable:
    where = "either side of" if perturbed.side == "both" else perturbed.side
    return Unsuitable(
        f"{type(perturbed.model).__name__} refuses the values that lie a step of {step:g} {where} "
        f"{perturbed.path} = {perturbed.value:g}."
    )


def _bias(
    quotient: DerivativeEstimator, perturbed: PerturbedParameter, pilot: Pilot, batch: Batch
) -> float:
    """The step's bias, if it would matter beside the final standard error; else 0."""
    wide = _quotient(
        attrs.evolve(perturbed, side=quotient.side), quotient.sampling, _WIDER * quotient.step
    )
    if wide is None or wide.side != quotient.side:
        return 0.0
    own = pilot.map(quotient.observations, batch)
    paired = (
        own
        if quotient.common
        else pilot.map(attrs.evolve(quotient, common=True).observations, batch)
    )
    bias = Summary.of((pilot.map(wide.observations, batch) - paired) / (_WIDER**2 - 1))
    final = Summary.of(own)
    error = max(final.std_error * (len(batch) / (pilot.n or 1)) ** 0.5, 1e-8 * abs(final.mean))
    return bias.mean if abs(bias.mean) > max(3 * bias.std_error, error / 4) else 0.0


def _first_step(perturbed: PerturbedParameter, n: int, common: bool) -> float:
    # With these powers the bias shrinks faster than the standard error.
    step = float(f"{perturbed.scale / 2 * n ** (-1 / 3 if common else -1 / 5):.2g}")
    # A threshold on a count has no effect between integers.
    return max(1, round(step)) if perturbed.looks_integer and perturbed.scale >= 10 else step


def finite_difference(
    perturbed: PerturbedParameter,
    sampling: Sampling,
    pilot: Pilot,
    batch: Batch,
    step: float | None,
    common: bool,
) -> DerivativeEstimator:
    if perturbed.integer:
        if step is not None and step % 1:
            raise Unsuitable(f"{perturbed.path} is a whole number, so its step cannot be {step:g}.")
        step = int(step or 1)
    first = step or _first_step(perturbed, pilot.n or 1, common)
    best, least = None, np.inf
    for size in [step] if step else [first / _WIDER**k for k in range(_SHRINKINGS)]:
        if (quotient := _quotient(perturbed, sampling, size, common)) is None:
            continue
        bias = 0.0 if perturbed.integer else _bias(quotient, perturbed, pilot, batch)
        if not bias:
            return quotient
        if abs(bias) >= abs(least):
            break
        best, least = quotient, bias
    if best is None:
        raise _stuck(perturbed, size)
    sentence = f"The step of {best.step:g} biases this by roughly {least:.1g}, which the interval "
    sentence += "leaves out. " + (
        "Take a smaller step."
        if step
        else f"The mean may have no derivative by {perturbed.path} here."
    )
    return attrs.evolve(best, warnings=(sentence,))


def _infinitesimal(perturbed: PerturbedParameter, sampling: Sampling) -> DerivativeEstimator:
    if perturbed.integer:
        raise Unsuitable(
            f"{perturbed.path} is a whole number, so only method='difference' applies. If it can "
            f"take any value, make it a float."
        )
    quotient = _quotient(perturbed, sampling, TINY_STEP * perturbed.scale)
    if quotient is None:
        raise _stuck(perturbed, TINY_STEP * perturbed.scale)
    return quotient


def pathwise(
    perturbed: PerturbedParameter, sampling: Sampling, pilot: Pilot, batch: Batch
) -> DerivativeEstimator:
    target, conditional = sampling.target, sampling.options["conditional"]
    advice = "Use method='likelihood_ratio' or 'difference'" + (
        "." if conditional else ", or smooth it with ConditionalMC(model)."
    )
    if isinstance(target, Event) and not conditional:
        raise Unsuitable(
            f"{describe(target)} is the mean of an indicator, which is flat wherever it does not "
            f"jump: its pathwise derivative is 0, and wrong. {advice}"
        )
    quotient = _infinitesimal(perturbed, sampling)
    if jump := find_jump(perturbed, sampling.weighted, pilot, batch):
        subject = f"the conditional form of {describe(target)}" if conditional else target
        raise Unsuitable(
            f"In a pilot replication, {subject} jumps by {jump.size:.3g} as {perturbed.path} "
            f"passes {jump.place:.6g}. A pathwise derivative misses jumps, and would be biased. "
            f"{advice}"
        )
    return quotient


def _changed_distributions(model: Model, other: Model) -> dict[str, Distribution]:
    """The distributions of `model` that `other` replaces."""
    theirs = {
        name: getattr(distribution, "frozen", distribution)
        for name, distribution in inputs(other).items()
    }
    return {
        name: distribution
        for name, distribution in inputs(model).items()
        if (own := getattr(distribution, "frozen", distribution)) is not theirs[name]
        and own != theirs[name]
    }


def _supports(distribution: Distribution) -> list[tuple[float, float]]:
    return [each.support() for each in (distribution, *components_of(distribution))]


def likelihood_ratio(
    perturbed: PerturbedParameter, sampling: Sampling, pilot: Pilot, batch: Batch
) -> DerivativeEstimator:
    quotient, instead = (
        _infinitesimal(perturbed, sampling),
        "Use method='difference' or 'pathwise'.",
    )
    models = [model for model, _ in quotient.stencil]
    distributions = {
        name: distribution
        for m in models
        for name, distribution in _changed_distributions(perturbed.model, m).items()
    }
    if not distributions:
        raise Unsuitable(
            f"{perturbed.path} belongs to no input's distribution, so it has no score. {instead}"
        )
    for name, distribution in distributions.items():
        if any(_supports(inputs(model)[name]) != _supports(distribution) for model in models):
            raise Unsuitable(
                f"{perturbed.path} moves the support of {name}, which the score would miss. "
                f"{instead}"
            )
    if quotient.side != "both":
        raise Unsuitable(f"The score needs values on both sides of {perturbed.path}. {instead}")

    # Sampled from the unchanged distributions, the nearby models differ in their weights alone.
    tilt = dict(sampling.options.get("tilt", {}))
    planned = Plan(perturbed.model, tilt=tilt, partial_support=True).inputs
    tilt |= {
        name: distributions[name]
        for name in distributions
        if not (planned[name].tilt or planned[name].rule)
    }
    scored = sampling._replace(options=sampling.options | {"tilt": tilt})
    if jump := find_jump(perturbed, scored.values, pilot, batch):
        raise Unsuitable(
            f"The model reads {perturbed.path} itself, and a pilot replication jumps by "
            f"{jump.size:.3g} as it passes {jump.place:.6g}, which the score would miss. Use "
            f"method='difference'."
        )
    own_weights = type(perturbed.model).log_likelihood_ratio is not Model.log_likelihood_ratio
    if own_weights or sampling.tilted:
        return attrs.evolve(quotient, sampling=scored)
    # The median leaves a value that is mostly 0 as it is, so that too few hits still show.
    values = pilot.map(lambda part: sampling.values(perturbed.model, part), batch)
    baseline = float(np.quantile(values, 0.5, method="lower"))
    return attrs.evolve(quotient, sampling=scored, baseline=baseline, plain=True)
