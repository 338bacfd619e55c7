"""The mean of one output in one scenario, and its difference between two."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from desim._comparison.alternatives import Alternatives
from desim._comparison.bounds import lower_bounds
from desim._comparison.pairs import Pairs
from desim._comparison.ranking import Difference, difference_of
from desim._estimators.assembly import Prepared, assemble
from desim._estimators.draft import Draft
from desim._estimators.estimate import Estimate, summary_of
from desim._estimators.estimator import Crude
from desim._experiment.batch import Sample
from desim._experiment.study import Study
from desim._scenarios.replications import ScenarioRuns
from desim._types import Floats
from desim.stats._intervals import student_interval
from desim.stats._summary import Summary
from desim.stats._weights import weight_problems

_MOST_STEPS = 100


def observations(runs: ScenarioRuns, output: str) -> Floats:
    """One for each replication that defines the output. Their mean is its estimate."""
    column = runs.column(output)
    defined = ~np.isnan(column)
    values, log_weights = column[defined], runs.log_weights[defined]
    if not log_weights.any() or np.isinf(values).any():
        return values
    if defined.all():
        return Sample(values, log_weights).weighted
    # A ratio of two weighted means, made linear as in the delta method.
    weights = np.exp(log_weights - log_weights.max())
    mean = np.average(values, weights=weights)
    return np.asarray(mean + (values - mean) * weights / weights.mean())


def _history(values: Floats) -> list[tuple[int, float, float]]:
    if len(values) < 2:
        return []
    n = np.unique(np.geomspace(2, len(values), _MOST_STEPS).round().astype(int))
    unit = np.abs(values).max() or 1.0
    shifted = values / unit - values[0] / unit
    sums, squares = np.cumsum(shifted)[n - 1], np.cumsum(shifted**2)[n - 1]
    errors = unit * np.sqrt(np.maximum(squares - sums**2 / n, 0) / (n - 1) / n)
    means = values[0] + unit * sums / n
    return list(zip(n.tolist(), means.tolist(), errors.tolist(), strict=True))


class _WithoutMean(Crude):
    """Reports an output that is sometimes infinite, which is no reason to lose the others."""

    def __desim_review__(self, draft: Draft) -> Draft:
        sentence = "The output is infinite in some replications. Return None to leave those out."
        return attrs.evolve(draft, interval=(-math.inf, math.inf), warnings=sentence)


def mean_of(
    prepared: Prepared,
    runs: ScenarioRuns,
    study: Study,
    confidence: float,
    more: str,
    seconds: float,
) -> Estimate:
    """The estimate of the output that is the target of `prepared`."""
    output = str(prepared.target)
    column, values = runs.column(output), observations(runs, output)
    if infinite := column[np.isinf(column)].tolist():
        summary = Summary(n=len(values), total=sum(infinite), deviations=math.inf, binary=False)
        prepared = attrs.evolve(prepared, final=_WithoutMean(prepared.given.model))
    elif len(values) == len(column):
        summary = Summary.of(column, runs.log_weights)
    else:
        summary = Summary.of_defined(values)
        if (log_weights := runs.log_weights[~np.isnan(column)]).any():
            problems = weight_problems(Summary.of(np.ones(len(values)), log_weights))
            found = (f"Do not trust this estimate or its interval: {each}." for each in problems)
            prepared = attrs.evolve(prepared, warnings=(*prepared.warnings, *found))
    summary = attrs.evolve(summary, undefined=len(column) - len(values))
    history = None if infinite else _history(values)
    return assemble(
        prepared, summary, study, confidence, history=history, seconds=seconds, more=more
    )


class Side(NamedTuple):
    """One of the two scenarios in a difference."""

    label: Hashable
    prepared: Prepared
    runs: ScenarioRuns
    estimate: Estimate


def difference_between(first: Side, second: Side, shared: Sequence[str], more: str) -> Difference:
    """`shared` are the warnings that concern the whole experiment."""
    sides, target = (first, second), first.prepared.target
    columns, n = [side.runs.column(str(target)) for side in sides], len(first.runs.log_weights)
    if np.isfinite(columns).all():
        samples = [Sample(c, side.runs.log_weights) for c, side in zip(columns, sides, strict=True)]
        pairs = Pairs.of(samples, n)
        alternatives = Alternatives({0: first.prepared, 1: second.prepared}, target)
        bounds = lower_bounds(alternatives, pairs, (1 - first.estimate.confidence) / 2)
        summary, interval = pairs.differences([0], 1)[0], (bounds[0, 1], -bounds[1, 0])
    else:
        summary, interval = _partly_paired(first, second)
    both = [(side.label, side.estimate) for side in sides]
    difference = difference_of(both, summary, interval, n, shared, more)
    return attrs.evolve(difference, ties=float(np.mean(columns[0] == columns[1])))


def _influences(side: Side) -> Floats:
    """Each replication's part in the estimate's error. Their squares sum to its variance."""
    output, n = str(side.prepared.target), side.estimate.n
    influences = np.zeros(len(side.runs.log_weights))
    residuals = observations(side.runs, output) - side.estimate.value
    influences[~np.isnan(side.runs.column(output))] = residuals / math.sqrt(n * (n - 1))
    return influences


def _partly_paired(first: Side, second: Side) -> tuple[Summary, tuple[float, float]]:
    """Each mean keeps all its own replications: keeping only whole pairs would bias both."""
    a, b, n = first.estimate, second.estimate, len(first.runs.log_weights)
    gap = a.value - b.value
    if not math.isfinite(a.std_error + b.std_error):
        unknown = Summary(n=n, total=n * gap, deviations=math.inf, hits=n, binary=False)
        return unknown, (-math.inf, math.inf)
    terms = gap + (_influences(first) - _influences(second)) * math.sqrt(n * (n - 1))
    summary = attrs.evolve(Summary.of(terms), binary=False)
    if summary_of(a).binary or summary_of(b).binary:  # Student's interval does not suit these.
        (a_low, a_high), (b_low, b_high) = a.interval, b.interval
        return summary, (a_low - b_high, a_high - b_low)
    return summary, student_interval(gap, summary.std_error, min(a.n, b.n) - 1, a.confidence)
