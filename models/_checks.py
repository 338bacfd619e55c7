"""Checks on the models' fields.

Models call them after construction: a subclass that gives a field a new default would drop a
validator.
"""

import math
from numbers import Real
from typing import Any

import attrs
import numpy as np

import desim
from desim import Distribution, UsageError

_PROBES = np.linspace(0, 1, 202)[1:-1]


def number(
    name: str, value: object, *, above: float = -math.inf, least: float = -math.inf
) -> float:
    if not (isinstance(value, Real) and above < float(value) < math.inf and float(value) >= least):
        bound = f" above {above:g}" if above > -math.inf else ""
        bound += f" of at least {least:g}" if least > -math.inf else ""
        raise UsageError(f"{name} must be a finite number{bound}, not {value!r}.")
    return float(value)


def positive(model: object, field: "attrs.Attribute[Any]", value: object) -> None:
    number(field.name, value, above=0)


def integer(name: str, value: object, least: int, most: float = math.inf) -> int:
    if not (isinstance(value, Real) and least <= float(value) <= most and float(value) % 1 == 0):
        raise UsageError(f"{name} must be a whole number {_span(least, most)}, not {value!r}.")
    return int(float(value))


def _span(least: float, most: float) -> str:
    return f"from {least:g} to {most:g}" if most < math.inf else f"of at least {least:g}"


def sequence(name: str, members: str, value: Any) -> tuple[Any, ...]:
    try:
        if not isinstance(value, str):
            return tuple(value)
    except TypeError:
        pass
    raise UsageError(f"{name} must be a sequence of {members}, not {value!r}.")


def distribution(model: desim.Model, name: str, *, timed: bool = False) -> Distribution:
    """The input `name`, which must draw numbers. Only a `timed` one may vary with time."""
    found = desim.inputs(model).get(name)
    if found is None:
        raise UsageError(
            f"{name} must be a distribution, such as Constant(value=...), "
            f"not {getattr(model, name)!r}."
        )
    return _scalar(name, found, timed)


def distributions(model: desim.Model, name: str) -> tuple[Distribution, ...]:
    """The inputs `name[0]`, `name[1]`, …, of which there must be at least one."""
    found, given = desim.inputs(model), getattr(model, name)
    if f"{name}[0]" not in found or any(f"{name}[{i}]" not in found for i in range(len(given))):
        raise UsageError(f"{name} must be a sequence of one or more distributions, not {given!r}.")
    return tuple(_scalar(f"{name}[{i}]", found[f"{name}[{i}]"], False) for i in range(len(given)))


def _scalar(name: str, found: Distribution, timed: bool) -> Distribution:
    if isinstance(found, desim.Permutation | desim.Sphere):
        raise UsageError(f"{name} must draw single numbers, but {found!r} draws arrays.")
    if isinstance(found, desim.Discrete) and not all(isinstance(v, Real) for v in found.values):
        raise UsageError(f"{name} must draw numbers, which {found!r} does not.")
    if isinstance(found, desim.PoissonProcess) and not timed:
        raise UsageError(f"{name} is no delay, so it cannot be a PoissonProcess.")
    return found


def counts(name: str, distribution: Distribution, least: float, most: float = math.inf) -> None:
    """Checks that `distribution` gives only whole numbers from `least` to `most`."""
    if isinstance(distribution, desim.Mixture):
        for share, each in zip(distribution.probabilities, distribution.components, strict=True):
            if share:
                counts(name, each, least, most)
    low, high = distribution.support()
    values = getattr(distribution, "values", None)
    if isinstance(distribution, desim.Discrete):
        values = np.compress(np.array(distribution.probabilities) > 0, distribution.values)
    elif values is None:
        values = distribution.ppf(_PROBES) if distribution.discrete else [0.5]
    if low < least or high > most or np.any(np.mod(values, 1)):
        span = f" {_span(least, most)}" if least > -math.inf else ""
        raise UsageError(
            f"{name} must give only whole numbers{span}, which {distribution!r} does not."
        )
