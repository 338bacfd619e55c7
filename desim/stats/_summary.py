"""A mergeable summary of weighted observations, of the same size whatever their number."""

import math
from typing import Any, Self

import attrs
import numpy as np

from desim._types import Floats

#: The internal interface: what other packages of desim may import.
__all__ = ["Summary"]

#: How many of the largest terms are kept, to judge the tail.
TAIL = 512
_LOG_2 = math.log(2.0)


@attrs.frozen(eq=False)
class Summary:
    """Sums of the terms value × weight, in units of 2**exponent so that none underflows."""

    n: int = 0
    exponent: int = 0
    total: float = 0.0
    #: The sum of squared deviations from the mean.
    deviations: float = 0.0
    magnitude: float = 0.0
    largest: float = 0.0
    hits: int = 0
    #: Whether every term is 0 or 1.
    binary: bool = True
    weighted: bool = False
    #: The logs of the largest weighted terms, in increasing order.
    tail: Floats = attrs.field(factory=lambda: np.empty(0))
    #: The replications that left the output undefined. They are not among the `n`.
    undefined: int = 0

    @classmethod
    def of_defined(cls, values: Floats) -> Self:
        """Of those of the unweighted `values` that are not NaN."""
        defined = values[~np.isnan(values)]
        summary = cls.of(defined) if len(defined) else cls()
        return attrs.evolve(summary, undefined=len(values) - len(defined))

    @classmethod
    def of(cls, values: Floats, log_weights: Floats | None = None) -> Self:
        weighted = log_weights is not None and bool(log_weights.any())
        hit = values != 0
        if log_weights is not None and weighted:
            hit &= log_weights > -np.inf
            logs = np.log(np.abs(values[hit])) + log_weights[hit]
            exponent = math.ceil(logs.max() / _LOG_2) if len(logs) else 0
            terms = np.zeros(len(values))
            terms[hit] = np.copysign(np.exp(logs - exponent * _LOG_2), values[hit])
        else:
            exponent = math.frexp(np.abs(values).max())[1]
            terms = np.ldexp(values, -exponent)
            logs = np.empty(0)
        sizes, total = np.abs(terms), float(terms.sum())
        return cls(
            n=len(values),
            exponent=exponent,
            total=total,
            deviations=float(np.square(terms - total / len(terms)).sum()),
            magnitude=float(sizes.sum()),
            largest=float(sizes.max()),
            hits=int(np.count_nonzero(hit)),
            binary=not weighted and bool(np.all(values == hit)),
            weighted=weighted,
            tail=np.sort(logs)[-TAIL:],
        )

    def merged(self, other: "Summary") -> "Summary":
        undefined = self.undefined + other.undefined
        if not (self.n and other.n):
            return attrs.evolve(self if self.n else other, undefined=undefined)
        exponent = max((part.exponent for part in (self, other) if part.hits), default=0)
        a, b = self._in_units(exponent), other._in_units(exponent)
        n = a.n + b.n
        gap = b.total / b.n - a.total / a.n
        return Summary(
            n=n,
            exponent=exponent,
            total=a.total + b.total,
            deviations=a.deviations + b.deviations + gap**2 * (a.n * b.n / n),
            magnitude=a.magnitude + b.magnitude,
            largest=max(a.largest, b.largest),
            hits=a.hits + b.hits,
            binary=a.binary and b.binary,
            weighted=a.weighted or b.weighted,
            tail=np.sort(np.concatenate([a.tail, b.tail]))[-TAIL:],
            undefined=undefined,
        )

    def _in_units(self, exponent: int) -> "Summary":
        shift = self.exponent - exponent
        if not (shift and self.hits):
            return self
        return attrs.evolve(
            self,
            total=math.ldexp(self.total, shift),
            deviations=math.ldexp(self.deviations, 2 * shift),
            magnitude=math.ldexp(self.magnitude, shift),
            largest=math.ldexp(self.largest, shift),
        )

    def _unscaled(self, number: float) -> float:
        try:
            return math.ldexp(number, self.exponent)
        except OverflowError:
            return math.copysign(math.inf, number)

    @property
    def tried(self) -> int:
        """The observations, and the replications that gave none."""
        return self.n + self.undefined

    @property
    def mean(self) -> float:
        return self._unscaled(self.total / self.n) if self.n else math.nan

    @property
    def _scaled_error(self) -> float:
        return math.sqrt(self.deviations / (self.n - 1) / self.n) if self.n > 1 else math.inf

    @property
    def std_error(self) -> float:
        return self._unscaled(self._scaled_error)

    @property
    def relative_error(self) -> float:
        return self._scaled_error * self.n / abs(self.total) if self.total else math.inf

    @property
    def log_mean(self) -> float:
        """The log of the mean's size, which a float holds even where the mean does not fit."""
        return (
            math.log(abs(self.total) / self.n) + self.exponent * _LOG_2 if self.total else -math.inf
        )

    @property
    def log_mean_square(self) -> float:
        squares = self.deviations + self.total**2 / self.n
        return math.log(squares / self.n) + 2 * self.exponent * _LOG_2

    @property
    def effective_size(self) -> float:
        """The number of equal terms that would be as concentrated as these."""
        return self.magnitude**2 / (self.deviations + self.total**2 / self.n) if self.hits else 0.0

    def to_json(self) -> dict[str, Any]:
        stored = attrs.asdict(self) | {"tail": self.tail.tolist()}
        return {name: part for name, part in stored.items() if name != "undefined" or part}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return attrs.evolve(cls(**stored), tail=np.array(stored["tail"], dtype=np.float64))
