"""The result of a comparison of models."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import attrs

from desim._comparison.alternatives import Alternatives
from desim._comparison.bounds import distrusted, lower_bounds, may_be_best, rank
from desim._comparison.pairs import Pairs
from desim._comparison.reporting import (
    figures,
    labelled_warnings,
    listing,
    plain,
    ratio_text,
)
from desim._display import Report, data_frame, distinct_names
from desim._errors import raise_warnings, unknown_name
from desim._estimators.advice import sentence
from desim._estimators.estimate import DerivedEstimate, Estimate, derived, estimate_of, row_of
from desim._estimators.intervals import interruption
from desim._experiment.study import Study
from desim._model.targets import Target, describe
from desim.stats._summary import Summary

if TYPE_CHECKING:
    import pandas as pd
Goal: TypeAlias = Literal["highest", "lowest"]

_MOST_ROWS, _ROWS_IF_CUT = 30, 20


def sign_of(goal: str) -> int:
    if goal not in ("highest", "lowest"):
        raise unknown_name("goal", goal, ("highest", "lowest"))
    return 1 if goal == "highest" else -1


@attrs.frozen(kw_only=True, repr=False, eq=False)
class Difference(DerivedEstimate):
    """One model's mean minus another's. It has all the attributes of an `Estimate` too.

    Attributes
    ----------
    quantity : str
        What it estimates, as it is printed.
    variance_ratio : float
        Its variance on independent random numbers over its variance here: how much pairing saved.
    ties : float
        The share of the paired observations in which both gave the same value.

    Examples
    --------
    >>> import desim
    >>> from desim.models import SingleServerQueue as Queue
    >>> models = desim.grid(Queue(horizon=10), {"service.rate": [2, 4]})
    >>> result = desim.compare(models, "mean_wait", goal="lowest", n=100)
    >>> result.difference(2, 4).variance_ratio > 1
    True
    """

    variance_ratio: float
    ties: float


def difference_of(
    both: Sequence[tuple[Hashable, Estimate]],
    summary: Summary,
    interval: tuple[float, float],
    n: int,
    unlabelled: Collection[str],
    more: str,
) -> Difference:
    """Of two labelled estimates, whose `n` paired differences `summary` holds.

    Warnings among the `unlabelled` concern the whole study. `more` is the remedy that gives more
    replications.
    """
    (first, one), (second, other) = both
    shared = [each for each in one.warnings if each in unlabelled]
    warnings = [*labelled_warnings(dict(both), shared), *shared]
    if not summary.hits:
        warnings.append(
            f"{first} and {second} gave the same value in all {n:,} replications, so a rarer "
            f"difference cannot be ruled out."
        )
    elif math.isfinite(summary.std_error) and summary.effective_size < min(10, summary.n / 10):
        warnings.append(
            f"About {summary.effective_size:.0f} of {n:,} replications carry the whole difference "
            f"of {first} and {second}. {sentence([more])}"
        )
    apart, error = math.hypot(one.std_error, other.std_error), summary.std_error
    gain = apart / error if error else math.inf if apart else math.nan
    estimate = estimate_of(
        summary,
        target=one.target,
        interval=(float(interval[0]), float(interval[1])),
        warnings=tuple(warnings),
        confidence=one.confidence,
        n=n,
        seconds=one.seconds + other.seconds,
        engine=one.engine,
        partial=one.partial,
    )
    return derived(
        Difference,
        estimate,
        quantity=f"{describe(one.target)} of {first} minus {second}",
        variance_ratio=gain * gain,
        ties=1 - summary.hits / summary.n,
    )


@attrs.frozen(kw_only=True, repr=False, eq=False)
class Comparison(Report):
    """Each model's mean, their differences, and which may be the best. `compare` makes it.

    Attributes
    ----------
    target, goal, common, confidence
        As they were given.
    estimates : dict
        Each model's `Estimate`, by label.
    parameters : dict
        By label, the values that `grid` gave the model; empty for other models.
    best : tuple
        The labels that may be the best, most promising first. With the probability `confidence` at
        least, the true best is among them.
    n : int
        The replications of each model.
    seconds : float
        How long it took.
    engine : str
        The engine that ran.
    partial : bool
        Whether Ctrl-C ended the run early.
    warnings : tuple of str
        The reasons to doubt the result. Each was also raised as an `EstimateWarning`.

    Examples
    --------
    >>> import desim
    >>> from desim.models import SingleServerQueue as Queue
    >>> models = desim.grid(Queue(horizon=10), {"service.rate": [2, 4]})
    >>> result = desim.compare(models, "mean_wait", goal="lowest", n=100)
    >>> result.best, result.parameters[4]
    ((4,), {'service.rate': 4})
    """

    target: Target
    goal: Goal
    estimates: dict[Hashable, Estimate]
    parameters: dict[Hashable, dict[str, Any]]
    best: tuple[Hashable, ...]
    common: bool
    confidence: float
    n: int
    seconds: float
    engine: str
    partial: bool
    warnings: tuple[str, ...]
    _alternatives: Alternatives
    _pairs: Pairs

    def difference(self, first: Hashable, second: Hashable) -> Difference:
        """One model's mean minus another's, paired by replication.

        Parameters
        ----------
        first, second
            The labels of the two models.

        Returns
        -------
        Difference

        Examples
        --------
        >>> import desim
        >>> from desim.models import SingleServerQueue as Queue
        >>> models = desim.grid(Queue(horizon=10), {"service.rate": [2, 4]})
        >>> result = desim.compare(models, "mean_wait", goal="lowest", n=100)
        >>> result.difference(2, 4).interval[0] > 0
        True
        """
        labels = list(self.estimates)
        for label in (first, second):
            if label not in labels:
                raise unknown_name("label", label, map(str, labels), "The comparison")
        difference = self._differences([first], second)[first]
        raise_warnings(w for w in difference.warnings if w not in self.warnings)
        return difference

    def _differences(self, firsts: list[Hashable], second: Hashable) -> dict[Hashable, Difference]:
        places = {label: place for place, label in enumerate(self.estimates)}
        bounds = lower_bounds(self._alternatives, self._pairs, (1 - self.confidence) / 2)
        j, differences = places[second], {}
        summaries = self._pairs.differences([places[first] for first in firsts], j)
        for first, summary in zip(firsts, summaries, strict=True):
            both = [(label, self.estimates[label]) for label in (first, second)]
            interval = bounds[places[first], j], -bounds[j, places[first]]
            differences[first] = difference_of(
                both, summary, interval, self.n, self.warnings, self._alternatives.more
            )
        return differences

    def _ranked(self) -> list[Hashable]:
        sign = sign_of(self.goal)
        return sorted(self.estimates, key=lambda label: rank(self.estimates[label].value, sign))

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain values, ready for JSON. Differences are from the `leader`.

        Returns
        -------
        dict
            None stands for NaN and infinity.

        Examples
        --------
        >>> import desim
        >>> from desim.models import SingleServerQueue as Queue
        >>> models = desim.grid(Queue(horizon=10), {"service.rate": [2, 4]})
        >>> result = desim.compare(models, "mean_wait", goal="lowest", n=100)
        >>> result.to_dict()["leader"]
        4
        """
        leader, *others = self._ranked()
        differences = self._differences(others, leader)
        names = "goal common confidence n seconds engine partial warnings best"
        models = [
            {
                "label": plain(label),
                "parameters": plain(self.parameters[label]),
                "may_be_best": label in self.best,
                "estimate": estimate.to_dict(),
                "difference": differences[label].to_dict() if label in differences else None,
            }
            for label, estimate in self.estimates.items()
        ]
        own = {name: plain(getattr(self, name)) for name in names.split()}
        return {"target": describe(self.target), **own, "leader": plain(leader), "models": models}

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each model, in the order given.

        Returns
        -------
        pandas.DataFrame
            The columns are `label`, a grid's parameters, those of `Estimate.to_dataframe`,
            `may_be_best`, and the `difference` from the leading model with `difference_low`,
            `difference_high` and `variance_ratio`.

        Examples
        --------
        >>> import desim
        >>> from desim.models import SingleServerQueue as Queue
        >>> models = desim.grid(Queue(horizon=10), {"service.rate": [2, 4]})
        >>> desim.compare(models, "mean_wait", n=100).to_dataframe()["may_be_best"].tolist()
        [True, False]
        """
        leader, *others = self._ranked()
        differences, rows = self._differences(others, leader), []
        for label, estimate in self.estimates.items():
            gap = differences.get(label)
            own = row_of(estimate) | {
                "may_be_best": label in self.best,
                "difference": gap.value if gap else 0.0,
                "difference_low": gap.interval[0] if gap else math.nan,
                "difference_high": gap.interval[1] if gap else math.nan,
                "variance_ratio": gap.variance_ratio if gap else math.nan,
            }
            names = distinct_names(self.parameters[label], ["label", *own], "parameter")
            values = {names[path]: value for path, value in self.parameters[label].items()}
            rows.append({"label": label} | values | own)
        return data_frame(rows)

    def _layout(self) -> tuple[str, list[str], list[list[str]], list[str]]:
        ranked = self._ranked()
        shown = ranked if len(ranked) <= _MOST_ROWS else ranked[:_ROWS_IF_CUT]
        differences = self._differences(shown[1:], shown[0])
        rows = []
        for label in shown:
            row = [f"{'*' if label in self.best else ' '} {label}"]
            row += figures(self.estimates[label]).values()
            gap = differences.get(label)
            row += [*figures(gap).values(), ratio_text(gap.variance_ratio)] if gap else [""] * 3
            rows.append(row if self.common else row[:-1])
        value, interval = figures(self.estimates[shown[0]])
        names = ", ".join(self.parameters[shown[0]]) or "model"
        header = [f"  {names}", value, interval, "difference", interval, "variance ratio"]
        notes = [
            f"* may be the {self.goal}, with {100 * self.confidence:g}% confidence: "
            f"{len(self.best):,} of {len(ranked):,}."
        ]
        if differences:
            notes.append(f"A difference is the mean of its row minus that of {shown[0]}.")
        if hidden := ranked[len(shown) :]:
            last = figures(self.estimates[hidden[-1]])[value]
            notes.append(f"Not shown: {len(hidden):,} more, as far as {last} at {hidden[-1]}.")
        title = (
            f"{len(ranked):,} model{'s' * (len(ranked) > 1)} on "
            f"{'common' if self.common else 'independent'} random numbers, "
            f"n = {self.n:,} each, {self.engine} engine"
        )
        return title, header[: len(rows[0])], rows, notes


def comparison_of(
    study: Study,
    alternatives: Alternatives,
    pairs: Pairs,
    parameters: Mapping[Hashable, dict[str, Any]],
    goal: Goal,
    confidence: float,
) -> Comparison:
    """The result of a run of `alternatives`. Call it before `study` ends."""
    estimates, n = alternatives.estimates(pairs, study, confidence), pairs.n * alternatives.group
    labels, ending = list(estimates), interruption(study.interrupted, n)
    shared = study.model_warnings()
    warnings = [*shared, *labelled_warnings(estimates, [*shared, *ending])]
    if uneven := list(compress(labels, distrusted(alternatives, pairs))):
        warnings.append(
            f"{listing(uneven)}: With such weights, a model is neither ruled out nor used "
            f"to rule out others."
        )
    best = may_be_best(alternatives, pairs, sign_of(goal), confidence)
    return Comparison(
        target=alternatives.target,
        goal=goal,
        estimates=estimates,
        parameters={label: dict(parameters.get(label, {})) for label in labels},
        best=tuple(labels[i] for i in best),
        common=alternatives.common,
        confidence=confidence,
        n=n,
        seconds=study.seconds,
        engine=study.engine,
        partial=study.interrupted,
        warnings=(*warnings, *ending),
        alternatives=alternatives,
        pairs=pairs,
    )
