"""MRG32k3a in bulk: many states stepped side by side in doubles, which vectorises exactly."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from desim._jit import jit
from desim._streams.jumps import (
    A12,
    A13,
    A21,
    A23,
    M1,
    M2,
    NORM,
    SUBSTREAM,
    State,
    doubling,
    jump_matrix,
)
from desim._types import Floats, Ints

_LANES = 32
_TILE = 8
#: The work array holds a tile's history of x, then of y, then its uniforms, each lane by lane.
_Y, _U = (_TILE + 3) * _LANES, 2 * (_TILE + 3) * _LANES
_ROW = 264  # Not a power of two, so that the lanes write to different cache sets.


@jit
def _fill(states: Floats, out: Floats) -> None:
    rows, width = out.shape
    work = np.zeros(_U + _TILE * _LANES)
    for first in range(0, rows, _LANES):
        lanes = min(_LANES, rows - first)
        for lane in range(lanes):
            for word in range(3):
                work[word * _LANES + lane] = states[first + lane, word]
                work[_Y + word * _LANES + lane] = states[first + lane, 3 + word]
        for start in range(0, width, _TILE):
            steps = min(_TILE, width - start)
            for i in range(steps * _LANES):
                x = A12 * work[i + _LANES] - A13 * work[i]
                x -= np.rint(x * (1.0 / M1)) * M1
                x += M1 if x < 0.0 else 0.0
                y = A21 * work[_Y + i + 2 * _LANES] - A23 * work[_Y + i]
                y -= np.rint(y * (1.0 / M2)) * M2
                y += M2 if y < 0.0 else 0.0
                work[i + 3 * _LANES], work[_Y + i + 3 * _LANES] = x, y
                work[_U + i] = (x - y + (M1 if x <= y else 0.0)) * NORM
            # Unsigned indices spare Numba's test for negative ones, and a fixed count unrolls.
            for lane in range(lanes):
                row, column = np.uint64(first + lane), np.uint64(_U + lane)
                for step in range(_TILE):
                    if step < steps:
                        out[row, np.uint64(start + step)] = work[column + np.uint64(step * _LANES)]
            for i in range(3 * _LANES):
                latest = np.uint64(i + steps * _LANES)
                work[i], work[_Y + i] = work[latest], work[np.uint64(_Y) + latest]
        for lane in range(lanes):
            for word in range(3):
                states[first + lane, word] = work[word * _LANES + lane]
                states[first + lane, 3 + word] = work[_Y + word * _LANES + lane]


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


@jit
def _jump_to(doublings: NDArray[np.uint64], start: Floats, indices: Ints, states: Floats) -> None:
    """Each gap between two indices is crossed by the doublings that add up to it."""
    m1, m2 = np.uint64(M1), np.uint64(M2)
    state, moved, reached = start.astype(np.uint64), np.empty(6, np.uint64), 0
    for row in range(len(indices)):
        if indices[row] < reached:
            state, reached = start.astype(np.uint64), 0
        gap, reached, power = indices[row] - reached, indices[row], 0
        while gap:
            if gap & 1:
                for word in range(3):
                    x = y = np.uint64(0)
                    for column in range(3):
                        x += doublings[power, word, column] * state[column] % m1
                        y += doublings[power, 3 + word, column] * state[3 + column] % m2
                    moved[word], moved[3 + word] = x % m1, y % m2
                for word in range(6):
                    state[word] = moved[word]
            gap, power = gap >> 1, power + 1
        for word in range(6):
            states[row, word] = np.int64(state[word])


@cache
def _substream_doublings() -> NDArray[np.uint64]:
    first = SUBSTREAM.bit_length() - 1
    return np.array([doubling(first + power) for power in range(63)], dtype=np.uint64)


def substreams(start: Floats, indices: Ints) -> Floats:
    """The states at which these substreams begin, counted from `start`."""
    states = np.empty((len(indices), 6))
    _jump_to(_substream_doublings(), start, indices, states)
    return states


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
    if len(states) >= 16 or width < 2 * _ROW:
        _fill(states, out)
        return out
    pieces = width // _ROW
    for state, row in zip(states, out, strict=True):
        starts = spaced(state, _ROW, pieces + 1)
        _fill(starts[:pieces], row[: pieces * _ROW].reshape(pieces, _ROW))
        _fill(starts[pieces:], row[pieces * _ROW :].reshape(1, -1))
        state[:] = starts[pieces]
    return out
