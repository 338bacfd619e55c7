"""The exponential distribution. It needs no SciPy, so the commonest models start without it."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from desim._distributions.base import Distribution, HazardForm, elementwise, quantiles
from desim._errors import UsageError, real
from desim._types import Floats


def _hazard(x: float, p: Sequence[float]) -> float:
    return x * p[0] if x > 0.0 else 0.0


def _inverse_hazard(hazard: float, p: Sequence[float]) -> float:
    return hazard / p[0]


@attrs.frozen(init=False, repr=False)
class Exponential(Distribution):
    """The exponential distribution, given by its `rate` or by its `mean`.

    As the distribution of interarrival times, it gives Poisson arrivals at a constant rate.

    Parameters
    ----------
    rate : float, optional
        The events in a unit of time, above 0.
    mean : float, optional
        The mean time, which is 1 / `rate`. Give one of the two.

    Examples
    --------
    >>> from desim import Exponential
    >>> Exponential(rate=4).mean
    0.25
    """

    rate: float
    _given_mean: float | None = attrs.field(init=False, eq=False)

    def __init__(self, *, rate: float | None = None, mean: float | None = None) -> None:
        if (rate is None) == (mean is None):
            raise UsageError("Exponential takes either rate= or mean=.")
        if mean is not None:
            mean = real("mean", mean, above=0)
            rate = 1.0 / mean
        object.__setattr__(self, "rate", real("rate", rate, above=0))
        object.__setattr__(self, "_given_mean", mean)

    def __repr__(self) -> str:
        ((name, value),) = self._parameters().items()
        return f"{type(self).__name__}({name}={value!r})"

    @property
    def mean(self) -> float:
        """The mean."""
        return self._given_mean or 1.0 / self.rate

    @property
    def variance(self) -> float:
        """The variance."""
        return self.mean**2

    @elementwise
    def cdf(self, x: Floats, /) -> Any:
        return -np.expm1(-self.rate * np.maximum(x, 0.0))

    @elementwise
    def sf(self, x: Floats, /) -> Any:
        return np.exp(-self.rate * np.maximum(x, 0.0))

    @elementwise
    def logsf(self, x: Floats, /) -> Any:
        return -self.rate * np.maximum(x, 0.0)

    @elementwise
    def logpdf(self, x: Floats, /) -> Any:
        return np.where(x >= 0, math.log(self.rate) - self.rate * x, -np.inf)

    @quantiles
    def ppf(self, q: Floats, /) -> Any:
        return -np.log1p(-q) / self.rate

    @quantiles
    def isf(self, q: Floats, /) -> Any:
        return -np.log(q) / self.rate

    def _from_uniforms(self, uniforms: Floats) -> Floats:
        return self._overwrite(np.array(uniforms, dtype=np.float64))

    def _overwrite(self, uniforms: Floats) -> Floats:
        np.log1p(np.negative(uniforms, out=uniforms), out=uniforms)
        uniforms *= -self.mean
        return uniforms

    def _hazard_form(self) -> HazardForm:
        return HazardForm(_hazard, _inverse_hazard, (self.rate,))

    def _parameters(self) -> dict[str, float]:
        return {"rate": self.rate} if self._given_mean is None else {"mean": self._given_mean}

    def _parameter_names(self) -> list[str]:
        return ["rate", "mean"]

    def _parameter(self, name: str) -> float:
        return self.rate if name == "rate" else self.mean

    def _with(self, **changes: Any) -> "Exponential":
        return type(self)(**changes)


UNIT_EXPONENTIAL = Exponential(rate=1.0)
