"""The mathematics of a finite mixture, whether it was written with desim or with SciPy."""

import math
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desim._distributions.base import (
    Distribution,
    Formula,
    built_in,
    elementwise,
    hazard_functions,
    quantiles,
)
from desim._distributions.discrete import FiniteDistribution
from desim._distributions.inversion import Inverse
from desim._types import Floats

#: The tail probabilities at which each component is cut, to bracket the mixture's quantiles.
#: They are those of normal scores, which lie closer together where variates are common.
_TAILS = np.array(
    [math.erfc(z / math.sqrt(2)) / 2 for z in (*np.arange(0, 8, 1 / 16), *np.arange(8, 37, 0.5))]
)
#: SciPy finds a discrete quantile by summing up to it, which may never end in a long tail.
_LEAST_DISCRETE_TAIL = 1e-4
_MOST_INTEGERS = 10_000
#: A cumulative probability may be rounded either way, and must still belong to its own value.
_ROUNDING = 1e-15
_LARGEST_HAZARD = 1e6


def _gives_integers(distribution: Distribution) -> bool:
    return distribution.discrete and distribution._from_uniforms(np.array([0.5])).dtype.kind == "i"


def _nodes_of(component: Distribution) -> Floats:
    if isinstance(component, FiniteDistribution):
        return component._atoms.values.astype(np.float64)
    if not component.discrete:
        return np.concatenate([component.ppf(_TAILS), component.isf(_TAILS), component.support()])
    tails = _TAILS[_TAILS > _LEAST_DISCRETE_TAIL]
    nodes = component.ppf(np.concatenate([tails, 1 - tails]))
    if _gives_integers(component) and np.ptp(nodes) < _MOST_INTEGERS:
        nodes = np.arange(nodes.min(), nodes.max() + 1)
    return np.append(nodes, component.support())


class MixedDistribution(Distribution):
    """A subclass gives `components` and their `probabilities`.

    Where discrete and continuous components meet, `logpdf` is the log of a probability at the
    values of the discrete ones, and of a density elsewhere. Such a mixture counts as `discrete`,
    since it has no hazard rate to tilt.
    """

    __slots__ = ()
    components: tuple[Distribution, ...]
    probabilities: tuple[float, ...]

    @property
    def _parts(self) -> list[tuple[float, Distribution]]:
        """The components that can occur, with their shares. An inner mixture is opened up."""
        total, parts = math.fsum(self.probabilities), []
        for share, component in zip(self.probabilities, self.components, strict=True):
            inner = component._parts if isinstance(component, MixedDistribution) else None
            parts += [(share / total * p, each) for p, each in inner or [(1.0, component)] if share]
        return parts

    @property
    def _solver(self) -> "MixtureSolver":
        raise NotImplementedError

    @property
    def discrete(self) -> bool:
        """Whether any component is discrete."""
        return self._solver.discrete

    def _moment(self, name: str) -> Floats:
        # A user's subclass may have inherited a moment that is no longer its own.
        return np.array(
            [getattr(c, name, math.nan) if built_in(c) else math.nan for _, c in self._parts]
        )

    @property
    def mean(self) -> float:
        """The mean, or NaN if that of a component is not known."""
        return float(np.dot([share for share, _ in self._parts], self._moment("mean")))

    @property
    def variance(self) -> float:
        """The variance, or NaN if that of a component is not known."""
        with np.errstate(invalid="ignore"):
            squares = self._moment("variance") + (self._moment("mean") - self.mean) ** 2
        return float(np.dot([share for share, _ in self._parts], squares))

    @elementwise
    def cdf(self, x: Floats, /) -> Any:
        return self._solver.cdf(x)

    @elementwise
    def sf(self, x: Floats, /) -> Any:
        return self._solver.sf(x)

    @elementwise
    def logsf(self, x: Floats, /) -> Any:
        below, parts = self._solver.cdf(x), self._solver.parts
        far = reduce(np.logaddexp, (math.log(p) + each.logsf(x) for p, each in parts))
        return np.where(below < 0.5, np.log1p(-below), far)

    @elementwise
    def logpdf(self, x: Floats, /) -> Any:
        logs = {False: np.full(x.shape, -np.inf), True: np.full(x.shape, -np.inf)}
        for share, each in self._solver.parts:
            logs[each.discrete] = np.logaddexp(
                logs[each.discrete], math.log(share) + each.logpdf(x)
            )
        return np.where(logs[True] > -np.inf, logs[True], logs[False])

    @quantiles
    def ppf(self, q: Floats, /) -> Any:
        found = self._solver.from_below(q * (1 - _ROUNDING * self.discrete))
        return np.where(q < 1, found, self.support()[1])

    @quantiles
    def isf(self, q: Floats, /) -> Any:
        found = self._solver.from_above(-q * (1 + _ROUNDING * self.discrete))
        return np.where(q > 0, found, self.support()[1])

    def support(self) -> tuple[float, float]:
        return self._solver.support

    def _from_uniforms(self, uniforms: Floats) -> NDArray[Any]:
        return np.asarray(self.ppf(uniforms), np.int64 if self._solver.integers else np.float64)

    def _point_masses(self) -> tuple[float, ...]:
        parts = [each for _, each in self._parts]
        if all(each.discrete for each in parts):
            return ()
        return tuple(sorted({x for each in parts if each.discrete for x in _nodes_of(each)}))

    def _components(self) -> list[Distribution]:
        return [inner for _, each in self._parts for inner in each._components()]

    def _hazard(self, x: float) -> float:
        hazards = [(share, hazard(x, p)) for share, hazard, _, p in self._solver.hazards]
        below = -sum(share * math.expm1(-each) for share, each in hazards)
        if below < 0.5:
            return -math.log1p(-below)
        if (least := min(each for _, each in hazards)) == math.inf:
            return least
        return least - math.log(sum(share * math.exp(least - each) for share, each in hazards))

    def _inverse_hazard(self, hazard: float) -> float:
        from scipy.optimize import brentq

        def excess(x: float) -> float:
            return min(self._hazard(x), _LARGEST_HAZARD) - hazard

        ends = [inverse(hazard, p) for _, _, inverse, p in self._solver.hazards]
        low, high = min(ends), max(ends)
        if not math.isfinite(high - low):
            return Distribution._inverse_hazard(self, hazard)
        if excess(low) >= 0:
            return low
        if excess(high) <= 0:
            return high
        return float(brentq(excess, low, high, xtol=1e-300, rtol=1e-14, maxiter=5000))


