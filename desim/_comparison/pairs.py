"""A mergeable summary of several models' observations and of the difference of each pair."""

import math
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

from desim._experiment.batch import Sample
from desim._jit import jit
from desim._types import Floats, Ints
from desim.stats._summary import Summary

#: The exponent of a model whose terms are all 0, so that it never sets a pair's unit.
_NO_UNIT = -(1 << 30)


@jit
def _pair_sums(terms: Floats, means: Floats, scales: Floats, sums: Floats) -> None:
    # Differences are taken term by term, as a covariance matrix would cancel for close models.
    for i in range(len(means)):
        mine, theirs = scales[i, :i].copy(), scales[:i, i].copy()
        centres = means[i] * mine - means[:i] * theirs
        deviations, magnitudes, unequal = np.zeros(i), np.zeros(i), np.zeros(i)
        for row in terms:
            term = row[i]
            for j in range(i):
                gap = term * mine[j] - row[j] * theirs[j]
                deviations[j] += (gap - centres[j]) ** 2
                magnitudes[j] += abs(gap)
                unequal[j] += 1.0 if gap != 0.0 else 0.0
        for j in range(i):
            sums[0, i, j] = sums[0, j, i] = deviations[j]
            sums[1, i, j] = sums[1, j, i] = magnitudes[j]
            sums[2, i, j] = sums[2, j, i] = unequal[j]


def _terms(sample: Sample, summary: Summary, count: int) -> Floats:
    """The sample in its summary's units, averaged down to `count` terms."""
    if summary.weighted:
        with np.errstate(divide="ignore"):
            logs = np.log(np.abs(sample.values)) + sample.log_weights
        terms = np.copysign(np.exp(logs - summary.exponent * math.log(2)), sample.values)
    else:
        terms = np.ldexp(sample.values, -summary.exponent)
    return np.asarray(terms if len(terms) == count else terms.reshape(count, -1).mean(axis=1))


def _exponents(summaries: Sequence[Summary]) -> Ints:
    return np.array([each.exponent if each.hits else _NO_UNIT for each in summaries])


def _scaled(values: Any, exponents: Any) -> Floats:
    return np.asarray(np.ldexp(values, exponents.astype(np.int32)))


@attrs.frozen(eq=False)
class Summaries:
    """Several summaries that are merged side by side."""

    each: tuple[Summary, ...]

    def merged(self, other: "Summaries") -> "Summaries":
        return Summaries(tuple(a.merged(b) for a, b in zip(self.each, other.each, strict=True)))

    def to_json(self) -> dict[str, Any]:
        return {"each": [summary.to_json() for summary in self.each]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return cls(tuple(map(Summary.from_json, stored["each"])))


@attrs.frozen(eq=False)
class Pairs:
    """Entry (i, j) of a table is about model i's terms less model j's, in units of 2**units."""

    models: Summaries
    #: The number of paired terms.
    n: int
    deviations: Floats
    magnitudes: Floats
    unequal: Floats

    @classmethod
    def of(cls, samples: Sequence[Sample], n: int) -> Self:
        each = tuple(Summary.of(sample.values, sample.log_weights) for sample in samples)
        terms = np.column_stack([_terms(*both, n) for both in zip(samples, each, strict=True)])
        own = _exponents(each)
        scales = _scaled(1.0, own[:, None] - np.maximum.outer(own, own))
        sums = np.zeros((3, len(each), len(each)))
        _pair_sums(terms, np.array([one.total / one.n for one in each]), scales, sums)
        return cls(Summaries(each), n, *sums)

    @property
    def units(self) -> Ints:
        own = _exponents(self.models.each)
        return np.asarray(np.maximum.outer(own, own))

    def _gaps(self, units: Ints) -> Floats:
        """The mean differences, in the given units."""
        each = self.models.each
        means = np.array([one.total / one.n for one in each])
        rows = _scaled(means[:, None], _exponents(each)[:, None] - units)
        return rows - rows.T

    def merged(self, other: "Pairs") -> "Pairs":
        units, n = np.maximum(self.units, other.units), self.n + other.n
        deviations = (self._gaps(units) - other._gaps(units)) ** 2 * (self.n * other.n / n)
        magnitudes = np.zeros(units.shape)
        for part in (self, other):
            scales = _scaled(1.0, part.units - units)
            deviations += part.deviations * scales**2
            magnitudes += part.magnitudes * scales
        unequal = self.unequal + other.unequal
        return Pairs(self.models.merged(other.models), n, deviations, magnitudes, unequal)

    @property
    def std_errors(self) -> Floats:
        if self.n < 2:
            return np.full(self.deviations.shape, np.inf)
        return _scaled(np.sqrt(self.deviations / (self.n - 1) / self.n), self.units)

    def differences(self, firsts: Sequence[int], j: int) -> list[Summary]:
        """A summary of each of the models `firsts` less model j."""
        units = self.units
        gaps = self._gaps(units)
        return [
            Summary(
                n=self.n,
                exponent=int(units[i, j]),
                total=float(gaps[i, j]) * self.n,
                deviations=float(self.deviations[i, j]),
                magnitude=float(self.magnitudes[i, j]),
                hits=int(self.unequal[i, j]),
                binary=False,
            )
            if self.unequal[i, j]
            else Summary(n=self.n, binary=False)
            for i in firsts
        ]

    def to_json(self) -> dict[str, Any]:
        tables = (self.deviations, self.magnitudes, self.unequal)
        return self.models.to_json() | {"n": self.n, "pairs": [t.tolist() for t in tables]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        tables = np.array(stored["pairs"], dtype=np.float64)
        return cls(Summaries.from_json(stored), stored["n"], *tables)
