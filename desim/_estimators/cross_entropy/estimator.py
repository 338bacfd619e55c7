"""Importance sampling under a tilt that the cross-entropy method tunes."""

import math
from collections.abc import Sequence
from copy import copy
from typing import Any

import attrs

from desim._engines.choice import Engine
from desim._errors import integer, raise_warnings, real
from desim._estimators.advice import TRY_SPLITTING, ruled_out, sentence
from desim._estimators.cross_entropy.anchors import DOWN_TO, design_curve
from desim._estimators.cross_entropy.heavy_tails import ways_to_draw
from desim._estimators.cross_entropy.joining import either, in_each_order, with_sizes
from desim._estimators.cross_entropy.problem import ROUND, Problem, Settings
from desim._estimators.cross_entropy.routes import Route
from desim._estimators.cross_entropy.tuner import Tuned, tune
from desim._estimators.curves.study import Design
from desim._estimators.draft import Draft
from desim._estimators.estimator import Estimator
from desim._estimators.importance import ImportanceSampling
from desim._experiment.batch import Batch, Sample
from desim._experiment.pilot import Pilot, study_of, warnings_of
from desim._experiment.study import Study
from desim._model.model import Model
from desim._model.progress import as_threshold, branches
from desim._model.targets import (
    Event,
    Given,
    Part,
    Ratio,
    Target,
    Threshold,
    checked_target,
    describe,
    in_words,
)
from desim._types import as_tuple

#: The share of the estimate that a route must have before its neglect is worth a warning.
_LOG_NOTICEABLE = math.log(0.05)
#: Above this relative variance, the other way to draw heavy-tailed delays is tried too.
_POOR = 25.0
_LOG_FAR_BELOW = math.log(2)


@attrs.frozen(eq=False, repr=False)
class Tuning:
    """What `CrossEntropy` learnt. `ImportanceSampling(model, tuning.tilt)` uses it again.

    Attributes
    ----------
    model, target
        The question that it was tuned for.
    tilt
        The change of measure: a distribution for each input, a `LevelTilt` or a `MixedTilt`.
    levels
        The threshold that each round fitted its tilt to.
    n
        The replications that tuning took.
    routes
        The ways in which the target comes about, the likeliest first. Each is a `Route`.

    Examples
    --------
    >>> import desim
    >>> queue = desim.models.SingleServerQueue(horizon=10)
    >>> tuning = desim.CrossEntropy(queue).tune(desim.Reaches("length", 20))
    >>> tuning.levels[-1], tuning.routes
    (20.0, (arrival is shorter, and service is longer: 100%,))
    """

    model: Model
    target: Target
    tilt: Any
    levels: tuple[float, ...]
    n: int
    _log_estimate: float
    routes: tuple[Route, ...] = attrs.field(default=(), converter=as_tuple)

    def __repr__(self) -> str:
        levels = ", ".join(dict.fromkeys(f"{level:.4g}" for level in self.levels))
        title = f"Tuned for {describe(self.target)}" + f", through the thresholds {levels}" * bool(
            levels
        )
        return "\n".join(
            [f"{title}:", *(f"Route: {route}" for route in self.routes), f"{self.tilt}"]
        )


