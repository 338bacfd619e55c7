"""SciPy's distributions as `Distribution`s: the classic kind, and its current random variables."""

import math
import sys
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from desim._distributions.base import Distribution, elementwise, quantiles
from desim._distributions.discrete import Atoms, FiniteDistribution
from desim._distributions.mixing import MixedDistribution, MixtureSolver
from desim._errors import UsageError
from desim._types import Floats


def _is_family(value: object) -> bool:
    stats = sys.modules.get("scipy.stats")  # Unless the user has loaded it, nothing is SciPy's.
    return stats is not None and isinstance(value, stats.rv_continuous | stats.rv_discrete)


def _is_complete_family(value: Any) -> bool:
    """True of `rv_histogram(...)`, and false of `scipy.stats.norm`, whose call was forgotten."""
    return (
        _is_family(value)
        and not value.numargs
        and type(value) is not type(getattr(sys.modules["scipy.stats"], str(value.name), None))
    )


def _is_random_variable(value: object) -> bool:
    """SciPy gives these no public base class."""
    return hasattr(type(value), "iccdf") and any(
        base.__module__.startswith("scipy.stats") for base in type(value).__mro__
    )


def is_classic_distribution(value: object) -> bool:
    """Whether `value` is a `Distribution` or a frozen SciPy one, as inputs were in release 1.0."""
    is_frozen = _is_family(getattr(value, "dist", None)) and hasattr(value, "kwds")
    return is_frozen or isinstance(value, Distribution)


def is_distribution(value: object) -> bool:
    """Whether `as_distribution` knows values of this kind."""
    return (
        is_classic_distribution(value) or _is_random_variable(value) or _is_complete_family(value)
    )


def as_distribution(value: Any, name: str = "The distribution") -> Distribution:
    if isinstance(value, Distribution):
        return value
    if _is_random_variable(value):
        return SciPyMixture(value) if hasattr(value, "components") else SciPyVariable(value)
    if is_distribution(value):
        is_table = hasattr(getattr(value, "dist", value), "xk")
        return SciPyTable(value) if is_table else SciPyDistribution(value)
    raise UsageError(
        f"{name} must be a desim distribution, or a frozen scipy.stats one of single numbers, such "
        f"as Exponential(rate=2) or scipy.stats.expon(scale=0.5), not {value!r}."
    )


def as_given(distribution: Distribution) -> Any:
    """What `as_distribution` made it from."""
    return distribution.frozen if isinstance(distribution, FromSciPy) else distribution


@attrs.frozen(repr=False, eq=False)
class FromSciPy(Distribution):
    #: SciPy's own object.
    frozen: Any

    def __attrs_post_init__(self) -> None:
        low, high = self.frozen.support()
        listed = any(np.ndim(value) for value in self._parameters().values())
        if np.ndim(low) or (listed and np.ndim(self.frozen.cdf(0))):  # poisson_binom takes a list.
            raise UsageError(f"{self!r} has array parameters; an input needs single numbers.")
        if math.isnan(low) or math.isnan(high):
            raise UsageError(f"{self!r} has a parameter that is out of range or NaN.")

    def __repr__(self) -> str:
        return f"<SciPy's {' '.join(str(self.frozen).split())}>"

    def support(self) -> tuple[float, float]:
        low, high = self.frozen.support()
        return float(low), float(high)


@attrs.frozen(repr=False, eq=False)
class SciPyDistribution(FromSciPy):
    """An `rv_continuous` or an `rv_discrete`: frozen, or one that needs no parameters."""

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value}" for name, value in self._parameters().items())
        if self.family.name == "Distribution":  # SciPy's name for one that was given none.
            return f"<{type(self.family).__name__}({arguments})>"
        return f"scipy.stats.{self.family.name}({arguments})"

    @property
    def family(self) -> Any:
        return getattr(self.frozen, "dist", self.frozen)

    @property
    def discrete(self) -> bool:
        return hasattr(self.family, "pmf")

    @property
    def mean(self) -> float:
        """The mean."""
        return float(self.frozen.mean())

    @property
    def variance(self) -> float:
        """The variance."""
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
            if self.discrete:
                return self.frozen.logpmf(x)
            density = self.frozen.logpdf(x)
            if hasattr(self.family, "_histogram"):
                # A variate may be rounded onto the upper edge of its bin, which SciPy leaves out.
                below = self.frozen.logpdf(np.nextafter(np.asarray(x, np.float64), -np.inf))
                return np.where(density > -np.inf, density, below)[()]
            return density

    def _from_uniforms(self, uniforms: Floats) -> NDArray[Any]:
        variates = np.asarray(self.frozen.ppf(uniforms), dtype=np.float64)
        on_integers = self.discrete and not self._parameters().get("loc", 0) % 1
        return variates.astype(np.int64) if on_integers else variates

    @property
    def _shape_names(self) -> list[str]:
        return list((self.family.shapes or "").replace(",", " ").split())

    def _parameters(self) -> dict[str, float]:
        if self.frozen is self.family:
            return {}
        names = [*self._shape_names, "loc", "scale"]
        return dict(zip(names, self.frozen.args, strict=False)) | dict(self.frozen.kwds)

    def _parameter_names(self) -> list[str]:
        return [*self._shape_names, "loc", *([] if self.discrete else ["scale"])]

    def _parameter(self, name: str) -> float:
        return ({"loc": 0.0, "scale": 1.0} | self._parameters())[name]

    def _with(self, **changes: Any) -> Distribution:
        return as_distribution(self.family(**self._parameters() | changes))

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
        tail = np.asarray(self.family._sf(np.array([(x - loc) / scale]), *shapes)).item()
        return -math.log(tail) if tail > 0 else math.inf

    def _inverse_hazard(self, hazard: float) -> float:
        loc, scale, shapes, low, high = self._standard
        if not 0 < hazard < 700:
            return low if hazard <= 0 else high
        if hazard < 0.5:
            standard = self.family._ppf(np.array([-math.expm1(-hazard)]), *shapes)
        else:
            standard = self.family._isf(np.array([math.exp(-hazard)]), *shapes)
        return loc + scale * float(np.asarray(standard).item())


