"""The other continuous distributions."""

import math
from functools import lru_cache
from typing import Any

import attrs
import numpy as np
from scipy import special

from desim._distributions import hazards
from desim._distributions.base import Distribution, HazardForm, elementwise, parameter, quantiles
from desim._distributions.quantile_table import QuantileTable
from desim._errors import UsageError, integer
from desim._types import Floats

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@lru_cache(maxsize=256)
def _gamma_quantiles(shape: float) -> QuantileTable:
    return QuantileTable(
        lambda q: special.gammaincinv(shape, q), lambda q: special.gammainccinv(shape, q)
    )


class GammaDistribution(Distribution):
    """What `Gamma` and `Erlang` share."""

    __slots__ = ()
    shape: float
    rate: float

    @property
    def mean(self) -> float:
        """The mean."""
        return self.shape / self.rate

    @property
    def variance(self) -> float:
        """The variance."""
        return self.shape / self.rate**2

    @elementwise
    def cdf(self, x: Floats, /) -> Any:
        return special.gammainc(self.shape, self.rate * np.maximum(x, 0.0))

    @elementwise
    def sf(self, x: Floats, /) -> Any:
        return special.gammaincc(self.shape, self.rate * np.maximum(x, 0.0))

    @elementwise
    def logpdf(self, x: Floats, /) -> Any:
        constant = self.shape * math.log(self.rate) - math.lgamma(self.shape)
        density = constant + special.xlogy(self.shape - 1, x) - self.rate * x
        return np.where((x >= 0) & (x < np.inf), density, -np.inf)

    @quantiles
    def ppf(self, q: Floats, /) -> Any:
        return special.gammaincinv(self.shape, q) / self.rate

    @quantiles
    def isf(self, q: Floats, /) -> Any:
        return special.gammainccinv(self.shape, q) / self.rate

    def _from_uniforms(self, uniforms: Floats) -> Floats:
        return _gamma_quantiles(self.shape)(uniforms) / self.rate

    def _hazard_form(self) -> HazardForm:
        return HazardForm(hazards.gamma, hazards.gamma_inverse, (float(self.shape), self.rate))


@attrs.frozen(kw_only=True)
class Gamma(GammaDistribution):
    """The gamma distribution, whose mean is shape / rate.

    Parameters
    ----------
    shape : float
        Above 0. A shape of 1 gives the exponential distribution.
    rate : float
        Above 0. It is 1 over what NumPy and SciPy call the scale.

    Examples
    --------
    >>> from desim import Gamma
    >>> Gamma(shape=3, rate=2).mean
    1.5
    """

    shape: float = parameter("shape", above=0)
    rate: float = parameter("rate", above=0)


def _phases(k: int) -> int:
    return integer("k", k, least=1)


@attrs.frozen(kw_only=True)
class Erlang(GammaDistribution):
    """The sum of `k` independent exponential phases.

    Parameters
    ----------
    k : int
        The number of phases, at least 1.
    rate : float
        The rate of each phase, above 0. The mean of the sum is k / rate.

    Examples
    --------
    >>> from desim import Erlang
    >>> Erlang(k=2, rate=0.5).mean
    4.0
    """

    k: int = attrs.field(converter=_phases)
    rate: float = parameter("rate", above=0)

    @property
    def shape(self) -> float:  # type: ignore[override]
        """`k`, as the shape of a gamma distribution."""
        return float(self.k)


@attrs.frozen(kw_only=True)
class Weibull(Distribution):
    """The Weibull distribution, with P[X > x] = exp(-(x / scale) ** shape).

    Parameters
    ----------
    shape : float
        Above 0. The hazard rate rises with age if it is above 1, and falls if it is below.
    scale : float
        Above 0. About 63% of the variates lie below it.

    Examples
    --------
    >>> from desim import Weibull
    >>> round(Weibull(shape=2, scale=100).mean, 1)
    88.6
    """

    shape: float = parameter("shape", above=0)
    scale: float = parameter("scale", above=0)

    @property
    def mean(self) -> float:
        """The mean."""
        return self.scale * math.gamma(1 + 1 / self.shape)

    @property
    def variance(self) -> float:
        """The variance."""
        return self.scale**2 * math.gamma(1 + 2 / self.shape) - self.mean**2

    @elementwise
    def logsf(self, x: Floats, /) -> Any:
        return -((np.maximum(x, 0.0) / self.scale) ** self.shape)

    @elementwise
    def cdf(self, x: Floats, /) -> Any:
        return -np.expm1(self.logsf(x))

    @elementwise
    def sf(self, x: Floats, /) -> Any:
        return np.exp(self.logsf(x))

    @elementwise
    def logpdf(self, x: Floats, /) -> Any:
        log_rate = math.log(self.shape / self.scale) + special.xlogy(self.shape - 1, x / self.scale)
        return np.where((x >= 0) & (x < np.inf), log_rate + self.logsf(x), -np.inf)

    @quantiles
    def ppf(self, q: Floats, /) -> Any:
        return self.scale * (-np.log1p(-q)) ** (1 / self.shape)

    @quantiles
    def isf(self, q: Floats, /) -> Any:
        return self.scale * (-np.log(q)) ** (1 / self.shape)

    def _hazard_form(self) -> HazardForm:
        return HazardForm(hazards.weibull, hazards.weibull_inverse, (self.shape, self.scale))


