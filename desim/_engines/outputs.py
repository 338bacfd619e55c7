"""What `simulate` returned, as named numbers.

An output is undefined in a replication that gives NaN or None for it, or leaves it out. In a
column of outputs, all three are NaN.
"""

import math
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from desim._types import Floats


class NotOutputs(Exception):
    """The result in place `row` is not a set of named numbers."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


def as_outputs(result: Any) -> Any:
    """A Series, or a DataFrame of one row, as a dict. Anything else comes back as it is."""
    pandas = sys.modules.get("pandas")  # A model that returns one has imported it.
    if pandas is None:
        return result
    if isinstance(result, pandas.DataFrame) and len(result) == 1:
        result = result.iloc[0]
    if not isinstance(result, pandas.Series):
        return result
    outputs = {
        ".".join(map(str, key)) if isinstance(key, tuple) else str(key): value
        for key, value in result.items()
    }
    return outputs if len(outputs) == len(result) else result


def is_undefined(value: object) -> bool:
    if value is None or value is getattr(sys.modules.get("pandas"), "NA", None):
        return True
    return isinstance(value, float | np.floating) and math.isnan(value)


def is_number(value: object) -> bool:
    return isinstance(value, float | int | Real | np.bool_) and value == value


def output_columns(results: Sequence[Any], owner: str) -> dict[str, Floats]:
    """Each output of any of `results`, with a value for every one of them."""
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        names = results[0].keys()
        table = np.array([[result[name] for result in results] for name in names])
        regular = table.ndim <= 2 and len(set(map(len, results))) == 1
        if regular and table.dtype.kind in "biuf" and isinstance(results[0], Mapping):
            return dict(zip(names, table.astype(np.float64, copy=False), strict=True))
    columns: dict[str, Floats] = {}
    for row, result in enumerate(results):
        if not isinstance(result, Mapping):
            raise NotOutputs(
                row,
                f"{owner}.simulate must return a dict of named numbers, or a pandas Series with "
                f"one label for each, not {result!r}.",
            )
        for name, value in result.items():
            if name not in columns:
                columns[name] = np.full(len(results), np.nan)
            if isinstance(value, Real | np.bool_):
                columns[name][row] = float(value)
            elif not is_undefined(value):
                raise NotOutputs(
                    row,
                    f"The output {name} of {owner} must be a number, or None where it is "
                    f"undefined, not {value!r}.",
                )
    return columns


def joined_columns(
    parts: Sequence[Mapping[str, Floats]], lengths: Sequence[int]
) -> dict[str, Floats]:
    """The columns of consecutive sets of replications, end to end."""
    return {
        name: np.concatenate(
            [
                part[name] if name in part else np.full(length, np.nan)
                for part, length in zip(parts, lengths, strict=True)
            ]
        )
        for name in {name: None for part in parts for name in part}
    }
