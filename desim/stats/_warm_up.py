"""The end of the warm-up, by the marginal standard error rule (MSER)."""

from collections.abc import Iterable

import numpy as np

from desim._errors import integer, raise_warnings
from desim._types import Floats
from desim.stats._values import series

#: The internal interface: what other packages of desim may import.
__all__ = ["mser", "truncation"]

UNSETTLED = (
    "MSER would drop about half of the run or more, so the output has not settled: "
    "run for longer, and check that the model has a steady state."
)


def truncation(means: Floats) -> tuple[int, tuple[str, ...]]:
    """How many of these means to drop, and any warning about it."""
    # Only the first half is searched: the rule is erratic where few values remain.
    half = len(means) // 2
    backwards = (means - np.median(means[half:]))[::-1]
    left = np.arange(1.0, len(means) + 1)
    squares = np.cumsum(backwards**2) - np.cumsum(backwards) ** 2 / left
    best = int(np.argmin((squares / left**2)[::-1][: half + 1]))
    return best, (UNSETTLED,) if best > 0.9 * half else ()


def values_to_drop(values: Floats, batch_size: int = 5) -> tuple[int, tuple[str, ...]]:
    full_batches = values[: len(values) - len(values) % batch_size]
    dropped, warnings = truncation(full_batches.reshape(-1, batch_size).mean(axis=1))
    return dropped * batch_size, warnings


def mser(values: Iterable[float], *, batch_size: int = 5) -> int:
    """The length of the warm-up period, by the marginal standard error rule (MSER).

    It warns if the run seems too short to have settled.

    Parameters
    ----------
    values : sequence of float
        Successive values of one run.
    batch_size : int, default 5
        How many values are averaged before the rule is applied. The default is MSER-5.

    Returns
    -------
    int
        The number of values to drop from the start.

    Examples
    --------
    >>> from desim.stats import mser
    >>> mser([9] * 10 + [1, 2, 3, 2, 1, 2] * 30)
    10
    """
    batch_size = integer("batch_size", batch_size, least=1)
    dropped, warnings = values_to_drop(series("values", values, least=2 * batch_size), batch_size)
    raise_warnings(warnings)
    return dropped
