"""One-parameter tilts of any distribution, for the families that have no closed form."""

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import special

from desim._distributions.base import Distribution, elementwise, quantiles
from desim._distributions.discrete import DiscreteDistribution, FiniteDistribution
from desim._distributions.index_table import IndexTable
from desim._types import Floats, Ints

_LARGEST_SCORE = 37.0
_MOST_ATOMS = 1024


def _quantile(distribution: Distribution, below: Floats, above: Floats) -> Floats:
    """The value with these two tails, found from the smaller, which holds more digits."""
    values, lower = np.empty(np.shape(below)), below < above
    values[lower], values[~lower] = distribution.ppf(below[lower]), distribution.isf(above[~lower])
    return values


def normal_scores(distribution: Distribution, x: NDArray[Any]) -> Floats:
    """The standard normal values with the same tails as `x` has under `distribution`."""
    below, above = distribution.cdf(x), distribution.sf(x)
    scores = np.copysign(special.ndtri(np.minimum(below, above)), below - above)
    return np.asarray(np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE))


@attrs.frozen
class ScoreShifted(Distribution):
    """`distribution`, with the mean of its normal score moved from 0 to `shift`."""

    distribution: Distribution
    shift: float

    def _at(self, scores: Floats) -> Floats:
        scores = np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE)
        return _quantile(
            self.distribution, *(np.asarray(special.ndtr(s)) for s in (scores, -scores))
        )

    @elementwise
    def cdf(self, x: Floats) -> Any:
        return special.ndtr(normal_scores(self.distribution, x) - self.shift)

    @elementwise
    def sf(self, x: Floats) -> Any:
        return special.ndtr(self.shift - normal_scores(self.distribution, x))

    @elementwise
    def logpdf(self, x: Floats) -> Any:
        return self.distribution.logpdf(x) + self.shift * (
            normal_scores(self.distribution, x) - self.shift / 2
        )

    @quantiles
    def ppf(self, q: Floats) -> Any:
        return self._at(special.ndtri(q) + self.shift)

    @quantiles
    def isf(self, q: Floats) -> Any:
        return self._at(self.shift - special.ndtri(q))

    def support(self) -> tuple[float, float]:
        return self.distribution.support()


@attrs.frozen
class HazardScaled(Distribution):
    """`distribution`, with its hazard multiplied by `factor`."""

    distribution: Distribution
    factor: float

    @elementwise
    def logsf(self, x: Floats) -> Any:
        return self.factor * self.distribution.logsf(x)

    @elementwise
    def cdf(self, x: Floats) -> Any:
        return -np.expm1(self.logsf(x))

    @elementwise
    def sf(self, x: Floats) -> Any:
        return np.exp(self.logsf(x))

    @elementwise
    def logpdf(self, x: Floats) -> Any:
        hazard = np.minimum(-self.distribution.logsf(x), 750.0)
        return math.log(self.factor) + self.distribution.logpdf(x) - (self.factor - 1) * hazard

    @quantiles
    def ppf(self, q: Floats) -> Any:
        log_tail = np.maximum(np.log1p(-q) / self.factor, -700.0)
        return _quantile(
            self.distribution, np.asarray(-np.expm1(log_tail)), np.asarray(np.exp(log_tail))
        )

    def support(self) -> tuple[float, float]:
        return self.distribution.support()


def _has_long_tail(distribution: Distribution) -> bool:
    """Whether either tail falls more slowly than an exponential, whose gaps here are equal."""
    tails = [1e-5, 1e-10, 1e-15]
    gaps = np.abs(np.diff([distribution.ppf(tails), distribution.isf(tails)]))
    return not np.all(gaps[:, 1] <= 1.2 * gaps[:, 0])


