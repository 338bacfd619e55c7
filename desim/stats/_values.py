"""The check on a series of numbers."""

from collections.abc import Iterable, Mapping, Sized

import numpy as np

from desim._errors import UsageError
from desim._types import Floats

#: The internal interface: what other packages of desim may import.
__all__ = ["series"]


def series(name: str, values: Iterable[float], *, least: int = 1) -> Floats:
    """`values` as a flat array of at least `least` finite floats."""
    refusal = f"{name} must be a flat sequence of numbers"
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise UsageError(f"{refusal}, not a {type(values).__name__}.")
    if np.ma.is_masked(values):
        raise UsageError(f"{name} has masked entries: pass {name}.compressed().")
    try:
        given = np.asarray(values if isinstance(values, Sized) else list(values))
        # NumPy would turn text, dates and spans of time into floats without a word.
        array = given.astype(np.float64, copy=False) if given.dtype.kind in "biufO" else None
    except (TypeError, ValueError, OverflowError) as error:
        raise UsageError(f"{refusal}: {error}.") from None
    if array is None:
        raise UsageError(f"{refusal}, not of {given.dtype.name}.")
    if array.ndim != 1:
        raise UsageError(f"{refusal}, not of shape {array.shape}.")
    if len(bad := np.flatnonzero(~np.isfinite(array))):
        raise UsageError(f"{name} must be finite, but {name}[{bad[0]}] is {given[bad[0]]}.")
    if len(array) < least:
        raise UsageError(f"{name} must hold at least {least} number(s), not {len(array)}.")
    return array
