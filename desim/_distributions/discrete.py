"""The discrete distributions."""

import math
from collections.abc import Iterable, KeysView, Set
from functools import cached_property
from numbers import Integral, Real
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from desim._distributions.base import Distribution, elementwise, parameter, quantiles
from desim._distributions.index_table import IndexTable
from desim._errors import UsageError, integer, real
from desim._types import Floats, Ints


class DiscreteDistribution(Distribution):
    __slots__ = ()

    @property
    def discrete(self) -> bool:
        return True


class Atoms(NamedTuple):
    """A finite distribution: its distinct values in order, each of positive probability."""

    values: NDArray[Any]
    probabilities: Floats
    table: IndexTable
    above: Floats

    @classmethod
    def of(cls, values: Iterable[float], probabilities: Iterable[float]) -> "Atoms":
        distinct, places = np.unique(np.array(list(values)), return_inverse=True)
        mass = np.bincount(places, weights=np.array(list(probabilities)))
        distinct, mass = distinct[mass > 0], mass[mass > 0] / mass.sum()
        cumulative = np.minimum(np.cumsum(mass), 1.0)
        cumulative[-1] = 1.0
        above = np.concatenate([[1.0], np.cumsum(mass[:0:-1])[::-1], [0.0]])
        return cls(distinct, mass, IndexTable(cumulative), above)


class FiniteDistribution(DiscreteDistribution):
    """A distribution with finitely many values, which a subclass lists as `_atoms`."""

    __slots__ = ()
    _atoms: Atoms

    @property
    def mean(self) -> float:
        """The mean."""
        if self._labels is not None:
            return math.nan
        return float(np.sum(self._atoms.values * self._atoms.probabilities))

    @property
    def variance(self) -> float:
        """The variance."""
        return float(np.sum((self._atoms.values - self.mean) ** 2 * self._atoms.probabilities))

    @elementwise
    def cdf(self, x: Floats, /) -> Any:
        reached = np.searchsorted(self._atoms.values, x, side="right")
        return np.where(reached > 0, self._atoms.table.cumulative[reached - 1], 0.0)

    @elementwise
    def sf(self, x: Floats, /) -> Any:
        return self._atoms.above[np.searchsorted(self._atoms.values, x, side="right")]

    @elementwise
    def logpdf(self, x: Floats, /) -> Any:
        values = self._atoms.values
        place = np.minimum(np.searchsorted(values, x), len(values) - 1)
        return np.where(values[place] == x, np.log(self._atoms.probabilities[place]), -np.inf)

    @quantiles
    def ppf(self, q: Floats, /) -> Any:
        return self._atoms.values[self._atoms.table(q)]

    @quantiles
    def isf(self, q: Floats, /) -> Any:
        return self._atoms.values[np.searchsorted(-self._atoms.above[1:], -q)]

    def support(self) -> tuple[float, float]:
        return float(self._atoms.values[0]), float(self._atoms.values[-1])

    def _from_uniforms(self, uniforms: Floats) -> NDArray[Any]:
        return self._atoms.values[self._atoms.table(uniforms)]


def _number(value: float) -> float:
    return int(value) if isinstance(value, Integral) else real("A value", value)


def listed(name: str, given: Iterable[Any]) -> tuple[Any, ...]:
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise UsageError(f"{name} must be a list or another sequence, not {given!r}.")
    return tuple(given)


def _values(given: Iterable[Any]) -> tuple[Any, ...]:
    values = listed("values", given)
    values = tuple(v.item() if isinstance(v, np.number | np.bool_ | np.str_) else v for v in values)
    if all(isinstance(value, Real) for value in values):
        return tuple(map(_number, values))
    if isinstance(given, Set) and not isinstance(given, KeysView):
        raise UsageError("values must be in order, to match the probabilities. A set has none.")
    if any(isinstance(value, Distribution) or hasattr(value, "logcdf") for value in values):
        raise UsageError(
            "The values of a Discrete cannot be distributions. To draw from one of several, "
            "write Mixture(components=..., probabilities=...)."
        )
    return values