class CrossEntropy(Estimator):
    """Importance sampling under a change of measure that the cross-entropy method tunes.

    Tuning climbs towards the target threshold by threshold. It then comes from the other side, with
    wide tilts under which every rare thing is common, and gives each route that it finds a tilt of
    its own. The estimate comes from fresh streams, so tuning adds no bias.

    Parameters
    ----------
    model
        The model to estimate.
    by_level
        Whether the tilt may follow the state. If false, an observed level gets one distribution
        for each input, and any further route brings a warning.
    round_size
        The replications in a round: by default 500 for an observed level, and else 2,000.
        A larger round raises tuning's budget in proportion.
    elite_share
        The share of a round whose score sets the next threshold.
    smoothing
        The share of the way from the old parameters to the new fit.
    hits
        If given, a round grows until this many replications hit the target itself.
    components
        The most tilts into which the hits are split by region. The search for routes may add
        more, up to 64. With 1, any further route brings a warning.

    Examples
    --------
    >>> import desim
    >>> queue = desim.models.SingleServerQueue(horizon=10)
    >>> estimate = desim.CrossEntropy(queue).estimate(desim.Reaches("length", 20))
    >>> print(f"{estimate.value:.1e}")
    1.1e-07
    """

    #: Whether `prepare` wants the whole of a `Given`, and not only its event.
    _tunes_for_given = True

    def __init__(
        self,
        model: Model,
        by_level: bool = True,
        *,
        round_size: int | None = None,
        elite_share: float = 0.1,
        smoothing: float = 0.9,
        hits: int | None = None,
        components: int = 16,
    ) -> None:
        super().__init__(model)
        self._settings = Settings(
            by_level=bool(by_level),
            round_size=None if round_size is None else integer("round_size", round_size, least=50),
            elite_share=real("elite_share", elite_share, above=0, below=1),
            smoothing=real("smoothing", smoothing, above=0, most=1),
            hits=None if hits is None else integer("hits", hits, least=1),
            components=integer("components", components, least=1),
        )

    def tune(
        self,
        target: Target,
        *,
        seed: int = 0,
        workers: int = 1,
        executor: Any = None,
        engine: Engine = "auto",
    ) -> Tuning:
        """Only the tuning: the same that `estimate` does, and gives as `Estimate.tuning`.

        Parameters
        ----------
        target, seed, workers, executor, engine
            As for `estimate`.
        """
        with Study(seed=seed, workers=workers, executor=executor, engine=engine) as study:
            pilot = Pilot(study, None)
            tuning = self._tuning(checked_target(target), pilot)
        raise_warnings(warnings_of(pilot))
        return tuning

    def prepare(self, target: Target, pilot: Pilot) -> Estimator:
        tuning = self._tuning(target, pilot)
        final = ImportanceSampling(self.model, tuning.tilt)
        final.tuning, final._log_earlier = tuning, tuning._log_estimate
        return final.prepare(target, pilot)

    def _tuning(self, target: Target, pilot: Pilot) -> Tuning:
        given = target.whole if isinstance(target, Part) else target
        if isinstance(given, Given):
            target = given.event
        whole = target.numerator if isinstance(target, Ratio) else target
        aims = list(map(as_threshold, branches(whole))) if isinstance(whole, Event) else [whole]
        problems, each, spent = self._tuned(aims, pilot)
        sized = []
        for k, problem in enumerate(problems):
            if isinstance(given, Given) and each[k].mixture is not None:
                each[k], further, second = with_sizes(problem, each[k], given.output)
                self._warn(further, second, second.log_estimate, named=False)
                sized.append(further)
        tuned = either(each)
        for problem, part in zip(problems, each, strict=True):
            self._warn(problem, part, tuned.log_estimate, named=len(each) > 1)
        lead = next(p for p, e in zip(problems, each, strict=True) if e.levels is tuned.levels)
        levels = tuple(getattr(lead.trials.target, "sign", 1) * level for level in tuned.levels)
        spent += sum(problem.trials.replications for problem in sized)
        return Tuning(
            self.model, target, tuned.tilt, levels, spent, tuned.log_estimate, tuned.routes
        )

    def _tuned(
        self, aims: Sequence[Target], pilot: Pilot
    ) -> tuple[list[Problem], list[Tuned], int]:
        """Each problem and its tuning, by the better way to draw delays; and their cost."""

        def surveyed(whole: tuple[str, ...]) -> list[Problem]:
            return [Problem.surveyed(self.model, aim, pilot, self._settings, whole) for aim in aims]

        plain, tried = surveyed(()), list[tuple[list[Problem], list[Tuned]]]()
        for whole in ways_to_draw(plain[0]):
            problems = surveyed(whole) if whole else plain
            # One that stalls in another order only shows that it cannot happen so.
            optional = [turn for problem in problems for turn in in_each_order(problem)]
            each = [tune(problem) for problem in problems]
            each += [attrs.evolve(t, stall=t.stall and "") for t in map(tune, optional)]
            tried.append((problems + optional, each))
            if either(each).variance <= _POOR:
                break
        every = {*plain, *(problem for problems, _ in tried for problem in problems)}
        # A tilt that misses most of the event may look even.
        highest = max(either(each).log_estimate for _, each in tried)
        sound = [one for one in tried if either(one[1]).log_estimate >= highest - _LOG_FAR_BELOW]
        best = min(sound, key=lambda one: either(one[1]).variance)
        return *best, sum(problem.trials.replications for problem in every)

    def _design_curve(self, level: Threshold, down_to: float | None, pilot: Pilot) -> Design:
        def tuned_for(anchor: Threshold) -> Tuned:
            problem = Problem.surveyed(self.model, anchor, pilot, self._settings)
            tuned = tune(problem)
            # A stall only tells the search where the curve ends.
            self._warn(problem, attrs.evolve(tuned, stall=None), tuned.log_estimate, named=True)
            return tuned

        return design_curve(self.model, level, down_to or DOWN_TO, pilot, tuned_for)

    def _warn(self, problem: Problem, tuned: Tuned, log_estimate: float, *, named: bool) -> None:
        target, pilot = problem.trials.target, problem.trials.pilot
        excluded = ruled_out(self.model, target, study_of(pilot).engines)
        sign = target.sign if isinstance(target, Threshold) else 1
        if tuned.stall and not tuned.is_cut_short:
            where = (
                f"at the threshold {sign * max(tuned.levels):.6g}" if tuned.levels else "at once"
            )
            remedies = ["observe a level that moves towards it in small steps", *self._remedies()]
            goal = f"'{in_words(target)}'" if named and isinstance(target, Event) else "the target"
            pilot.warn(
                f"Tuning stalled {where}, short of {goal}: {tuned.stall}. A wider search did not "
                f"get there either, so the event may be impossible. {sentence(remedies, excluded)}"
            )
        elif tuned.is_cut_short and tuned.stall != "":
            unfinished = (
                "it had looked for every route to the target and fitted a tilt to each. The "
                "estimate may be too low"
            )
            pilot.warn(
                f"Tuning used up its budget, after {problem.trials.replications:,} replications, "
                f"before {'it got to the target' if tuned.mixture is None else unfinished}. "
                f"{sentence(self._remedies(), excluded)}"
            )
        if tuned.log_neglected > log_estimate + _LOG_NOTICEABLE:
            pilot.warn(self._neglect(tuned, problem))
        elif tuned.log_estimate > log_estimate + _LOG_NOTICEABLE and (doubt := _doubt(tuned)):
            pilot.warn(f"The true value may lie above this interval: {doubt}")

    def _neglect(self, tuned: Tuned, problem: Problem) -> str:
        remedies = [] if problem.may_mix else self._lifted_limits()
        return (
            f"Do not trust this estimate or its interval: the tilt all but never takes a route "
            f"that adds about {math.exp(tuned.log_neglected):.1g} to it, on which "
            f"{tuned.neglected[0].description}. "
            f"{sentence(remedies or ['estimate the parts of the event one by one'])}"
        )

    def _lifted_limits(self) -> list[str]:
        settings = self._settings
        lifted = ["by_level=True"] * (not settings.by_level) + ["components=16"] * (
            settings.components == 1
        )
        return [f"set {' and '.join(lifted)}"] if lifted else []

    def _remedies(self) -> list[str]:
        larger = f"set round_size={4 * (self._settings.round_size or ROUND)}"
        return [*self._lifted_limits(), larger, TRY_SPLITTING]

    def __desim_options__(self) -> dict[str, Any]:
        return attrs.asdict(self._settings)

    def __desim_advice__(self, draft: Draft) -> list[str]:
        return self._remedies()

    def sample(self, target: Target, batch: Batch) -> Sample:
        raise TypeError("CrossEntropy samples through the estimator that its prepare returns.")


def _doubt(tuned: Tuned) -> str:
    """Why the weights may be more uneven than a sample shows, if they may; and what helps."""
    if tuned.doubtful:
        return (
            f"tuning found no good tilt for the route on which {tuned.doubtful[0].description}, so "
            f"that route may add far more than it seems to. Observe a level that shows how near "
            f"that route is to the event."
        )
    if tuned.confused:
        return (
            f"tuning cannot tell what each draw of {tuned.confused[0]} is for, and so found no "
            f"good tilt. Give each thing that draws from it an input of its own."
        )
    return ""


def with_options(estimator: CrossEntropy, **options: Any) -> CrossEntropy:
    """A copy, of the same class, in which these options differ."""
    changed = copy(estimator)
    changed._settings = attrs.evolve(estimator._settings, **options)
    return changed
