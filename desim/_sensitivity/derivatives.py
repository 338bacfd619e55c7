"""Derivatives of a target's mean by a model's parameters."""

from collections.abc import Iterable
from functools import partial
from typing import Any, get_args

import attrs

from desim._comparison.grids import listed_values
from desim._comparison.pairs import Summaries
from desim._comparison.reporting import (
    labelled_warnings,
    noting,
)
from desim._comparison.sharing import SharedBatch
from desim._engines.choice import Engine
from desim._errors import UsageError, integer, raise_warnings, real, unknown_name
from desim._estimators.estimate import from_summary
from desim._estimators.estimator import Crude, Estimator, checked_sample
from desim._estimators.intervals import interruption
from desim._experiment.batch import Batch
from desim._experiment.blocks import blocks
from desim._experiment.pilot import Pilot
from desim._experiment.stopping import DEFAULT_N
from desim._experiment.study import Study
from desim._model.model import Model
from desim._model.parameters import parameters as all_parameters
from desim._model.targets import Target, checked_target, describe
from desim._sensitivity import estimators as slopes
from desim._sensitivity.gradients import Derivative, Gradient, Method
from desim._sensitivity.perturbation import PerturbedParameter, Side, is_integer
from desim.stats._summary import Summary

_LEAST_PILOT, _LARGEST_PILOT = 100, 20_000
#: What a tiny step may leave of rounding, even where every replication gives the same slope.
_ROUNDING = 1e-7


def _summarise(
    chosen: dict[str, slopes.DerivativeEstimator], target: Target, batch: Batch
) -> Summaries:
    shared, each = SharedBatch.of(batch), []
    for path, slope in chosen.items():
        with noting(_moved(path)):
            sample = checked_sample(slope, target, shared)
        each.append(attrs.evolve(Summary.of(sample.values, sample.log_weights), binary=False))
    return Summaries(tuple(each))


def _moved(path: str) -> str:
    return f"With {path} moved a little. At the edge of its range, pass side='above' or 'below'."


def _derivative(
    study: Study,
    path: str,
    slope: slopes.DerivativeEstimator,
    summary: Summary,
    method: Method,
    **fields: Any,
) -> Derivative:
    target = slope.runner.target
    warnings = (*slope.warnings, *interruption(study.interrupted, summary.n))
    estimate = from_summary(
        summary, path, warnings=warnings, engine=study.engine, partial=study.interrupted, **fields
    )
    if not summary.hits:
        sentence = (
            f"None of {summary.n:,} replications responded to {path}. Either it has no effect, "
            f"or one too rare for this n."
        )
        estimate = attrs.evolve(estimate, warnings=(*warnings, sentence))
    value, (low, high) = estimate.value, estimate.interval
    return Derivative._of(
        estimate,
        target=target,
        quantity=f"d {describe(target)} / d {path}",
        interval=(
            min(low, value - _ROUNDING * abs(value)),
            max(high, value + _ROUNDING * abs(value)),
        ),
        parameter=path,
        method=method,
        step=slope.step if method == "difference" else None,
        side=slope.side,
    )


