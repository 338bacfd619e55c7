"""Frozen `scipy.stats` laws as `Distribution`s."""

import math
import sys
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from desim._distributions.base import Distribution
from desim._errors import UsageError
from desim._types import Floats


def is_distribution(value: object) -> bool:
    """Whether `value` is a `Distribution` or a frozen SciPy law."""
    if isinstance(value, Distribution):
        return True
    stats = sys.modules.get("scipy.stats")  # Unless the user has loaded it, this is no SciPy law.
    return stats is not None and isinstance(
        getattr(value, "dist", None), (stats.rv_continuous, stats.rv_discrete)
    )


def as_distribution(value: object, name: str = "The law") -> Distribution:
    if isinstance(value, Distribution):
        return value
    if is_distribution(value):
        return SciPyDistribution(value)
    raise UsageError(
        f"{name} must be a desim distribution or a frozen scipy.stats one, such as "
        f"Exponential(rate=2) or scipy.stats.expon(scale=0.5), not {value!r}."
    )


@attrs.frozen(repr=False, eq=False)
class SciPyDistribution(Distribution):
    frozen: Any

    def __attrs_post_init__(self) -> None:
        low, high = self.frozen.support()
        if np.ndim(low) or any(np.ndim(value) for value in self._parameters().values()):
            raise UsageError(f"{self!r} has array parameters; an input needs single numbers.")
        if math.isnan(low) or math.isnan(high):
            raise UsageError(f"{self!r} has a parameter that is out of range or NaN.")

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value}" for name, value in self._parameters().items())
        return f"scipy.stats.{self.frozen.dist.name}({arguments})"

    @property
    def discrete(self) -> bool:
        return hasattr(self.frozen.dist, "pmf")

    @property
    def mean(self) -> float:
        return float(self.frozen.mean())

    @property
    def variance(self) -> float:
        return float(self.frozen.var())

    def cdf(self, x: ArrayLike, /) -> Any:
        return self.frozen.cdf(x)

    def sf(self, x: ArrayLike, /) -> Any:
        return self.frozen.sf(x)

    def logsf(self, x: ArrayLike, /) -> Any:
        with np.errstate(divide="ignore"):
            return self.frozen.logsf(x)

    def ppf(self, q: ArrayLike, /) -> Any:
        return self.frozen.ppf(q)

    def isf(self, q: ArrayLike, /) -> Any:
        return self.frozen.isf(q)

    def logpdf(self, x: ArrayLike, /) -> Any:
        with np.errstate(divide="ignore"):
            return self.frozen.logpmf(x) if self.discrete else self.frozen.logpdf(x)

    def support(self) -> tuple[float, float]:
        low, high = self.frozen.support()
        return float(low), float(high)

    def _from_uniforms(self, uniforms: Floats) -> NDArray[Any]:
        variates = np.asarray(self.frozen.ppf(uniforms), dtype=np.float64)
        listed = np.append(getattr(self.frozen.dist, "xk", 0), self._parameters().get("loc", 0))
        on_integers = self.discrete and not np.any(listed % 1)
        return variates.astype(np.int64) if on_integers else variates

    @property
    def _shape_names(self) -> list[str]:
        return list((self.frozen.dist.shapes or "").replace(",", " ").split())

    def _parameters(self) -> dict[str, float]:
        names = [*self._shape_names, "loc", "scale"]
        return dict(zip(names, self.frozen.args, strict=False)) | dict(self.frozen.kwds)

    def _parameter_names(self) -> list[str]:
        return [*self._shape_names, "loc", *([] if self.discrete else ["scale"])]

    def _parameter(self, name: str) -> float:
        return ({"loc": 0.0, "scale": 1.0} | self._parameters())[name]

    def _with(self, **changes: Any) -> "SciPyDistribution":
        return SciPyDistribution(self.frozen.dist(**self._parameters() | changes))

    @cached_property
    def _standard(self) -> tuple[float, float, list[Floats], float, float]:
        given = self._parameters()
        shapes = [np.array([given[name]]) for name in self._shape_names]
        return given.get("loc", 0.0), given.get("scale", 1.0), shapes, *self.support()

    # A tilt by level asks for these at every event. The methods that SciPy's subclasses define
    # skip its argument checks, which take twenty times as long as the formulas.
    def _hazard(self, x: float) -> float:
        loc, scale, shapes, low, high = self._standard
        if not low < x < high:
            return 0.0 if x <= low else math.inf
        tail = np.asarray(self.frozen.dist._sf(np.array([(x - loc) / scale]), *shapes)).item()
        return -math.log(tail) if tail > 0 else math.inf

    def _inverse_hazard(self, hazard: float) -> float:
        loc, scale, shapes, low, high = self._standard
        if not 0 < hazard < 700:
            return low if hazard <= 0 else high
        if hazard < 0.5:
            standard = self.frozen.dist._ppf(np.array([-math.expm1(-hazard)]), *shapes)
        else:
            standard = self.frozen.dist._isf(np.array([math.exp(-hazard)]), *shapes)
        return loc + scale * float(np.asarray(standard).item())
