"""MRG32k3a in bulk: many states stepped side by side in doubles, which vectorises exactly."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from desim._jit import jit
from desim._streams.jumps import A12, A13, A21, A23, M1, M2, NORM, State, jump_matrix
from desim._types import Floats

_LANES = 32
_TILE = 8
_ROW = 264  # Not a power of two, so that the lanes write to different cache sets.


@jit
def _fill(states: Floats, out: Floats) -> None:
    rows, width = out.shape
    work = np.empty((6 + _TILE) * _LANES)
    for first in range(0, rows, _LANES):
        lanes = min(_LANES, rows - first)
        for lane in range(lanes):
            for word in range(6):
                work[word * _LANES + lane] = states[first + lane, word]
        for start in range(0, width, _TILE):
            steps = min(_TILE, width - start)
            for step in range(steps):
                for lane in range(lanes):
                    x1, y2 = work[_LANES + lane], work[5 * _LANES + lane]
                    x = A12 * x1 - A13 * work[lane]
                    x -= np.rint(x * (1.0 / M1)) * M1
                    x += M1 if x < 0.0 else 0.0
                    y = A21 * y2 - A23 * work[3 * _LANES + lane]
                    y -= np.rint(y * (1.0 / M2)) * M2
                    y += M2 if y < 0.0 else 0.0
                    work[lane] = x1
                    work[_LANES + lane] = work[2 * _LANES + lane]
                    work[2 * _LANES + lane] = x
                    work[3 * _LANES + lane] = work[4 * _LANES + lane]
                    work[4 * _LANES + lane] = y2
                    work[5 * _LANES + lane] = y
                    work[np.uint64((6 + step) * _LANES + lane)] = (
                        x - y + (M1 if x <= y else 0.0)
                    ) * NORM
            for lane in range(lanes):
                row = np.uint64(first + lane)
                for step in range(steps):
                    out[row, np.uint64(start + step)] = work[np.uint64((6 + step) * _LANES + lane)]
        for lane in range(lanes):
            for word in range(6):
                states[first + lane, word] = work[word * _LANES + lane]


@jit
def _jump_along(matrix: NDArray[np.uint64], states: Floats) -> None:
    m1, m2 = np.uint64(M1), np.uint64(M2)
    for row in range(1, len(states)):
        for word in range(3):
            x = y = np.uint64(0)
            for column in range(3):
                x += matrix[word, column] * np.uint64(np.int64(states[row - 1, column])) % m1
                y += (
                    matrix[3 + word, column] * np.uint64(np.int64(states[row - 1, 3 + column])) % m2
                )
            states[row, word] = np.int64(x % m1)
            states[row, 3 + word] = np.int64(y % m2)


@cache
def _matrix(steps: int) -> NDArray[np.uint64]:
    return np.array(jump_matrix(steps), dtype=np.uint64)


def spaced(state: State | Floats, steps: int, count: int) -> Floats:
    """`count` states, one a row, that start at `state` and lie `steps` apart."""
    states = np.empty((count, 6))
    states[0] = state
    _jump_along(_matrix(steps), states)
    return states


def uniforms(states: Floats, width: int) -> Floats:
    """The next `width` uniforms of each state, one row each. The states move on."""
    out = np.empty((len(states), width))
    if len(states) >= 8 or width < 4 * _ROW:
        _fill(states, out)
        return out
    pieces = width // _ROW
    for state, row in zip(states, out, strict=True):
        starts = spaced(state, _ROW, pieces + 1)
        _fill(starts[:pieces], row[: pieces * _ROW].reshape(pieces, _ROW))
        _fill(starts[pieces:], row[pieces * _ROW :].reshape(1, -1))
        state[:] = starts[pieces]
    return out
