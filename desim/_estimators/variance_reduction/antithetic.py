"""Pairs of replications on opposite uniforms."""

import numpy as np

from desim._estimators.variance_reduction.reduction import Reduction, group_means
from desim._experiment.batch import Batch, Sample
from desim._experiment.pilot import Pilot
from desim._model.targets import Target


class Antithetic(Reduction):
    """Antithetic variates: each replication has a twin that reads 1 - u for each uniform u.

    It gains when the target is monotone in the inputs. `n` counts both twins.

    Parameters
    ----------
    model : Model or ConditionalMC
        The model to simulate, or `ConditionalMC(model)` for its conditional form.

    Examples
    --------
    >>> import desim
    >>> from desim.models import Sum
    >>> plain = desim.Crude(Sum()).estimate("total", n=1024)
    >>> desim.Antithetic(Sum()).estimate("total", n=1024).std_error < plain.std_error
    True
    """

    group_size = 2

    def prepare(self, target: Target, pilot: Pilot) -> "Antithetic":
        self._refuse_sobol(pilot)
        return self

    def sample(self, target: Target, batch: Batch) -> Sample:
        twins = [
            batch[::2].run(self.model, target, conditional=self.conditional, antithetic=opposite)
            for opposite in (False, True)
        ]
        return group_means(
            np.column_stack([twin.values for twin in twins]),
            np.column_stack([twin.log_weights for twin in twins]),
        )

    def _share(self) -> float:
        return 1.0  # Twins may always hit together.
