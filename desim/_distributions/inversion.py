"""Numerical inversion of a distribution function that has no quantile function in closed form."""

from collections.abc import Callable

import numpy as np

from desim._types import Floats

#: The secant method needs about five steps. A search that takes more than this many bisects.
_SECANT_STEPS = 12
_SAME_LEVEL, _SAME_PLACE = 8e-16, 1e-14


class Inverse:
    """Finds the least x at which a non-decreasing function reaches each of some levels.

    `nodes` are sorted, span the support, and give each search its first bracket. Each search ends
    by itself, so that no result depends on the others in its array.
    """

    def __init__(
        self, function: Callable[[Floats], Floats], nodes: Floats, *, steps: bool, integers: bool
    ) -> None:
        """With `steps` the function only jumps, and with `integers` it does so at integers."""
        self._function, self._nodes = function, nodes
        self._levels = np.maximum.accumulate(function(nodes))
        self._secant_steps, self._integers = 0 if steps else _SECANT_STEPS, integers

    def __call__(self, levels: Floats) -> Floats:
        shape, levels = levels.shape, levels.ravel()
        upper = np.minimum(np.searchsorted(self._levels, levels), len(self._nodes) - 1)
        lower = np.maximum(upper - 1, 0)
        found, left = self._nodes[upper], np.arange(len(levels))
        low, high = self._nodes[lower], self._nodes[upper]
        # The latest two points, and by how much the function exceeds the level at each.
        x0, x1, y0, y1 = low, high, self._levels[lower] - levels, self._levels[upper] - levels
        step = 0
        while len(left):
            middle = self._middle(low, high)
            x, going = middle, (low < middle) & (middle < high)
            found[left] = high
            if step < self._secant_steps:
                move = y1 / (y1 - y0) * (x1 - x0)
                close = abs(y1) <= _SAME_LEVEL * abs(levels)
                close |= (abs(move) < _SAME_PLACE * abs(x1)) & (step > 1)
                close &= going & np.isfinite(x1)
                found[left[close]], going = x1[close], going & ~close
                x = np.where((low < x1 - move) & (x1 - move < high), x1 - move, middle)
            if not going.all():
                left, levels, low, high, x, x1, y1 = (
                    each[going] for each in (left, levels, low, high, x, x1, y1)
                )
                if not len(left):
                    break
            x0, y0, x1, y1 = x1, y1, x, self._function(x) - levels
            low, high = np.where(y1 < 0, x, low), np.where(y1 < 0, high, x)
            step += 1
        return found.reshape(shape)

    def _middle(self, low: Floats, high: Floats) -> Floats:
        """Halfway, or twice as far out where one end is infinite."""
        middle = low / 2 + high / 2
        if not np.isfinite(middle).all():
            middle = np.where(high == np.inf, low + abs(low) + 1, middle)
            middle = np.where(low == -np.inf, high - abs(high) - 1, middle)
        return np.floor(middle) if self._integers else middle