def as_probabilities(probabilities: Iterable[float]) -> tuple[float, ...]:
    return tuple(real("A probability", p, least=0) for p in listed("probabilities", probabilities))


def check_probabilities(owner: str, of: str, count: int, probabilities: tuple[float, ...]) -> None:
    if count != len(probabilities):
        raise UsageError(f"{owner} got {count} {of} but {len(probabilities)} probabilities.")
    if abs((total := math.fsum(probabilities)) - 1) > 1e-9:
        raise UsageError(f"probabilities must sum to 1, not {total:.12g}.")


@attrs.frozen(kw_only=True)
class Discrete(FiniteDistribution):
    """One of the given values, with the given probabilities.

    Parameters
    ----------
    values : sequence
        Numbers, text, None, members of an enumeration or any other objects. Unless all are
        numbers, `cdf`, `ppf` and `logpdf` work on their positions 0, 1, …, and `mean` is NaN.
    probabilities : sequence of float, optional
        The probability of each value. They sum to 1, and by default they are equal.

    Notes
    -----
    All replications share the values, so do not change one that you have drawn. A tilt is another
    `Discrete` of the same values, in any order.

    Examples
    --------
    >>> from desim import Discrete, MRG32k3a
    >>> Discrete(values=[1, 2, 5], probabilities=[0.5, 0.25, 0.25]).mean
    2.25
    >>> Discrete(values=["ward", "home"], probabilities=[0.3, 0.7]).sample(MRG32k3a())
    'ward'
    """

    # A value need not be hashable.
    values: tuple[Any, ...] = attrs.field(converter=_values, hash=False)
    probabilities: tuple[float, ...] = attrs.field(converter=as_probabilities)

    @probabilities.default
    def _equal(self) -> list[float]:
        return [1 / len(self.values) for _ in self.values]

    def __attrs_post_init__(self) -> None:
        if not self.values:
            raise UsageError("Discrete needs at least one value.")
        check_probabilities("Discrete", "values", len(self.values), self.probabilities)

    @cached_property
    def _labels(self) -> tuple[Any, ...] | None:
        return None if all(isinstance(value, Real) for value in self.values) else self.values

    @cached_property
    def _atoms(self) -> Atoms:  # type: ignore[override]
        numbers = self.values if self._labels is None else range(len(self.values))
        return Atoms.of(numbers, self.probabilities)


@attrs.frozen(kw_only=True)
class Constant(FiniteDistribution):
    """An input that always has the same value.

    Parameters
    ----------
    value : float
        The value. An integer stays an integer.

    Examples
    --------
    >>> from desim import Constant, MRG32k3a
    >>> Constant(value=3).sample(MRG32k3a())
    3
    """

    value: float = attrs.field(converter=_number)

    @cached_property
    def _atoms(self) -> Atoms:  # type: ignore[override]
        return Atoms.of([self.value], [1.0])

    def _from_uniforms(self, uniforms: Floats) -> NDArray[Any]:
        return np.full(uniforms.shape, self.value)


@attrs.frozen(kw_only=True)
class Bernoulli(FiniteDistribution):
    """1 with probability `p`, and otherwise 0. A variate is 1 when its uniform is below `p`.

    Parameters
    ----------
    p : float
        The probability of 1, from 0 to 1.

    Examples
    --------
    >>> from desim import Bernoulli, MRG32k3a
    >>> Bernoulli(p=0.5).sample(MRG32k3a(), 5).tolist()
    [1, 1, 1, 0, 1]
    """

    p: float = parameter("p", least=0, most=1)

    @cached_property
    def _atoms(self) -> Atoms:  # type: ignore[override]
        return Atoms.of([0, 1], [1 - self.p, self.p])

    def _from_uniforms(self, uniforms: Floats) -> Ints:
        return (uniforms < self.p).astype(np.int64)

    def _overwrite(self, uniforms: Floats) -> Floats:
        uniforms[...] = uniforms < self.p
        return uniforms


