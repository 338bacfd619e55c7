"""Importance sampling under a given tilt."""

from typing import ClassVar

from desim._estimators.estimator import Estimator
from desim._execution.batch import Batch, Sample, Tilt
from desim._model.mixtures import MixedTilt
from desim._model.model import Model
from desim._model.plan import Plan
from desim._model.targets import Target


class ImportanceSampling(Estimator):
    """Samples under `tilt`, and weighs each replication by its likelihood ratio.

    `tilt` is one that `CrossEntropy` tuned, a `LevelTilt`, or a mapping from inputs to laws. In
    place of a law may stand a function that chooses one from the latest plain draws and observed
    levels. A tilt that cannot give some of an input's values is refused, unless
    `partial_support` says that the target is 0 there.
    """

    accepts_conditional: ClassVar[bool] = True

    def __init__(
        self, model: Model | Estimator, tilt: Tilt, *, partial_support: bool = False
    ) -> None:
        super().__init__(model)
        self.tilt, self.partial_support = tilt, partial_support
        if not isinstance(tilt, MixedTilt):
            Plan(self.model, tilt=tilt, partial_support=partial_support)

    def sample(self, target: Target, batch: Batch) -> Sample:
        return batch.run(
            self.model,
            target,
            tilt=self.tilt,
            partial_support=self.partial_support,
            conditional=self.conditional,
        )
