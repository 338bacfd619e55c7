"""Importance sampling under a tilt that the cross-entropy method tunes."""

import math
from typing import Any

import attrs

from desim._engines.choice import Engine
from desim._errors import integer, raise_warnings, real
from desim._estimators.cross_entropy.tuner import Settings, Stalled, Tuner
from desim._estimators.estimator import Estimator
from desim._estimators.importance import ImportanceSampling
from desim._experiment.batch import Batch, Sample
from desim._experiment.pilot import Pilot
from desim._experiment.study import Study
from desim._model.model import Model
from desim._model.targets import Target, Threshold, checked_target, describe

#: The share of the estimate that a route must have before its neglect is worth a warning.
_LOG_NOTICEABLE = math.log(0.05)


@attrs.frozen(eq=False, repr=False)
class Tuning:
    """What `CrossEntropy` learnt. `ImportanceSampling(model, tuning.tilt)` uses it again."""

    model: Model
    target: Target
    tilt: Any
    #: The level that each round fitted its tilt to.
    levels: tuple[float, ...]
    #: The replications that tuning took.
    n: int
    _log_estimate: float

    def __repr__(self) -> str:
        levels = ", ".join(f"{level:.4g}" for level in self.levels)
        return f"Tuned for {describe(self.target)}, through levels {levels}:\n{self.tilt}"


class CrossEntropy(Estimator):
    """Tunes a tilt towards the target, level by level, then estimates on fresh streams.

    Each round runs `round_size` replications (500 by level, else 2,000), fits the tilt to the
    best `elite_share` of them, and moves the share `smoothing` of the way to that fit. With
    `hits`, a round instead grows until that many replications hit the target itself. The tilt for
    an observed level follows that level, unless `by_level` is false; that for a returned output
    is a mixture of up to `components`. Each input is then pushed alone, in search of other routes
    to the event. A route that is found adds a tilt to the mixture; if `components` is 1, or the
    tilt may not follow its level, it brings a warning instead.
    """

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
        """Only the tuning: the same that `estimate` does, and gives as `Estimate.tuning`."""
        with Study(seed=seed, workers=workers, executor=executor, engine=engine) as study:
            pilot = Pilot(study, None)
            tuning = self._tuning(checked_target(target), pilot)
        raise_warnings(pilot._warnings)
        return tuning

    def prepare(self, target: Target, pilot: Pilot) -> Estimator:
        tuning = self._tuning(target, pilot)
        final = ImportanceSampling(self.model, tuning.tilt)
        final.tuning, final._log_earlier = tuning, tuning._log_estimate
        return final.prepare(target, pilot)

    def _tuning(self, target: Target, pilot: Pilot) -> Tuning:
        tuner = Tuner(self.model, target, pilot, self._settings)
        sign = target.sign if isinstance(target, Threshold) else 1
        try:
            tuner.tune()
            tilt = tuner.tilt()
        except Stalled as reason:
            # A tilt that never hits gives no bound at all; untilted replications at least give one.
            tilt = tuner.tilt() if tuner.reached_target else {}
            where = f"at level {sign * max(tuner.levels):.6g}" if tuner.levels else "at once"
            pilot.warn(
                f"Tuning stalled {where}, short of the target: {reason}. The event may be "
                f"impossible. If it is not, observe a level that moves towards it in small steps, "
                f"raise round_size, or try Splitting."
            )
        if tuner.log_neglected > tuner.log_estimate + _LOG_NOTICEABLE:
            pilot.warn(
                f"Do not trust this estimate or its interval: the tilt all but never takes a route "
                f"to the event whose probability is about {math.exp(tuner.log_neglected):.1g}. "
                f"Use by_level=True and several components, estimate the routes one by one, or "
                f"try Splitting."
            )
        levels = tuple(sign * level for level in tuner.levels)
        return Tuning(
            self.model, target, tilt, levels, tuner.runner.replications, tuner.log_estimate
        )

    def sample(self, target: Target, batch: Batch) -> Sample:
        raise TypeError("CrossEntropy samples through the estimator that its prepare returns.")
