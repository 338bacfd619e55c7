"""Areas under a density that is known only as a function."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from desim._errors import UsageError
from desim._types import Floats


class Areas:
    """Integrates `density` over the cells between `edges` once, and part of a cell on demand."""

    def __init__(self, density: Callable[[float], float], edges: Floats) -> None:
        self._density, self._edges = density, edges
        cells, errors = np.transpose([self._integral(*cell) for cell in pairwise(edges)])
        self._before = np.concatenate([[0.0], np.cumsum(cells)])
        self._after = np.concatenate([np.cumsum(cells[::-1])[::-1], [0.0]])
        self.total = float(self._before[-1])
        if not self.total > 0:
            raise UsageError("The density is 0 wherever the hat was seen to draw.")
        if errors.sum() > 1e-6 * self.total:
            raise UsageError("The density is too rough to be integrated to six digits.")

    def _integral(self, start: float, end: float) -> tuple[float, float]:
        from scipy.integrate import quad

        if start >= end:
            return 0.0, 0.0
        area, error, *_ = quad(self._density, start, end, epsabs=0, epsrel=1e-10, full_output=1)
        return area, error

    def _cell(self, x: float) -> int:
        return int(np.searchsorted(self._edges[1:-1], x, side="right"))

    def share_below(self, x: float) -> float:
        if not x < self._edges[-1]:
            return 1.0
        cell = self._cell(x)
        area = self._before[cell] + self._integral(self._edges[cell], x)[0]
        return min(1.0, float(area / self.total))

    def share_above(self, x: float) -> float:
        if not x > self._edges[0]:
            return 1.0
        cell = self._cell(x)
        area = self._after[cell + 1] + self._integral(x, self._edges[cell + 1])[0]
        return min(1.0, float(area / self.total))

    def quantile(self, below: float, above: float) -> float:
        """The point with these shares of the area on either side."""
        from scipy.optimize import brentq

        def excess(x: float) -> float:
            return self.share_below(x) - below if below < above else above - self.share_above(x)

        if below == 0 or above == 0:
            return float(self._edges[0 if below == 0 else -1])
        edges = self._edges[np.isfinite(self._edges)]
        if excess(edges[0]) >= 0 or excess(edges[-1]) <= 0:
            return float(edges[0 if below < above else -1])
        return float(brentq(excess, edges[0], edges[-1], xtol=1e-300, maxiter=2000))