def _end(value: int) -> int:
    return integer("Each end of a DiscreteUniform", value)


@attrs.frozen(kw_only=True)
class DiscreteUniform(DiscreteDistribution):
    """The integers from `low` to `high`, both included, all equally likely.

    Parameters
    ----------
    low : int
        The lowest value.
    high : int
        The highest value, at least `low`.

    Examples
    --------
    >>> from desim import DiscreteUniform
    >>> DiscreteUniform(low=1, high=6).mean
    3.5
    """

    low: int = attrs.field(converter=_end)
    high: int = attrs.field(converter=_end)

    def __attrs_post_init__(self) -> None:
        if self.high < self.low:
            raise UsageError(f"high ({self.high}) must be at least low ({self.low}).")

    @property
    def _count(self) -> int:
        return self.high - self.low + 1

    @property
    def mean(self) -> float:
        """The mean."""
        return (self.low + self.high) / 2

    @property
    def variance(self) -> float:
        """The variance."""
        return (self._count**2 - 1) / 12

    @elementwise
    def cdf(self, x: Floats, /) -> Any:
        return np.clip((np.floor(x) - self.low + 1) / self._count, 0.0, 1.0)

    @elementwise
    def sf(self, x: Floats, /) -> Any:
        return np.clip((self.high - np.floor(x)) / self._count, 0.0, 1.0)

    @elementwise
    def logpdf(self, x: Floats, /) -> Any:
        possible = (x >= self.low) & (x <= self.high) & (x == np.floor(x))
        return np.where(possible, -math.log(self._count), -np.inf)

    @quantiles
    def ppf(self, q: Floats, /) -> Any:
        return self.low + np.maximum(np.ceil(q * self._count * (1 - 4e-16)) - 1, 0)

    def _from_uniforms(self, uniforms: Floats) -> Ints:
        return (uniforms * self._count).astype(np.int64) + self.low

    def _overwrite(self, uniforms: Floats) -> Floats:
        np.floor(np.multiply(uniforms, self._count, out=uniforms), out=uniforms)
        if self.low:
            uniforms += self.low
        return uniforms


@attrs.frozen(kw_only=True)
class Geometric(DiscreteDistribution):
    """The number of failures before the first success: 0, 1, 2, ….

    Parameters
    ----------
    p : float
        The probability that each trial succeeds, above 0 and at most 1.

    Examples
    --------
    >>> from desim import Geometric
    >>> Geometric(p=0.25).mean
    3.0
    """

    p: float = parameter("p", above=0, most=1)

    @property
    def mean(self) -> float:
        """The mean."""
        return (1 - self.p) / self.p

    @property
    def variance(self) -> float:
        """The variance."""
        return self.mean / self.p

    @property
    def _log_failure(self) -> float:
        return math.log1p(-self.p) if self.p < 1 else -math.inf

    @elementwise
    def logsf(self, x: Floats, /) -> Any:
        return np.where(x < 0, 0.0, (np.floor(x) + 1) * self._log_failure)

    @elementwise
    def cdf(self, x: Floats, /) -> Any:
        return -np.expm1(self.logsf(x))

    @elementwise
    def sf(self, x: Floats, /) -> Any:
        return np.exp(self.logsf(x))

    @elementwise
    def logpdf(self, x: Floats, /) -> Any:
        possible = (x >= 0) & (x == np.floor(x))
        return np.where(possible, math.log(self.p) + self.logsf(x - 1), -np.inf)

    def _least_with(self, log_tail: Floats) -> Any:
        return np.fmax(np.ceil(log_tail / self._log_failure * (1 - 1e-14)) - 1, 0)

    @quantiles
    def ppf(self, q: Floats, /) -> Any:
        return self._least_with(np.log1p(-q))

    @quantiles
    def isf(self, q: Floats, /) -> Any:
        return self._least_with(np.log(q))

    def _from_uniforms(self, uniforms: Floats) -> Ints:
        return (np.log1p(-uniforms) / self._log_failure).astype(np.int64)
