"""A running summary of numbers."""

import math
from collections.abc import Iterable

import numpy as np

from desim._display import html_table
from desim._errors import UsageError
from desim.stats._values import series

#: The internal interface: what other packages of desim may import.
__all__ = ["Tally"]


class Tally:
    """The count, mean, variance and extremes of numbers, in constant memory.

    `a + b` is the tally of both. A figure that needs more values than there are is NaN.

    Parameters
    ----------
    values : sequence of float, optional
        Finite numbers to start with.

    Examples
    --------
    >>> from desim.stats import Tally
    >>> waits = Tally([1, 2])
    >>> waits.add(6)
    >>> waits.n, waits.mean, waits.max
    (3, 3.0, 6.0)
    """

    __slots__ = ("_max", "_mean", "_min", "_n", "_squares")

    def __init__(self, values: Iterable[float] | None = None) -> None:
        self._n = 0
        self._mean = self._squares = 0.0
        self._min, self._max = math.inf, -math.inf
        if values is not None and len(array := series("values", values, least=0)):
            self._n, self._mean = len(array), float(array.mean())
            self._squares = float(np.sum((array - self._mean) ** 2))
            self._min, self._max = float(array.min()), float(array.max())

    def add(self, value: float) -> None:
        """Counts one more value.

        Parameters
        ----------
        value : float
            A finite number.
        """
        try:
            # Only a value outside the range so far can be infinite, NaN or no number.
            if not self._min <= value <= self._max:
                self._widen(value)
            value = float(value)
        except (TypeError, ValueError):
            raise UsageError(f"A tally takes finite numbers, not {value!r}.") from None
        self._n = n = self._n + 1
        step = value - self._mean
        self._mean = mean = self._mean + step / n
        self._squares += step * (value - mean)

    def _widen(self, value: float) -> None:
        if not math.isfinite(value):
            raise ValueError
        self._min, self._max = min(self._min, float(value)), max(self._max, float(value))

    def __add__(self, other: "Tally") -> "Tally":
        if not isinstance(other, Tally):
            return NotImplemented
        both = Tally()
        if n := self._n + other._n:
            step, share = other._mean - self._mean, other._n / n
            both._n, both._mean = n, self._mean + step * share
            both._squares = self._squares + other._squares + self._n * share * step * step
            both._min, both._max = min(self._min, other._min), max(self._max, other._max)
        return both

    @property
    def n(self) -> int:
        """The number of values."""
        return self._n

    @property
    def mean(self) -> float:
        """The sample mean."""
        return self._mean if self._n else math.nan

    @property
    def variance(self) -> float:
        """The sample variance, with divisor n - 1."""
        return self._squares / (self._n - 1) if self._n > 1 else math.nan

    @property
    def sd(self) -> float:
        """The sample standard deviation."""
        return math.sqrt(self.variance)

    @property
    def min(self) -> float:
        """The lowest value."""
        return self._min if self._n else math.nan

    @property
    def max(self) -> float:
        """The highest value."""
        return self._max if self._n else math.nan

    def _figures(self) -> dict[str, str]:
        names = ("mean", "sd", "min", "max")
        return {"n": str(self._n)} | {name: f"{getattr(self, name):.6g}" for name in names}

    def __repr__(self) -> str:
        return f"Tally({', '.join(f'{name}={text}' for name, text in self._figures().items())})"

    def _repr_html_(self) -> str:
        figures = self._figures()
        return html_table(list(figures), [list(figures.values())])