@attrs.frozen(repr=False, eq=False)
class SciPyTable(FiniteDistribution, SciPyDistribution):
    """`rv_discrete(values=...)`, whose own methods lose small tails and are slow."""

    @cached_property
    def _atoms(self) -> Atoms:  # type: ignore[override]
        values = self.family.xk + self._parameter("loc")
        return Atoms.of(values if np.any(values % 1) else values.astype(np.int64), self.family.pk)


@attrs.frozen(repr=False, eq=False)
class SciPyVariable(FromSciPy):
    """A random variable, such as `scipy.stats.Normal(mu=1, sigma=2)` or a transformation of one."""

    @cached_property
    def discrete(self) -> bool:
        return any(base.__name__ == "DiscreteDistribution" for base in type(self.frozen).__mro__)

    @property
    def mean(self) -> float:
        """The mean."""
        return float(self.frozen.mean())

    @property
    def variance(self) -> float:
        """The variance."""
        return float(self.frozen.variance())

    def _stepped(self, x: Floats) -> Floats:
        """SciPy's functions of a discrete variable interpolate between its integers."""
        return np.floor(x) if self.discrete else x

    @elementwise
    def cdf(self, x: Floats, /) -> Any:
        return self.frozen.cdf(self._stepped(x))

    @elementwise
    def sf(self, x: Floats, /) -> Any:
        return self.frozen.ccdf(self._stepped(x))

    @elementwise
    def logsf(self, x: Floats, /) -> Any:
        return self.frozen.logccdf(self._stepped(x))

    @elementwise
    def logpdf(self, x: Floats, /) -> Any:
        return self.frozen.logpmf(x) if self.discrete else self.frozen.logpdf(x)

    @quantiles
    def ppf(self, q: Floats, /) -> Any:
        return _inverted(self.frozen.icdf, q)

    @quantiles
    def isf(self, q: Floats, /) -> Any:
        return _inverted(self.frozen.iccdf, q)

    def _from_uniforms(self, uniforms: Floats) -> NDArray[Any]:
        return np.asarray(self.ppf(uniforms), np.int64 if self.discrete else np.float64)

    def _parameters(self) -> dict[str, float]:
        if hasattr(self.frozen, "_dist"):  # A transformation cannot be made again from numbers.
            return {}
        given = getattr(self.frozen, "_original_parameters", {})
        numbers = {name: np.asarray(value).tolist() for name, value in given.items()}
        counts = [n for n, x in numbers.items() if self.discrete and not np.ndim(x) and x % 1 == 0]
        return numbers | {name: int(numbers[name]) for name in counts}

    def _with(self, **changes: Any) -> Distribution:
        return SciPyVariable(type(self.frozen)(**self._parameters() | changes))


def _inverted(inverse: Any, q: Floats) -> Any:
    try:
        return inverse(q)
    except TypeError:  # SciPy 1.17 fails so when it works out one far tail from the other.
        return inverse(q, method="inversion")


@attrs.frozen(repr=False, eq=False)
class SciPyMixture(MixedDistribution, FromSciPy):
    """`scipy.stats.Mixture`, whose own quantiles are too slow to draw from."""

    @cached_property
    def components(self) -> tuple[Distribution, ...]:  # type: ignore[override]
        return tuple(map(as_distribution, self.frozen.components))

    @cached_property
    def probabilities(self) -> tuple[float, ...]:  # type: ignore[override]
        return tuple(self.frozen.weights.tolist())

    @cached_property
    def _solver(self) -> MixtureSolver:
        return MixtureSolver(self._parts)