def _differentiate(
    model: Model | Estimator,
    target: Target,
    paths: list[str] | None,
    *,
    method: Method,
    step: float | None,
    side: Side,
    common: bool,
    n: int,
    confidence: float,
    **settings: Any,
) -> Gradient:
    target, n = checked_target(target), integer("n", n, least=2)
    confidence = real("confidence", confidence, above=0, below=1)
    for name, given, known in (("method", method, Method), ("side", side, Side)):
        if given not in get_args(known):
            raise unknown_name(name, given, get_args(known))
    if method != "difference" and (step is not None or not common):
        raise UsageError("step= and common= belong to method='difference'.")
    step = None if step is None else real("step", step, above=0)
    estimator = model if isinstance(model, Estimator) else Crude(model)
    model, runner = estimator.model, slopes.Runner.of(estimator, target)
    prepare: Any = {
        "difference": partial(slopes.finite_difference, step=step, common=common),
        "pathwise": slopes.pathwise,
        "likelihood_ratio": slopes.likelihood_ratio,
    }[method]
    perturbations = [
        PerturbedParameter.of(model, path, side) for path in paths or _real_parameters(model)
    ]
    chosen, skipped = {}, {}
    with Study(**settings) as study:
        pilot = Pilot(study, n)
        batch = pilot.batch(min(max(n // 10, _LEAST_PILOT), _LARGEST_PILOT))
        runner.sample(model, batch[0])
        for perturbed in perturbations:
            try:
                with noting(_moved(perturbed.path)):
                    chosen[perturbed.path] = prepare(perturbed, runner, pilot, batch)
            except slopes.Unsuitable as refusal:
                if paths:
                    raise UsageError(str(refusal)) from None
                skipped[perturbed.path] = str(refusal)
        if not chosen:
            raise UsageError(next(iter(skipped.values())))
        total = study.gather(partial(_summarise, chosen, target), blocks(n), n)
    fields = {"confidence": confidence, "seconds": study.seconds / len(chosen)}
    derivatives = {
        path: _derivative(study, path, slope, summary, method, **fields)
        for (path, slope), summary in zip(chosen.items(), total.each, strict=True)
    }
    ending = interruption(study.interrupted, total.each[0].n)
    warnings = (*labelled_warnings(derivatives, ending), *ending)
    return Gradient(
        derivatives=derivatives, skipped=skipped, partial=study.interrupted, warnings=warnings
    )


def _real_parameters(model: Model) -> list[str]:
    numbers = all_parameters(model)
    paths = [p for p in numbers if abs(numbers[p]) < float("inf") and not is_integer(model, p)]
    if not paths:
        raise UsageError(f"{type(model).__name__} has no real parameter. Name whole ones yourself.")
    return paths


def derivative(
    model: Model | Estimator,
    target: Target,
    parameter: str,
    *,
    method: Method = "difference",
    step: float | None = None,
    side: Side = "both",
    common: bool = True,
    n: int = DEFAULT_N,
    seed: int = 0,
    workers: int = 1,
    executor: Any = None,
    engine: Engine = "auto",
    confidence: float = 0.95,
) -> Derivative:
    """The derivative of the mean of `target` by `parameter`, a path such as "service.rate".

    `model` may be `ConditionalMC(model)`, or `ImportanceSampling` with a fixed tilt. A finite
    "difference" takes `step`, on `common` numbers or independent ones, and suits any parameter.
    "pathwise" needs a value without jumps, and "likelihood_ratio" a parameter of an input's law.
    `side` keeps the nearby models "above" or "below" the parameter's value.
    """
    how: dict[str, Any] = {"method": method, "step": step, "side": side, "common": common, "n": n}
    how |= {"seed": seed, "workers": workers, "executor": executor, "engine": engine}
    result = _differentiate(model, target, [parameter], confidence=confidence, **how)[parameter]
    raise_warnings(result.warnings)
    return result


def gradient(
    model: Model | Estimator,
    target: Target,
    parameters: Iterable[str] | None = None,
    *,
    method: Method = "difference",
    common: bool = True,
    n: int = DEFAULT_N,
    seed: int = 0,
    workers: int = 1,
    executor: Any = None,
    engine: Engine = "auto",
    confidence: float = 0.95,
) -> Gradient:
    """The `derivative` by each of `parameters`; by default, each real one that `method` suits."""
    paths = None if parameters is None else listed_values("parameters", parameters)
    how: dict[str, Any] = {"method": method, "step": None, "side": "both", "common": common, "n": n}
    how |= {"seed": seed, "workers": workers, "executor": executor, "engine": engine}
    result = _differentiate(model, target, paths, confidence=confidence, **how)
    raise_warnings(result.warnings)
    return result
