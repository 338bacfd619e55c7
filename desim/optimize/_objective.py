"""Calling the user's objective, and checking what it gives."""

import reprlib
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from desim._errors import UsageError, check_function
from desim._types import Floats


@attrs.frozen
class Objective:
    """A function to maximise (`sign` 1) or to minimise (`sign` -1)."""

    function: Callable[[Any], Any]
    sign: int

    def __attrs_post_init__(self) -> None:
        check_function("The objective", self.function)

    def __call__(self, candidates: NDArray[Any]) -> Any:
        return self.function(candidates)

    def gains(self, candidates: NDArray[Any], vectorized: bool) -> Floats:
        """The candidates' scores, signed so that higher is better."""
        handed = candidates.copy()  # The objective may change what it is given.
        given = self(handed) if vectorized else [self(x) for x in handed]
        try:
            scores = np.asarray(given)
            if scores.dtype == object and not any(score is None for score in scores.flat):
                scores = scores.astype(np.float64)
        except (TypeError, ValueError):
            scores = np.array(None)
        if scores.shape != (len(candidates),) or scores.dtype.kind not in "biuf":
            wanted = f"one number for each of its {len(candidates)} rows" if vectorized else None
            raise UsageError(
                f"The objective must return {wanted or 'one number for a candidate'}, "
                f"but gave {reprlib.repr(given)}."
            )
        if (undefined := np.isnan(scores)).any():
            raise UsageError(
                f"The objective gave NaN for the candidate {candidates[np.argmax(undefined)]}. "
                f"Return {-self.sign * np.inf} for a candidate that is not feasible."
            )
        return self.sign * scores.astype(np.float64)