@attrs.frozen(kw_only=True)
class Normal(Distribution):
    """The normal distribution. It can be negative, so truncate it to use it as a delay.

    Parameters
    ----------
    mean : float
        The mean.
    sd : float
        The standard deviation, above 0.

    Examples
    --------
    >>> from desim import Normal
    >>> print(Normal(mean=10, sd=2).ppf(0.975).round(2))
    13.92
    """

    mean: float = parameter("mean")
    sd: float = parameter("sd", above=0)

    @property
    def variance(self) -> float:
        """The variance."""
        return self.sd**2

    @elementwise
    def cdf(self, x: Floats, /) -> Any:
        return special.ndtr((x - self.mean) / self.sd)

    @elementwise
    def sf(self, x: Floats, /) -> Any:
        return special.ndtr((self.mean - x) / self.sd)

    @elementwise
    def logsf(self, x: Floats, /) -> Any:
        return special.log_ndtr((self.mean - x) / self.sd)

    @elementwise
    def logpdf(self, x: Floats, /) -> Any:
        return -0.5 * ((x - self.mean) / self.sd) ** 2 - (math.log(self.sd) + _LOG_ROOT_TWO_PI)

    @quantiles
    def ppf(self, q: Floats, /) -> Any:
        return self._from_uniforms(q)

    @quantiles
    def isf(self, q: Floats, /) -> Any:
        return self.mean - self.sd * special.ndtri(q)

    def _from_uniforms(self, uniforms: Floats) -> Any:
        return self.mean + self.sd * special.ndtri(uniforms)

    def _hazard_form(self) -> HazardForm:
        return HazardForm(hazards.normal, hazards.normal_inverse, (self.mean, self.sd))


@attrs.frozen(kw_only=True)
class Lognormal(Distribution):
    """The lognormal distribution, given by the mean and standard deviation of the variable itself.

    Parameters
    ----------
    mean : float
        The mean of the variable, not of its logarithm. It is above 0.
    sd : float
        The standard deviation of the variable, above 0.

    Examples
    --------
    >>> from desim import Lognormal
    >>> print(Lognormal(mean=20, sd=15).ppf(0.5).round(2))
    16.0
    """

    mean: float = parameter("mean", above=0)
    sd: float = parameter("sd", above=0)

    @property
    def variance(self) -> float:
        """The variance."""
        return self.sd**2

    @property
    def _log(self) -> Normal:
        variance = math.log1p((self.sd / self.mean) ** 2)
        return Normal(mean=math.log(self.mean) - variance / 2, sd=math.sqrt(variance))

    @elementwise
    def cdf(self, x: Floats, /) -> Any:
        return self._log.cdf(np.log(np.maximum(x, 0.0)))

    @elementwise
    def sf(self, x: Floats, /) -> Any:
        return self._log.sf(np.log(np.maximum(x, 0.0)))

    @elementwise
    def logsf(self, x: Floats, /) -> Any:
        return self._log.logsf(np.log(np.maximum(x, 0.0)))

    @elementwise
    def logpdf(self, x: Floats, /) -> Any:
        return np.where(x > 0, self._log.logpdf(np.log(x)) - np.log(x), -np.inf)

    @quantiles
    def ppf(self, q: Floats, /) -> Any:
        return np.exp(self._log._from_uniforms(q))

    @quantiles
    def isf(self, q: Floats, /) -> Any:
        return np.exp(self._log.isf(q))

    def _hazard_form(self) -> HazardForm:
        log = self._log
        return HazardForm(hazards.lognormal, hazards.lognormal_inverse, (log.mean, log.sd))


