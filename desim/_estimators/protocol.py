"""What the code beneath `Estimator.estimate` needs of an estimator."""

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from desim._errors import UsageError
from desim._estimators.draft import Draft
from desim._experiment.batch import Batch, Sample
from desim._experiment.pilot import Pilot
from desim._model.model import Model
from desim._model.targets import Target


class EstimatorLike(Protocol):
    """The members of `Estimator`, which describes them."""

    group_size: int
    conditional: bool
    tuning: Any

    @property
    def model(self) -> Model: ...

    def prepare(self, target: Target, pilot: Pilot) -> "EstimatorLike": ...

    def sample(self, target: Target, batch: Batch) -> Sample | ArrayLike: ...

    def __desim_review__(self, draft: Draft) -> Draft: ...

    def __desim_advice__(self, draft: Draft) -> Iterable[str] | None: ...

    def __desim_options__(self) -> dict[str, Any]: ...


def checked_sample(estimator: EstimatorLike, target: Target, batch: Batch) -> Sample:
    drawn = estimator.sample(target, batch)
    sample = drawn if isinstance(drawn, Sample) else Sample(drawn)
    name, expected = type(estimator).__name__, (len(batch) // estimator.group_size,)
    if sample.values.shape != expected or sample.log_weights.shape != expected:
        raise UsageError(
            f"{name}.sample must give one observation for each group of the batch: "
            f"{expected[0]}, not an array of shape {sample.values.shape}."
        )
    usable = np.isfinite(sample.values) & (sample.log_weights < np.inf)
    if not usable.all():
        row = int(usable.argmin())
        raise UsageError(
            f"{name} got the value {sample.values[row]} with log weight {sample.log_weights[row]} "
            f"in replication {batch.replications[row * estimator.group_size]} with seed "
            f"{batch.seed}. A mean needs finite numbers."
        )
    return sample
