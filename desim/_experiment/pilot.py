"""What an estimator may use before its final replications."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike, NDArray

from desim._experiment.batch import Batch
from desim._experiment.study import Study


class Pilot:
    """Gives `Estimator.prepare` replications on streams that the final run does not read."""

    def __init__(self, study: Study, n: int | None) -> None:
        #: The number of final replications, or None if `relative_error` decides it.
        self.n = n
        self._study = study
        self._batches = 0
        self._warnings: list[str] = []

    def batch(self, n: int) -> Batch:
        """`n` replications, on new streams each time."""
        self._batches += 1
        return self._study.batch(n).independent(f"pilot {self._batches}")

    def map(self, work: Callable[[Batch], ArrayLike], batch: Batch) -> NDArray[Any]:
        """`work(batch)`, shared among the workers. It must give one row a replication."""
        return self._study.rows(work, batch, "Tuning")

    def warn(self, sentence: str) -> None:
        """Adds a warning to the estimate."""
        self._warnings.append(sentence)


def study_of(pilot: Pilot) -> Study:
    return pilot._study


def warnings_of(pilot: Pilot) -> tuple[str, ...]:
    return tuple(pilot._warnings)


def was_used(pilot: Pilot) -> bool:
    return pilot._batches > 0
