"""Mergeable summaries of ratios of means, and their errors by the delta method.

For observations (x, y) and R = mean x / mean y, the estimate varies as the mean of the terms
R + (x - R y) / mean y does (Asmussen and Glynn, 2007, section III.3).
"""

import math
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

from desim._types import Floats, Ints
from desim.stats._summary import Summary

#: The internal interface: what other packages of desim may import.
__all__ = ["Quotients", "RatioSummary"]

#: Sums of products that should cancel leave about this share of themselves.
_ROUNDING = 1e-15
_LOG_2 = math.log(2.0)


@attrs.frozen(eq=False)
class Quotients:
    """Several ratios, from paired observations of each numerator and then its denominator."""

    parts: tuple[Summary, ...]
    #: The number of paired terms. Each may be the mean of several observations.
    n: int
    #: Sums of products of deviations, with each part in the units of its summary.
    products: Floats
    #: For each two ratios, the terms in which they differ.
    unequal: Floats

    @classmethod
    def of(cls, observations: Sequence[tuple[Floats, Floats]], n: int) -> Self:
        """Each part comes as values and log weights, and is averaged down to `n` terms."""
        parts = tuple(Summary.of(*each) for each in observations)
        terms = np.empty((len(parts), n))
        for row, (values, log_weights), part in zip(terms, observations, parts, strict=True):
            with np.errstate(divide="ignore"):
                logs = np.log(np.abs(values)) + log_weights - part.exponent * _LOG_2
            row[:] = np.copysign(np.exp(logs), values).reshape(n, -1).mean(axis=1)
        centred = terms - terms.mean(axis=1, keepdims=True)
        whole = np.ldexp(terms, _exponents(parts)[:, None]).reshape(-1, 2, n)
        unequal = np.array([(whole != one).any(axis=1).sum(axis=1) for one in whole], np.float64)
        # Unlike a matrix product, this gives the same bits however many threads there are.
        return cls(parts, n, np.einsum("ik,jk->ij", centred, centred), unequal)

    def merged(self, other: "Quotients") -> "Quotients":
        parts = tuple(a.merged(b) for a, b in zip(self.parts, other.parts, strict=True))
        n, products, means = self.n + other.n, np.zeros(self.products.shape), []
        for side in (self, other):
            shifts = _exponents(side.parts) - _exponents(parts)
            scales = np.ldexp([float(each.hits > 0) for each in side.parts], shifts)
            products += side.products * np.outer(scales, scales)
            means.append(side._means * scales)
        gaps = means[0] - means[1]
        products += np.outer(gaps, gaps) * (self.n * other.n / n)
        return Quotients(parts, n, products, self.unequal + other.unequal)

    @property
    def _means(self) -> Floats:
        return np.array([part.total / part.n for part in self.parts])

    def _slopes(self, place: int) -> Floats:
        """Those of one ratio, in its own units, by its two parts."""
        above, below = (part.total / part.n for part in self.parts[2 * place : 2 * place + 2])
        return np.array([1 / below, -above / below**2]) if below else np.zeros(2)

    def deviations(self, factors: dict[int, float]) -> tuple[float, float]:
        """The squared deviations of a sum of ratios, and what rounding alone could make of them.

        `factors` multiply the ratios at some places, each of which is in its own units.
        """
        rows = [2 * place + k for place in factors for k in (0, 1)]
        slopes = np.concatenate([factor * self._slopes(k) for k, factor in factors.items()])
        terms = self.products[np.ix_(rows, rows)] * np.outer(slopes, slopes)
        rounding = _ROUNDING * float(np.abs(terms).sum())
        return max(float(terms.sum()), rounding), rounding

    def ratio(self, place: int = 0) -> "RatioSummary":
        above, below = self.parts[2 * place : 2 * place + 2]
        n = math.gcd(above.n, below.n)
        deviations, rounding = self.deviations({place: 1.0})
        # Only the terms in which the denominator counts have been fitted by the ratio.
        count = min(self.n, max(2.0, below.effective_size))
        variance = deviations / self.n**2 * count / (count - 1) if self.n > 1 else 0.0
        scale = below.n / below.total * n / above.n if below.total else math.nan
        return RatioSummary(
            n=n,
            exponent=above.exponent - below.exponent,
            total=above.total * scale,
            deviations=variance * n * (n - 1) if below.total else math.inf,
            magnitude=above.magnitude * abs(scale),
            largest=above.largest * abs(scale),
            hits=min(above.hits, below.hits),
            binary=False,
            weighted=above.weighted or below.weighted,
            tail=above.tail - below.log_mean if below.total else np.empty(0),
            source=self,
            numerator=above,
            denominator=below,
            constant=deviations <= 10 * rounding,
        )

    def to_json(self) -> dict[str, Any]:
        tables = {"products": self.products.tolist(), "unequal": self.unequal.tolist()}
        return {"each": [part.to_json() for part in self.parts], "n": self.n} | tables

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        tables = (np.array(stored[name], dtype=np.float64) for name in ("products", "unequal"))
        return cls(tuple(map(Summary.from_json, stored["each"])), stored["n"], *tables)


def _exponents(parts: Sequence[Summary]) -> Any:
    exponents: Ints = np.array([part.exponent for part in parts])
    return exponents.astype(np.int32)


@attrs.frozen(eq=False, kw_only=True)
class RatioSummary(Summary):
    """A summary whose mean and standard error are those of one ratio of `source`.

    It can be merged and stored if that is the only one.
    """

    source: Quotients
    numerator: Summary
    denominator: Summary
    #: Whether the numerator was the same multiple of the denominator in every observation.
    constant: bool

    def merged(self, other: Summary) -> "RatioSummary":
        assert isinstance(other, RatioSummary)
        return self.source.merged(other.source).ratio()

    @property
    def relative_error(self) -> float:
        return super().relative_error if self.denominator.total else math.inf

    @property
    def effective_size(self) -> float:
        return min(self.numerator.effective_size, self.denominator.effective_size)

    def to_json(self) -> dict[str, Any]:
        return self.source.to_json()

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "RatioSummary":
        return Quotients.from_json(stored).ratio()
