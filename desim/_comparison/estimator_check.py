"""Tests a user's estimator against exact answers, and across workers."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack
from copy import deepcopy
from functools import partial
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from desim._comparison.alternatives import Wrapper, wrapped
from desim._comparison.estimator_tests import bias, dependence, misses
from desim._comparison.exact_problems import PROBLEMS, Problem
from desim._comparison.reporting import noting
from desim._display import Report, data_frame, significant
from desim._errors import EstimateWarning, UsageError, integer, raise_warnings, real
from desim._estimators.assembly import Prepared, prepare, reviewed
from desim._estimators.estimator import Estimator
from desim._estimators.protocol import checked_sample
from desim._experiment.batch import Batch, Sample
from desim._experiment.study import Study
from desim._model.model import Model
from desim._model.targets import Target, checked_target, describe
from desim._types import Floats
from desim.stats._summary import Summary

if TYPE_CHECKING:
    import pandas as pd
#: The replications are cut into runs, each with a seed of its own, and each run into batches.
_RUNS, _BATCHES = 20, 5
_FEWEST_REPLICATIONS = 2000
#: With fewer, plain Monte Carlo is too skewed to hold an estimator to.
_FEWEST_CRUDE_HITS = 100


@attrs.frozen(kw_only=True, repr=False, eq=False)
class EstimatorCheck(Report):
    """What an estimator that passed `check_estimator` was asked.

    Attributes
    ----------
    answers : dict
        By question: the estimator's value, its standard error, and the answer that it was held to.
    refused : dict
        By question, the message of the `UsageError` with which the estimator refused it.
    warnings : tuple of str
        Those about the model.

    Examples
    --------
    >>> import desim
    >>> from desim.models import Sum
    >>> model = Sum(terms=[desim.Exponential(rate=1)])
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> with ThreadPoolExecutor() as threads:
    ...     checked = desim.check_estimator(desim.Crude(model), "total", exact=1, executor=threads)
    >>> checked.refused
    {}
    """

    answers: dict[str, tuple[float, float, float]]
    refused: dict[str, str]
    warnings: tuple[str, ...] = ()

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each question that was answered.

        Returns
        -------
        pandas.DataFrame
            The columns are `question`, `value`, `std_error` and `answer`.

        Examples
        --------
        >>> import desim
        >>> from desim.models import Sum
        >>> model = Sum(terms=[desim.Exponential(rate=1)])
        >>> from concurrent.futures import ThreadPoolExecutor
        >>> with ThreadPoolExecutor() as threads:
        ...     checked = desim.check_estimator(desim.Crude(model), "total", executor=threads)
        >>> checked.to_dataframe()["question"].tolist()
        ['E[total] of Sum']
        """
        return data_frame(
            {"question": question, "value": value, "std_error": error, "answer": answer}
            for question, (value, error, answer) in self.answers.items()
        )

    def _layout(self) -> tuple[str, list[str], list[list[str]], list[str]]:
        rows = [
            [question, significant(value, error), f"{error:.1g}", significant(exact, error)]
            for question, (value, error, exact) in self.answers.items()
        ]
        notes = [f"Refused {question}: {reason}" for question, reason in self.refused.items()]
        return (
            "The estimator passed.",
            ["question", "estimate", "standard error", "answer"],
            rows,
            notes,
        )


