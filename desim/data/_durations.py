"""Lengths of time, of which some may have been cut short."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from desim._errors import UsageError
from desim._types import Floats


@attrs.frozen(eq=False, repr=False)
class Durations:
    """Lengths of time, one a row, as `Log.durations` gives them.

    `fit` takes it as it is. If nothing is censored, it also serves as an array of its `values`.

    Attributes
    ----------
    values : ndarray
        The lengths.
    censored : ndarray of bool
        Where a value is only a lower bound.

    Examples
    --------
    >>> import pandas as pd
    >>> from desim.data import read_log
    >>> read_log(pd.DataFrame({"talk": [4, 8]})).durations("talk").mean()
    6.0
    """

    values: Floats
    censored: NDArray[np.bool_]

    def __repr__(self) -> str:
        count = int(self.censored.sum())
        shown = np.array2string(self.values, separator=", ", threshold=8, precision=6)
        return f"Durations({shown}{f', {count:,} of {len(self):,} censored' if count else ''})"

    def __len__(self) -> int:
        return len(self.values)

    def _complete(self) -> Floats:
        if count := int(self.censored.sum()):
            raise UsageError(
                f"{count:,} of these {len(self):,} durations are censored: they had not ended, so "
                "they are too short, and the others alone are too short on average. fit allows for "
                "that. For the bare numbers, take .values and .censored."
            )
        return self.values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self._complete(), dtype=dtype)

    def __iter__(self) -> Iterator[float]:
        return iter(self.tolist())

    def __getitem__(self, rows: Any) -> Any:
        return self._complete()[rows]

    def tolist(self) -> list[float]:
        """The values, unless any is censored."""
        return list(self._complete().tolist())

    def mean(self, *args: Any, **options: Any) -> float:
        """Their mean, unless any is censored.

        Parameters
        ----------
        *args, **options
            As for NumPy's `mean`, which calls this method.
        """
        return float(self._complete().mean(*args, **options))