@attrs.frozen(kw_only=True)
class Uniform(Distribution):
    """The continuous uniform distribution.

    Parameters
    ----------
    low : float
        The lowest value.
    high : float
        The highest value, above `low`.

    Examples
    --------
    >>> from desim import Uniform
    >>> print(Uniform(low=2, high=6).cdf(3))
    0.25
    """

    low: float = parameter("low")
    high: float = parameter("high")

    def __attrs_post_init__(self) -> None:
        if self.low >= self.high:
            hint = f" Use Constant(value={self.low})." if self.low == self.high else ""
            raise UsageError(f"high ({self.high}) must be greater than low ({self.low}).{hint}")

    @property
    def mean(self) -> float:
        """The mean."""
        return (self.low + self.high) / 2

    @property
    def variance(self) -> float:
        """The variance."""
        return (self.high - self.low) ** 2 / 12

    @elementwise
    def cdf(self, x: Floats, /) -> Any:
        return np.clip((x - self.low) / (self.high - self.low), 0.0, 1.0)

    @elementwise
    def sf(self, x: Floats, /) -> Any:
        return np.clip((self.high - x) / (self.high - self.low), 0.0, 1.0)

    @elementwise
    def logpdf(self, x: Floats, /) -> Any:
        inside = (x >= self.low) & (x <= self.high)
        return np.where(inside, -math.log(self.high - self.low), -np.inf)

    @quantiles
    def ppf(self, q: Floats, /) -> Any:
        return self._from_uniforms(q)

    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def _from_uniforms(self, uniforms: Floats) -> Floats:
        return self.low + (self.high - self.low) * uniforms

    def _hazard_form(self) -> HazardForm:
        return HazardForm(hazards.uniform, hazards.uniform_inverse, (self.low, self.high))


@attrs.frozen(kw_only=True)
class Triangular(Distribution):
    """The distribution whose density rises in a line from `low` to `mode`, and falls to `high`.

    Parameters
    ----------
    low : float
        The lowest value.
    mode : float
        The most likely value, from `low` to `high`.
    high : float
        The highest value, above `low`.

    Examples
    --------
    >>> from desim import Triangular
    >>> Triangular(low=4, mode=5, high=9).mean
    6.0
    """

    low: float = parameter("low")
    mode: float = parameter("mode")
    high: float = parameter("high")

    def __attrs_post_init__(self) -> None:
        if not (self.low <= self.mode <= self.high and self.low < self.high):
            raise UsageError(f"{self} needs low ≤ mode ≤ high, and low < high.")

    @property
    def mean(self) -> float:
        """The mean."""
        return (self.low + self.mode + self.high) / 3

    @property
    def variance(self) -> float:
        """The variance."""
        rise, span = self.mode - self.low, self.high - self.low
        return (rise**2 + span**2 - rise * span) / 18

    def _tails(self, x: Floats) -> tuple[Any, Any]:
        low, mode, high = self.low, self.mode, self.high
        x = np.clip(x, low, high)
        left = np.nan_to_num((x - low) ** 2 / ((high - low) * (mode - low)))
        right = np.nan_to_num((high - x) ** 2 / ((high - low) * (high - mode)))
        return np.where(x < mode, left, 1 - right), np.where(x < mode, 1 - left, right)

    @elementwise
    def cdf(self, x: Floats, /) -> Any:
        return self._tails(x)[0]

    @elementwise
    def sf(self, x: Floats, /) -> Any:
        return self._tails(x)[1]

    @elementwise
    def logpdf(self, x: Floats, /) -> Any:
        low, mode, high = self.low, self.mode, self.high
        share = np.where(x < mode, (x - low) / (mode - low), (high - x) / (high - mode))
        share = np.where(x == mode, 1.0, share)
        return np.log(2 / (high - low) * np.maximum(share, 0.0))

    def _quantile(self, below: Floats, above: Floats) -> Any:
        low, mode, high = self.low, self.mode, self.high
        return np.where(
            below * (high - low) < mode - low,
            low + np.sqrt(below * (high - low) * (mode - low)),
            high - np.sqrt(above * (high - low) * (high - mode)),
        )

    @quantiles
    def ppf(self, q: Floats, /) -> Any:
        return self._quantile(q, 1 - q)

    @quantiles
    def isf(self, q: Floats, /) -> Any:
        return self._quantile(1 - q, q)

    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def _hazard_form(self) -> HazardForm:
        corners = (self.low, self.mode, self.high)
        return HazardForm(hazards.triangular, hazards.triangular_inverse, corners)