class MixtureSolver:
    """What a mixture works out once, and keeps."""

    def __init__(self, parts: list[tuple[float, Distribution]]) -> None:
        self.parts = parts
        self.discrete = any(each.discrete for _, each in parts)
        lows, highs = zip(*(each.support() for _, each in parts), strict=True)
        self.support: tuple[float, float] = min(lows), max(highs)

    def __reduce__(self) -> tuple[Any, ...]:
        return MixtureSolver, (self.parts,)

    @cached_property
    def integers(self) -> bool:
        return all(_gives_integers(each) for _, each in self.parts)

    @cached_property
    def hazards(self) -> list[tuple[float, Formula, Formula, Any]]:
        return [(share, *hazard_functions(each)) for share, each in self.parts]

    def cdf(self, x: Floats) -> Floats:
        return np.asarray(np.minimum(sum(p * each.cdf(x) for p, each in self.parts), 1.0))

    def sf(self, x: Floats) -> Floats:
        return np.asarray(np.minimum(sum(p * each.sf(x) for p, each in self.parts), 1.0))

    @cached_property
    def nodes(self) -> Floats:
        """Sorted values that lie close together wherever any component has probability."""
        found = []
        with np.errstate(all="ignore"):
            for _, each in self.parts:
                found.append(own := _nodes_of(each))
                if each.discrete and not self.integers:  # Each jump gets a bracket to itself.
                    found.append(np.nextafter(own[np.isfinite(own)], -np.inf))
        nodes = np.unique(np.concatenate(found))
        return np.asarray(nodes[(nodes >= self.support[0]) & (nodes <= self.support[1])])

    def _inverse(self, function: Any) -> Inverse:
        steps = all(each.discrete for _, each in self.parts)
        return Inverse(function, self.nodes, steps=steps, integers=self.integers)

    @cached_property
    def from_below(self) -> Inverse:
        return self._inverse(self.cdf)

    @cached_property
    def from_above(self) -> Inverse:
        return self._inverse(lambda x: -self.sf(x))
