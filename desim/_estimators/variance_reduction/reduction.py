"""What the variance-reduction estimators share: means of groups, and intervals that stay honest."""

import math
from typing import ClassVar

import attrs
import numpy as np

from desim._errors import UsageError
from desim._estimators.draft import Draft, summary_in
from desim._estimators.estimator import Estimator
from desim._estimators.intervals import ROUNDING, concentration_warnings, usual_interval
from desim._experiment.batch import Sample
from desim._experiment.pilot import Pilot, study_of
from desim._model.targets import Event
from desim._streams.sobol import count_sobol
from desim._types import Floats
from desim.stats._intervals import student_interval
from desim.stats._summary import Summary

#: Fewer weighted groups than this say nothing about the tail of the weights.
_FEWEST_FOR_TAIL = 200


def group_means(values: Floats, log_weights: Floats, shares: Floats | None = None) -> Sample:
    """One observation for each row: the mean of its weighted values, or their sum by `shares`."""
    scales = np.zeros(len(values))
    if log_weights.any():
        # Each row is scaled by its heaviest hit, so that nothing underflows.
        heaviest = np.where(values != 0, log_weights, -np.inf).max(axis=1)
        scales = np.where(heaviest > -np.inf, heaviest, log_weights.max(axis=1))
        with np.errstate(invalid="ignore"):
            values = values * np.exp(np.fmin(log_weights - scales[:, None], 0.0))
    return Sample(values.mean(axis=1) if shares is None else (values * shares).sum(axis=1), scales)


class Reduction(Estimator):
    """An estimator that works on any value of a replication, and so on a conditional form too."""

    accepts_conditional: ClassVar[bool] = True

    def _refuse_sobol(self, pilot: Pilot) -> None:
        if count_sobol(study_of(pilot).engines.streams.values()):
            raise UsageError(
                f"{type(self).__name__} cannot take a SobolStream: it treats replications "
                f"differently by their number, on which Sobol' points depend. Use QuasiMonteCarlo."
            )

    def _share(self) -> float:
        """The most that one hit can add to an observation."""
        return 1 / self.group_size

    def _counts(self, summary: Summary) -> bool:
        """Whether the output seems to be a count, or an indicator."""
        total = abs(summary.mean) * summary.n * self.group_size
        return 0.5 < total < 1e9 and abs(total - round(total)) < 1e-6

    def __desim_review__(self, draft: Draft) -> Draft:
        summary, confidence, warnings = summary_in(draft), draft.confidence, draft.warnings
        event, mean = isinstance(draft.target, Event), summary.mean
        if summary.weighted or not math.isfinite(mean):
            if self.group_size <= 2 or summary.n >= _FEWEST_FOR_TAIL or not 1e-305 < mean < 1e305:
                return draft
            interval = usual_interval(summary, event, False, confidence)
            return attrs.evolve(
                draft, interval=interval, warnings=concentration_warnings(draft, True)
            )
        rounding = ROUNDING * abs(mean)
        constant = summary.std_error <= rounding
        if (event and (constant or not self.conditional)) or self._counts(summary):
            # The spread of the observations misses hits, or misses, too rare to have been seen.
            # As in Wilson's interval, allow for a few more of them.
            z = student_interval(0.0, 1.0, 1e9, confidence)[1]
            unseen = z**2 / 2 * self._share() / summary.n
            seen = student_interval(0.0, summary.std_error, summary.n - 1, confidence)[1]
            reach = unseen + math.hypot(seen, unseen)
            low, high = mean - reach, mean + reach
            if event and summary.hits:  # That interval holds however few they are.
                warnings = ()
        else:
            low, high = usual_interval(summary, event, False, confidence)
            low, high = min(low, mean - rounding), max(high, mean + rounding)
        if event:
            low, high = (min(max(end, 0.0), 1.0) for end in (low, high))
        return attrs.evolve(draft, interval=(low, high), warnings=warnings)
