"""Families of bit vectors, of choices and of arrangements."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desim._distributions.vectors import uniform_rows
from desim._elite import refit
from desim._errors import UsageError
from desim._streams.base import RandomStream
from desim._types import Floats, Ints
from desim.mcmc._mallows import MallowsHamming, fit_frequencies
from desim.optimize._family import NEARLY_CERTAIN, FrequencyFamily, frequencies, space_size


class BernoulliFamily(FrequencyFamily):
    """Vectors of `length` independent bits. Bit i is 1 with chance `probabilities[i]`."""

    def __init__(self, *, length: int) -> None:
        self.probabilities = np.full(space_size("length", length), 0.5)

    @property
    def collapsed(self) -> bool:
        return bool(np.maximum(self.probabilities, 1 - self.probabilities).min() > NEARLY_CERTAIN)

    def sample(self, stream: RandomStream, size: int) -> Ints:
        return (uniform_rows(stream, size, self.variables) < self.probabilities).astype(np.int64)

    def _fitted(self, elite: NDArray[Any]) -> Floats:
        return refit(elite)


class CategoricalFamily(FrequencyFamily):
    """Vectors of `length` independent symbols, each from 0 to `symbols` - 1.

    `symbols` may instead list a count for each place. Place i holds symbol j with chance
    `probabilities[i, j]`.
    """

    def __init__(self, *, length: int, symbols: int | Iterable[int]) -> None:
        length = space_size("length", length)
        each = symbols if isinstance(symbols, Iterable) else [symbols] * length
        counts = np.array([[space_size("symbols", count)] for count in each])
        if len(counts) != length:
            raise UsageError(f"symbols lists {len(counts)} counts, but length is {length}.")
        self.probabilities = (np.arange(counts.max()) < counts) / counts

    def sample(self, stream: RandomStream, size: int) -> Ints:
        cumulative = np.cumsum(self.probabilities, axis=1)
        targets = uniform_rows(stream, size, self.variables) * cumulative[:, -1]
        places = zip(cumulative, targets.T, strict=True)
        return np.column_stack([np.searchsorted(*place) for place in places])

    def _fitted(self, elite: NDArray[Any]) -> Floats:
        return frequencies(elite, self.probabilities.shape[1])


class MallowsFamily(FrequencyFamily):
    """Arrangements of `length` distinct symbols from 0 to `symbols` - 1 (by default, `length`).

    `probabilities[i, j]` is the smoothed frequency of symbol j at place i, and candidates come
    from `law`, the Mallows–Hamming distribution that fits those frequencies best.
    """

    def __init__(self, *, length: int, symbols: int | None = None) -> None:
        length = space_size("length", length)
        symbols = length if symbols is None else space_size("symbols", symbols)
        if symbols < length:
            raise UsageError(
                f"The search space is empty: {length} places cannot be filled from {symbols} "
                f"symbols without a repeat."
            )
        self.probabilities = np.full((length, symbols), 1 / symbols)

    @property
    def law(self) -> MallowsHamming:
        return fit_frequencies(MallowsHamming, self.probabilities)

    def sample(self, stream: RandomStream, size: int) -> Ints:
        return np.asarray(self.law.sample(stream, size))

    def _fitted(self, elite: NDArray[Any]) -> Floats:
        return frequencies(elite, self.probabilities.shape[1])
