"""Fast inversion of a smooth distribution whose exact quantile function is slow."""

from collections.abc import Callable

import numpy as np

from desim._jit import jit
from desim._types import Floats, Ints

_OCTAVES, _CELL_BITS, _TERMS = 32, 3, 10
_CELLS = _OCTAVES << _CELL_BITS
_SHIFT = 52 - _CELL_BITS
_FIRST = (1022 - _OCTAVES) << _CELL_BITS
_TOLERANCE = 1e-12


@jit
def _evaluate(table: Floats, uniforms: Floats, tails: Ints, out: Floats) -> int:
    missed = 0
    for i in range(len(out)):
        # The leading bits of the tail probability, as a double, name its cell.
        cell = (tails[i] >> _SHIFT) - _FIRST
        if not 0 <= cell < _CELLS:
            out[i] = np.nan
            missed += 1
            continue
        row = cell + _CELLS * (uniforms[i] > 0.5)
        position = (tails[i] & ((1 << _SHIFT) - 1)) * 2.0 ** (1 - _SHIFT) - 1.0
        value = 0.0
        for term in range(_TERMS):
            value = value * position + table[row, term]
        out[i] = value
    return missed


class QuantileTable:
    """Polynomials on cells that shrink towards both tails, or the exact function if they err."""

    def __init__(self, ppf: Callable[[Floats], Floats], isf: Callable[[Floats], Floats]) -> None:
        self._ppf = ppf
        edges = ((_FIRST + np.arange(_CELLS + 1, dtype=np.int64)) << _SHIFT).view(np.float64)

        def exact(positions: Floats) -> Floats:
            tails = edges[:-1, None] + np.diff(edges)[:, None] * (positions + 1) / 2
            return np.concatenate([ppf(tails), isf(tails)])

        nodes = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
        self._table = np.ascontiguousarray(np.linalg.solve(np.vander(nodes), exact(nodes).T).T)
        probes = np.array([-1.0, 0.0, 1.0])
        fitted = self._table @ np.vander(probes, _TERMS).T
        self._accurate = np.allclose(fitted, exact(probes), rtol=_TOLERANCE, atol=0.0)

    def __call__(self, uniforms: Floats) -> Floats:
        if not self._accurate:
            return self._ppf(uniforms)
        flat = uniforms.ravel()
        out = np.empty(len(flat))
        if _evaluate(self._table, flat, np.minimum(flat, 1.0 - flat).view(np.int64), out):
            missed = np.isnan(out)
            out[missed] = self._ppf(flat[missed])
        return out.reshape(uniforms.shape)