def check_estimator(
    estimator: Wrapper | Estimator,
    target: Target | None = None,
    *,
    exact: float | None = None,
    n: int = 10_000,
    seed: int = 0,
    executor: Any = None,
) -> EstimatorCheck:
    """Tests that an estimator keeps the rules of `Estimator.sample`.

    Its observations must be repeatable, independent and unbiased, its confidence intervals must
    cover, and worker processes must give the same estimate to the last bit.

    Parameters
    ----------
    estimator : callable or Estimator
        A class, or a function that makes an estimator from a model. It is asked five questions
        about models whose inputs `x` and `y` are exponential with means 1 and 2, and may refuse
        some with a `UsageError`. To check it on a model of your own, pass the estimator itself and
        a `target`.
    target : Target, optional
        The question to ask of your own model.
    exact : float, optional
        Its answer. By default plain Monte Carlo gives it.
    n : int
        The replications for each question: at least 2,000.
    seed : int
        Chooses the random numbers.
    executor : optional
        An executor to use in place of two new worker processes.

    Returns
    -------
    EstimatorCheck

    Raises
    ------
    AssertionError
        It names the rule that was broken.

    Examples
    --------
    >>> import desim
    >>> from desim.models import Sum
    >>> model = Sum(terms=[desim.Exponential(rate=1)])
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> with ThreadPoolExecutor() as threads:
    ...     checked = desim.check_estimator(desim.Crude(model), "total", exact=1, executor=threads)
    >>> list(checked.answers)
    ['E[total] of Sum']
    """
    n, seed = integer("n", n, least=_FEWEST_REPLICATIONS), integer("seed", seed, least=0)
    make, problems = _problems(estimator, target, exact)
    answers, refused, found = {}, {}, list[str]()
    for problem in problems:
        question = f"{describe(problem.target)} of {type(problem.model).__name__}"
        study = Study(seed=seed, workers=1, executor=None, engine="auto")
        with noting(f"While check_estimator asked for {question}."), study:
            study.expect(2 * n)
            try:
                prepared = prepare(make(problem.model), problem.target, study, n // _RUNS)
                prepared.final.sample(problem.target, study.batch(prepared.final.group_size))
            except UsageError as refusal:
                refused[question] = str(refusal)
                continue
            trial = _Trial(partial(make, problem.model), problem, question, n // _RUNS, seed)
            answers[question] = trial.answer(study)
            if len(answers) == 1:
                trial.check_workers(executor)
            found += study.model_warnings()
    if not answers:
        raise UsageError(f"The estimator refused every question. {next(iter(refused.values()))}")
    result = EstimatorCheck(answers=answers, refused=refused, warnings=(*dict.fromkeys(found),))
    raise_warnings(result.warnings)
    return result


def _problems(
    estimator: Wrapper | Estimator, target: Target | None, exact: float | None
) -> tuple[Callable[[Model], Estimator], tuple[Problem, ...]]:
    if isinstance(estimator, Estimator) and target is not None:
        answer = None if exact is None else real("exact", exact)
        problem = Problem(estimator.model, checked_target(target), answer)
        return lambda model: deepcopy(estimator, {id(model): model}), (problem,)
    if not callable(estimator) or target is not None or exact is not None:
        raise UsageError(
            "check_estimator takes a class or a function that makes an estimator from a model, as "
            "in check_estimator(Mine); or an estimator and a target, as in "
            "check_estimator(Mine(model), 'wait', exact=2.5)."
        )
    return partial(wrapped, wrapper=estimator), PROBLEMS


@attrs.frozen
class _Trial:
    """One question, put to fresh copies of an estimator."""

    make: Callable[[], Estimator]
    problem: Problem
    question: str
    #: The replications of one run.
    n: int
    seed: int

    def answer(self, study: Study) -> tuple[float, float, float]:
        """The estimator's value, its standard error and the right answer, if all is well."""
        prepared, twin = (prepare(self.make(), self.problem.target, study, self.n) for _ in "ab")
        group = prepared.final.group_size
        size = group * -(-self.n // (_BATCHES * group))
        runs = [study.batch(size * _BATCHES).independent(f"check {run}") for run in range(_RUNS)]
        batches = [run[k * size : (k + 1) * size] for run in runs for k in range(_BATCHES)]
        samples = [self._sample(prepared, batch) for batch in batches]
        self._check_repeats(prepared, twin, batches, samples, study)

        observations = np.concatenate([sample.weighted for sample in samples])
        if found := dependence(observations.reshape(_RUNS, -1), _BATCHES):
            raise self._failure(
                f"gives dependent observations: {found}. So its standard error is wrong. Set "
                f"group_size, and return one observation for each group of related replications."
            )
        exact = self._check_bias(observations, runs, group)
        if self.problem.exact is not None:
            summaries = (
                _merged(samples[i : i + _BATCHES]) for i in range(0, len(samples), _BATCHES)
            )
            if found := misses([reviewed(prepared, each, 0.95) for each in summaries], exact):
                raise self._failure(f"gives intervals that are too narrow: {found}.")
        total = Summary.of(observations)
        return total.mean, total.std_error, exact

    def _sample(self, prepared: Prepared, batch: Batch) -> Sample:
        return checked_sample(prepared.final, self.problem.target, batch)

    def _check_repeats(
        self,
        used: Prepared,
        fresh: Prepared,
        batches: list[Batch],
        samples: list[Sample],
        study: Study,
    ) -> None:
        def repeats(prepared: Prepared, index: int) -> bool:
            again = self._sample(prepared, batches[index])
            return np.array_equal(again.weighted, samples[index].weighted)

        # In the same order, a fresh estimator repeats even what it has kept on itself.
        if not all(repeats(fresh, index) for index in range(_BATCHES)):
            raise self._failure(
                "uses outside randomness, or state that its instances share: two of them give "
                "different observations of one batch. Take uniforms from batch.random(). "
                + " ".join(study.model_warnings())
            )
        if not all(repeats(used, index) for index in (*range(_BATCHES), -1, -1)):
            raise self._failure(
                "keeps state between calls of sample: a batch gives other observations the second "
                "time. Learn in prepare, and change nothing in sample."
            )

    def _check_bias(self, observations: Floats, runs: list[Batch], group: int) -> float:
        """The answer that the observations agree with."""
        model, target, exact = self.problem
        # On common numbers, plain Monte Carlo shows a bias far below the standard error.
        crude = np.concatenate([run.run(model, target).weighted for run in runs])
        hits = np.count_nonzero(crude)
        if exact is None and hits < _FEWEST_CRUDE_HITS:
            raise UsageError(
                f"Plain Monte Carlo hit the target in {hits} of {len(crude):,} replications, too "
                f"few to stand in for the answer. Pass exact=, raise n, or ask an easier target."
            )
        answer = float(crude.mean()) if exact is None else exact
        found = None if exact is None else bias(observations - exact, answer)
        if hits >= _FEWEST_CRUDE_HITS:
            found = found or bias(observations - crude.reshape(-1, group).mean(axis=1), answer)
        if found:
            gap, error = found
            raise self._failure(
                f"is biased: it gives {abs(gap):.2g} ± {error:.1g} too "
                f"{'much' if gap > 0 else 'little'}, where the answer is {answer:.6g}."
            )
        return answer

    def check_workers(self, executor: Any) -> None:
        import loky

        with ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings(action="ignore", category=EstimateWarning))
            # With workers=2, so short a run would be over before a worker had started.
            executor = executor or stack.enter_context(loky.ProcessPoolExecutor(2))
            estimator = self.make()
            n = max(self.n, _BATCHES * estimator.group_size)
            first, again, shared = (
                each.estimate(self.problem.target, n=n, seed=self.seed, executor=where)
                for each, where in ((estimator, None), (estimator, None), (self.make(), executor))
            )
        if (again.value, again.std_error) != (first.value, first.std_error):
            raise self._failure(
                f"keeps state between estimates: one seed gave {first.value!r}, and then "
                f"{again.value!r}. Let prepare return a copy, and leave self as it is."
            )
        if (shared.value, shared.std_error) != (first.value, first.std_error):
            raise self._failure(
                f"gives {first.value!r} here and {shared.value!r} on workers. It reads something "
                f"that differs from process to process."
            )

    def _failure(self, complaint: str) -> AssertionError:
        name = type(self.make()).__name__
        return AssertionError(f"Asked for {self.question}, {name} {complaint}".rstrip())


def _merged(samples: list[Sample]) -> Summary:
    return Summary.of(
        np.concatenate([sample.values for sample in samples]),
        np.concatenate([sample.log_weights for sample in samples]),
    )
