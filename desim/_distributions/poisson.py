"""The Poisson distribution."""

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import special

from desim._distributions.base import elementwise, parameter, quantiles
from desim._distributions.discrete import DiscreteDistribution
from desim._distributions.index_table import IndexTable
from desim._types import Floats, Ints


@attrs.frozen(kw_only=True)
class Poisson(DiscreteDistribution):
    """The Poisson distribution of a count. For Poisson arrivals, see `PoissonProcess`.

    Parameters
    ----------
    mean : float
        The mean, from 0 to 1e9.

    Examples
    --------
    >>> from desim import Poisson
    >>> print(Poisson(mean=2).cdf(0).round(4))
    0.1353
    """

    mean: float = parameter("mean", least=0, most=1e9)

    @property
    def variance(self) -> float:
        """The variance."""
        return self.mean

    @cached_property
    def _counts(self) -> Ints:
        """Every count whose probability a double can hold."""
        reach = 40 * math.sqrt(self.mean)
        return np.arange(max(0, int(self.mean - reach)), int(self.mean + reach) + 250)

    @cached_property
    def _table(self) -> IndexTable:
        return IndexTable(np.maximum.accumulate(self.cdf(self._counts)))

    @elementwise
    def cdf(self, x: Floats, /) -> Any:
        return np.where(x < 0, 0.0, special.gammaincc(np.floor(x) + 1, self.mean))

    @elementwise
    def sf(self, x: Floats, /) -> Any:
        return np.where(x < 0, 1.0, special.gammainc(np.floor(x) + 1, self.mean))

    @elementwise
    def logpdf(self, x: Floats, /) -> Any:
        mass = special.xlogy(x, self.mean) - self.mean - special.gammaln(x + 1)
        return np.where((x >= 0) & (x == np.floor(x)) & (x < np.inf), mass, -np.inf)

    @quantiles
    def ppf(self, q: Floats, /) -> Any:
        low, high = self.support()
        return np.where(q == 0, low, np.where(q == 1, high, self._from_uniforms(q)))

    @quantiles
    def isf(self, q: Floats, /) -> Any:
        place = np.searchsorted(-self.sf(self._counts), -q)
        inside = self._counts[np.minimum(place, len(self._counts) - 1)]
        return np.where(q == 0, self.support()[1], inside)

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf if self.mean else 0.0

    def _from_uniforms(self, uniforms: Floats) -> Ints:
        return self._counts[self._table(uniforms)]
