"""Scalar formulas for piecewise-constant rates, which both engines use.

`p` holds the number of pieces n, the period (0 for none), n + 1 times, the n + 1 integrals of
the rate up to those times, and n rates.
"""

import math
from collections.abc import Sequence


def piece(value: float, p: Sequence[float], offset: int) -> int:
    """The last of the n pieces whose start, in the column at `offset`, is at most `value`."""
    low, high = 0, int(p[0])
    while high - low > 1:
        middle = (low + high) // 2
        if p[offset + middle] <= value:
            low = middle
        else:
            high = middle
    return low


def integral(time: float, p: Sequence[float]) -> float:
    n, before = int(p[0]), 0.0
    if p[1] > 0.0:
        if time == math.inf:
            return math.inf if p[2 * n + 3] > 0.0 else 0.0
        cycles = math.floor(time / p[1])
        time, before = time - cycles * p[1], cycles * p[2 * n + 3]
    if time >= p[n + 2]:
        return before + p[2 * n + 3]
    i = piece(time, p, 2)
    return before + p[n + 3 + i] + p[2 * n + 4 + i] * max(0.0, time - p[2 + i])


def inverse(area: float, p: Sequence[float]) -> float:
    n, before = int(p[0]), 0.0
    total = p[2 * n + 3]
    if p[1] > 0.0 and total > 0.0 and area < math.inf:
        cycles = math.floor(area / total)
        area = min(max(0.0, area - cycles * total), total * (1.0 - 2e-16))
        before = cycles * p[1]
    if area >= total:
        return math.inf
    i = piece(area, p, n + 3)
    return before + p[2 + i] + (area - p[n + 3 + i]) / p[2 * n + 4 + i]


def rate(time: float, p: Sequence[float]) -> float:
    n = int(p[0])
    if p[1] > 0.0 and time < math.inf:
        time -= math.floor(time / p[1]) * p[1]
    return p[2 * n + 4 + piece(time, p, 2)] if p[2] <= time < p[n + 2] else 0.0
