"""Inversion of a finite distribution in constant time."""

import numpy as np

from desim._jit import jit
from desim._types import Floats, Ints


@jit
def _search(cumulative: Floats, starts: Ints, uniforms: Floats, out: Ints) -> None:
    cells = len(starts) - 1
    for i in range(len(out)):
        index = starts[min(cells, max(0, int(uniforms[i] * cells)))]
        while index < len(cumulative) - 1 and cumulative[index] < uniforms[i]:
            index += 1
        out[i] = index


class IndexTable:
    """Finds the first index whose cumulative probability reaches u, from one cell per value."""

    def __init__(self, cumulative: Floats) -> None:
        self.cumulative = cumulative
        cells = len(cumulative)
        # Each edge is lowered a little, so that rounding never starts a search too late.
        edges = np.arange(cells + 1) / cells * (1 - 1e-12)
        self._starts = np.minimum(np.searchsorted(cumulative, edges), cells - 1).astype(np.int64)

    def __call__(self, uniforms: Floats) -> Ints:
        out = np.empty(uniforms.size, dtype=np.int64)
        _search(self.cumulative, self._starts, uniforms.ravel(), out)
        return out.reshape(uniforms.shape)
