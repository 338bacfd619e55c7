"""Validators for the models' fields."""

import math
from numbers import Real
from typing import Any

import attrs

import desim


def positive(model: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise desim.UsageError(f"{field.name} must be a finite number above 0, not {value!r}.")
