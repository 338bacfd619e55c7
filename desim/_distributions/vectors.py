"""Distributions whose variates are arrays."""

import math
from abc import abstractmethod
from typing import Any, NoReturn

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from desim._distributions.base import Distribution
from desim._errors import UsageError, integer
from desim._streams.base import RandomStream
from desim._types import Floats, Ints


def uniform_rows(stream: RandomStream, rows: int, width: int) -> Floats:
    return np.reshape(stream.random(rows * width), (rows, width))


def is_arrangement(x: NDArray[Any], symbols: int) -> Any:
    """Whether each row holds distinct integers from 0 to `symbols` - 1."""
    in_range = ((x >= 0) & (x < symbols) & (x == np.floor(x))).all(axis=-1)
    return in_range & (np.diff(np.sort(x, axis=-1), axis=-1) != 0).all(axis=-1)


class VectorDistribution(Distribution):
    """It draws arrays, and has a density but no quantiles. `support` bounds each coordinate."""

    __slots__ = ()

    @abstractmethod
    def _rows(self, stream: RandomStream, count: int) -> NDArray[Any]:
        """`count` variates, each from the same number of uniforms."""

    def sample(self, stream: RandomStream, size: int | None = None) -> Any:
        """Draws one array, or several as the rows of one.

        Parameters
        ----------
        stream : RandomStream
            The source of the uniforms.
        size : int, optional
            The number of rows to return. Without it, the result is one variate.
        """
        if size is None:
            return self._rows(stream, 1)[0]
        return self._rows(stream, integer("size", size, least=0))

    def cdf(self, x: ArrayLike, /) -> NoReturn:
        raise UsageError(f"{self!r} draws arrays, so it has no cdf and no quantiles.")

    def ppf(self, q: ArrayLike, /) -> NoReturn:
        self.cdf(q)


def as_points(distribution: Distribution, x: ArrayLike, length: int) -> Floats:
    points = np.asarray(x, dtype=np.float64)
    if points.shape[-1:] != (length,):
        raise UsageError(
            f"{distribution!r} has variates of length {length}, not shape {points.shape}."
        )
    return points


def _shuffled(picks: list[int]) -> list[int]:
    """Fisher and Yates's shuffle, storing only the places that it disturbs."""
    moved: dict[int, int] = {}
    chosen = []
    for place, pick in enumerate(picks):
        chosen.append(moved.get(pick, pick))
        moved[pick] = moved.get(place, place)
    return chosen


def _n(n: int) -> int:
    return integer("n", n, least=1)


def _k(k: int | None) -> int | None:
    return None if k is None else integer("k", k, least=1)


@attrs.frozen(kw_only=True)
class Permutation(VectorDistribution):
    """The integers from 0 to n - 1 in a uniformly random order, as an array.

    Parameters
    ----------
    n : int
        How many integers there are.
    k : int, optional
        Keep only the first `k` of the order, which samples without replacement.

    Examples
    --------
    >>> from desim import MRG32k3a, Permutation
    >>> Permutation(n=10, k=3).sample(MRG32k3a()).tolist()
    [1, 3, 4]
    """

    n: int = attrs.field(converter=_n)
    k: int | None = attrs.field(default=None, converter=_k)

    def __attrs_post_init__(self) -> None:
        if self._length > self.n:
            raise UsageError(f"k ({self.k}) must be at most n ({self.n}).")

    @property
    def _length(self) -> int:
        return self.k or self.n

    @property
    def discrete(self) -> bool:
        return True

    def support(self) -> tuple[float, float]:
        return 0.0, self.n - 1.0

    def logpdf(self, x: ArrayLike, /) -> Any:
        possible = is_arrangement(as_points(self, x, self._length), self.n)
        log_count = np.log(self.n - np.arange(self._length)).sum()
        return np.where(possible, -log_count, -np.inf)[()]

    def _rows(self, stream: RandomStream, count: int) -> Ints:
        places = np.arange(self._length)
        offsets = uniform_rows(stream, count, self._length) * (self.n - places)
        picks = np.minimum(places + offsets.astype(np.int64), self.n - 1)
        rows = [_shuffled(row) for row in picks.tolist()]
        return np.array(rows, dtype=np.int64).reshape(picks.shape)


def _dimensions(dimensions: int) -> int:
    return integer("dimensions", dimensions, least=2)


@attrs.frozen(kw_only=True)
class Sphere(VectorDistribution):
    """A uniform point on the surface of the unit sphere: a random direction, as an array.

    Parameters
    ----------
    dimensions : int
        The number of coordinates, at least 2.

    Examples
    --------
    >>> from desim import MRG32k3a, Sphere
    >>> point = Sphere(dimensions=3).sample(MRG32k3a())
    >>> point.shape, round(float(point @ point), 9)
    ((3,), 1.0)
    """

    dimensions: int = attrs.field(converter=_dimensions)

    def support(self) -> tuple[float, float]:
        return -1.0, 1.0

    def logpdf(self, x: ArrayLike, /) -> Any:
        """The log of the density by surface area, at the point or the rows `x`."""
        radius = np.linalg.norm(as_points(self, x, self.dimensions), axis=-1)
        half = self.dimensions / 2
        log_area = math.log(2) + half * math.log(math.pi) - math.lgamma(half)
        return np.where(abs(radius - 1) < 1e-9, -log_area, -np.inf)[()]

    def _rows(self, stream: RandomStream, count: int) -> Any:
        from scipy.special import ndtri

        normals = ndtri(uniform_rows(stream, count, self.dimensions))
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)
