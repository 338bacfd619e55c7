"""MRG32k3a's constants, its seeding, and jump-ahead in exact integers."""

from functools import cache, lru_cache
from hashlib import sha512
from typing import TypeAlias

M1, M2 = 4294967087, 4294944443
A12, A13, A21, A23 = 1403580, 810728, 527612, 1370589
NORM = 2.328306549295727688e-10
STREAM, SUBSTREAM = 2**127, 2**76
PERIOD = (M1**3 - 1) * (M2**3 - 1) // 2

State: TypeAlias = tuple[int, ...]
Matrix: TypeAlias = tuple[tuple[int, ...], ...]

_ONE_STEP: Matrix = (
    *((0, 1, 0), (0, 0, 1), (M1 - A13, A12, 0)),
    *((0, 1, 0), (0, 0, 1), (M2 - A23, 0, A21)),
)


def apply(matrix: Matrix, state: State) -> State:
    """Multiply each half of `state` by its half of the 6 by 3 `matrix`."""
    x0, x1, x2, y0, y1, y2 = state
    return (
        *[(a * x0 + b * x1 + c * x2) % M1 for a, b, c in matrix[:3]],
        *[(a * y0 + b * y1 + c * y2) % M2 for a, b, c in matrix[3:]],
    )


@cache
def doubling(exponent: int) -> Matrix:
    """The matrix that jumps 2**exponent steps."""
    if exponent == 0:
        return _ONE_STEP
    half = doubling(exponent - 1)
    return tuple(zip(*[apply(half, column) for column in zip(*half, strict=True)], strict=True))


def advance(state: State, steps: int) -> State:
    steps %= PERIOD
    while steps:
        exponent = steps.bit_length() - 1
        state = apply(doubling(exponent), state)
        steps -= 1 << exponent
    return state


@cache
def jump_matrix(steps: int) -> Matrix:
    units = ((1, 0, 0, 1, 0, 0), (0, 1, 0, 0, 1, 0), (0, 0, 1, 0, 0, 1))
    return tuple(zip(*[advance(unit, steps) for unit in units], strict=True))


@lru_cache(maxsize=4096)
def stream_start(seed: int, stream: int) -> State:
    if stream:
        return advance(stream_start(seed, 0), stream * STREAM)
    if seed == 0:
        return (12345,) * 6
    # Hashed, because the recurrence is linear: related starts would give related sequences.
    digest = sha512(f"{seed:x}".encode()).digest()
    return tuple(
        1 + int.from_bytes(digest[8 * i : 8 * i + 8], "big") % ((M1 if i < 3 else M2) - 1)
        for i in range(6)
    )


def derived_seed(seed: int, *purpose: object) -> int:
    """A seed for side work, such as tuning, whose streams are not those of `seed`."""
    digest = sha512(repr((f"{seed:x}", *map(str, purpose))).encode()).digest()
    return 2**64 + int.from_bytes(digest[:8], "big")
