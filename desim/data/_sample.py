"""Recorded values as a fit sees them: in order, perhaps rounded, perhaps censored."""

from typing import NamedTuple

import numpy as np

from desim._types import Floats
from desim.data._texts import Mask

__all__ = ["Sample", "product_limit"]

#: Values on a grid miss it by floating-point error, or by the few decimals that a file kept.
EXACT, WRITTEN = 1e-6, 0.02


def rounding_step(values: Floats) -> float:
    """The spacing of the grid on which tied values lie, in any unit and at any offset; or 0."""
    ordered = np.sort(values)
    noise = 1e-9 * np.abs(ordered).max()
    distinct = ordered[np.append(True, np.diff(ordered) > noise)]
    gaps = np.diff(distinct)
    if not len(gaps) or (len(distinct) == len(ordered) and ordered[0] != 0):
        return 0.0
    trials = [(gaps.min() / parts, EXACT) for parts in range(1, 101)]
    if len(distinct) >= 8:
        trials.insert(1, (gaps[gaps < 1.5 * gaps.min()].mean(), WRITTEN))
    for guess, tolerance in trials:
        places = np.append(0, np.cumsum(np.round(gaps / guess)))
        step = (distinct[-1] - distinct[0]) / places[-1]
        if np.abs((distinct - distinct[0]) / step - places).max() < tolerance:
            return float(step)
    return 0.0


def are_rounded_zeros(values: Floats, step: float) -> bool:
    """Whether rounding explains the zeros: they are not far more than the next values suggest."""
    if not step:
        return False
    zeros, ones, twos = (np.sum(np.round(values / step) == k) for k in range(3))
    # A density like x^-0.7 near 0 has 2.6 zeros for each one; on a coarse grid it falls faster.
    expected = 3 * (ones + 1) * max(1.0, ones / (twos + 1) / 2)
    return bool(zeros <= expected + 3 * np.sqrt(expected) * (ones > 0) and zeros < len(values))


def product_limit(censored: Mask) -> tuple[Floats, Floats]:
    """The Kaplan–Meier cdf before and after each of the ordered values, along the last axis."""
    at_risk = np.arange(censored.shape[-1], 0, -1)
    after = 1 - np.cumprod(1 - ~censored / at_risk, axis=-1)
    return np.concatenate([np.zeros_like(after[..., :1]), after[..., :-1]], axis=-1), after


class Sample(NamedTuple):
    values: Floats
    #: Where a value is only a lower bound.
    censored: Mask
    #: The values were rounded to this.
    step: float = 0.0

    @classmethod
    def of(cls, values: Floats, censored: Mask, step: float) -> "Sample":
        """In order. Rounding hides the order among ties, so censored ones are spread evenly."""
        cells = np.round((values - values.min()) / step) if step else values
        order = np.lexsort((censored, cells))
        values, censored, cells = values[order], censored[order], cells[order]
        if step and censored.any():
            group = np.cumsum(np.append(0, (np.diff(cells) != 0) | (censored[1:] != censored[:-1])))
            rank = np.arange(len(values)) - np.searchsorted(group, group)
            order = np.lexsort(((rank + 0.5) / np.bincount(group)[group], cells))
            values, censored = values[order], censored[order]
        return cls(values, censored, step)

    @property
    def inside(self) -> Floats:
        """The values, with each rounded 0 at the middle of the times that round to it."""
        return np.where(self.values == 0, self.step / 4, self.values)
