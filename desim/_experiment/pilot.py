"""What an estimator may use before its final replications."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike, NDArray

from desim._experiment.batch import Batch
from desim._experiment.study import Study


class Pilot:
    """Gives `Estimator.prepare` replications on streams that the final run does not read.

    Attributes
    ----------
    n : int or None
        The number of final replications, or None if `relative_error` decides it.

    Examples
    --------
    >>> import desim
    >>> from desim.models import Sum
    >>> class Looking(desim.Crude):
    ...     def prepare(self, target, pilot):
    ...         print(pilot.n)
    ...         return self
    >>> estimate = Looking(Sum()).estimate("total", n=100)
    100
    """

    def __init__(self, study: Study, n: int | None) -> None:
        self.n = n
        self._study = study
        self._batches = 0
        self._warnings: list[str] = []

    def batch(self, n: int) -> Batch:
        """Replications on new streams each time.

        Parameters
        ----------
        n : int
            How many.

        Returns
        -------
        Batch

        Examples
        --------
        >>> import desim
        >>> from desim.models import Sum
        >>> class Looking(desim.Crude):
        ...     def prepare(self, target, pilot):
        ...         batch = pilot.batch(4)
        ...         print(batch.seed == pilot.batch(4).seed)
        ...         return self
        >>> estimate = Looking(Sum()).estimate("total", n=100)
        False
        """
        self._batches += 1
        return self._study.batch(n).independent(f"pilot {self._batches}")

    def map(self, work: Callable[[Batch], ArrayLike], batch: Batch) -> NDArray[Any]:
        """`work(batch)`, shared among the workers.

        Parameters
        ----------
        work : callable
            Takes any part of the batch, and gives one row for each of its replications.
        batch : Batch
            The replications to work on.

        Returns
        -------
        array
            All the rows.

        Examples
        --------
        >>> import desim
        >>> from desim.models import Sum
        >>> class Looking(desim.Crude):
        ...     def prepare(self, target, pilot):
        ...         batch = pilot.batch(4)
        ...         print(pilot.map(lambda part: part.random(2), batch).shape)
        ...         return self
        >>> estimate = Looking(Sum()).estimate("total", n=100)
        (4, 2)
        """
        return self._study.rows(work, batch, "Tuning")

    def warn(self, sentence: str) -> None:
        """Adds a warning to the estimate.

        Parameters
        ----------
        sentence : str
            What is wrong, and what may help.

        Examples
        --------
        >>> import desim
        >>> from desim.models import Sum
        >>> import warnings
        >>> class Wary(desim.Crude):
        ...     def prepare(self, target, pilot):
        ...         pilot.warn("Tuning found nothing.")
        ...         return self
        >>> with warnings.catch_warnings(action="ignore"):
        ...     Wary(Sum()).estimate("total", n=100).warnings
        ('Tuning found nothing.',)
        """
        self._warnings.append(sentence)


def study_of(pilot: Pilot) -> Study:
    return pilot._study


def warnings_of(pilot: Pilot) -> tuple[str, ...]:
    return tuple(pilot._warnings)


def was_used(pilot: Pilot) -> bool:
    return pilot._batches > 0