class Cells:
    """A discrete distribution cut into cells: single values where feasible, and else runs."""

    def __init__(self, distribution: Distribution) -> None:
        self.distribution = distribution
        low, high = distribution.support()
        if (
            isinstance(distribution, FiniteDistribution)
            and len(distribution._atoms.values) <= _MOST_ATOMS
        ):
            tops = distribution._atoms.values.astype(np.float64)
        elif atoms := distribution._point_masses():
            tails = special.ndtr(-np.arange(0, 8.5, 1 / 8))
            cuts = [distribution.ppf(tails), distribution.isf(tails), [high]]
            if len(atoms) <= _MOST_ATOMS:
                cuts += [atoms, np.nextafter(atoms, -np.inf)]
            tops = np.unique(np.concatenate(cuts))
            tops = tops[(tops >= low) & (tops > -math.inf)]
        else:
            tails = 2.0 ** -np.arange(9, 15)
            tops = distribution.ppf(np.concatenate([tails, np.arange(1, 512) / 512, 1 - tails]))
            steps = np.concatenate([np.arange(1, 256), np.ceil(256 * 1.1 ** np.arange(60))])
            ends = [tops.min() - steps, tops.max() + steps, low - 1 + steps, high + 1 - steps]
            tops = np.concatenate([tops, *ends, [high]])
            tops = np.unique(tops[(tops >= low) & (tops <= high) & (tops > -math.inf)])
        below, above = np.append(0.0, distribution.cdf(tops)), np.append(1.0, distribution.sf(tops))
        masses = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
        kept = masses > 0
        self.tops, self.masses = tops[kept], masses[kept]
        self.bottoms = np.append(low - 1, tops[:-1])[kept]
        self.below, self.above = below[:-1][kept], above[1:][kept]
        self.single = np.isclose(
            np.exp(distribution.logpdf(self.tops)), self.masses, rtol=1e-7, atol=0
        )
        values = np.minimum(self.tops, tops[np.isfinite(tops)].max())
        if distribution._point_masses():
            self.single &= np.isin(self.tops, distribution._point_masses())
            if _has_long_tail(distribution):  # A tilt in the value would leap to the last cell.
                values = np.log((self.below + self.masses / 2) / (self.above + self.masses / 2))
        mean = np.sum(self.masses * values)
        #: Each cell's value, or log odds, in standard units. The tilt is exponential in these.
        self.scores = (values - mean) / math.sqrt(np.sum(self.masses * (values - mean) ** 2) or 1)
        self.dtype = distribution._from_uniforms(np.array([0.5])).dtype

    def of(self, x: NDArray[Any]) -> Ints:
        return np.minimum(np.searchsorted(self.tops, x), len(self.tops) - 1).astype(np.int64)

    def inside(self, cell: Ints, below: Floats, above: Floats) -> Floats:
        """The value in each cell that has these two tails."""
        distribution, low, high = self.distribution, self.bottoms[cell], self.tops[cell]
        if isinstance(distribution, FiniteDistribution) or self.dtype.kind != "i":
            return _quantile(distribution, below, above)
        # SciPy's discrete isf fails in the far tail, where its sf is still right.
        open_ended = np.isinf(high - low)
        high[open_ended] = _quantile(
            distribution, below[open_ended], np.maximum(above[open_ended], 1e-15)
        )
        low[open_ended] = high[open_ended] - 1
        while np.any(high - low > 1):
            middle = np.ceil((low + high) / 2)
            enough = np.where(
                below < above, distribution.cdf(middle) >= below, distribution.sf(middle) <= above
            )
            enough |= middle == high
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high

    def log_factors(self, slopes: Any) -> Floats:
        """The log of what each slope multiplies each cell's probability by, in the last axis."""
        exponents = np.multiply.outer(slopes, self.scores)
        total = np.logaddexp.reduce(exponents + np.log(self.masses), axis=-1, keepdims=True)
        return np.asarray(exponents - total)


@attrs.frozen(repr=False)
class Reweighted(DiscreteDistribution):
    """Discrete probabilities, each multiplied by about exp(slope × standardised value)."""

    cells: Cells
    slope: float

    def __repr__(self) -> str:
        return f"Reweighted({self.cells.distribution!r}, slope={self.slope:.3g})"

    @cached_property
    def _log_factors(self) -> Floats:
        return self.cells.log_factors(self.slope)

    @cached_property
    def _masses(self) -> Floats:
        return np.exp(self._log_factors + np.log(self.cells.masses))

    @cached_property
    def _table(self) -> IndexTable:
        return IndexTable(np.cumsum(self._masses))

    @elementwise
    def logpdf(self, x: Floats) -> Any:
        return self.cells.distribution.logpdf(x) + self._log_factors[self.cells.of(x)]

    @elementwise
    def cdf(self, x: Floats) -> Any:
        cells, cell = self.cells, self.cells.of(x)
        left = np.clip(
            (cells.distribution.sf(x) - cells.above[cell]) / cells.masses[cell], 0.0, 1.0
        )
        return self._table.cumulative[cell] - left * self._masses[cell]

    @quantiles
    def ppf(self, q: Floats) -> Any:
        return self._from_uniforms(np.atleast_1d(q)).reshape(q.shape)

    def support(self) -> tuple[float, float]:
        return self.cells.distribution.support()

    def _point_masses(self) -> tuple[float, ...]:
        return self.cells.distribution._point_masses()

    def _from_uniforms(self, uniforms: Floats) -> NDArray[Any]:
        cells, chosen = self.cells, self._table(uniforms)
        values, wide = cells.tops[chosen], ~cells.single[chosen]
        if wide.any():
            cell = chosen[wide]
            left = (self._table.cumulative[cell] - uniforms[wide]) / self._masses[cell]
            left = np.clip(left, 1e-9, 1 - 1e-9) * cells.masses[cell]
            below = cells.below[cell] + cells.masses[cell] - left
            values[wide] = cells.inside(cell, below, cells.above[cell] + left)
        return np.asarray(values.astype(cells.dtype))
