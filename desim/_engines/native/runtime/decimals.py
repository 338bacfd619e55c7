"""Numbers as text. The C library rounds exactly, as Python does, and gives the digits."""

from typing import Any

from desim._engines.native.layout import DIGITS, FLOAT_BIAS, TEXT_START, WORD
from desim._engines.native.runtime.intrinsics import (
    address_of,
    allocate,
    c_math,
    inline,
    length,
    load_raw,
    move_bytes,
    parse_float,
    print_float,
    shared,
    store_raw,
    truncate,
    unchecked,
)
from desim._engines.native.runtime.objects import Str

_MINUS, _POINT, _ZERO, _SPACE = map(ord, "-.0 ")
#: Below this, a scaled float is so much finer than a unit that its rounding is plain to see.
_LARGEST_SCALED, _NEAR_A_TIE = 1e12, 1e-3
#: Between these, `repr` writes a float without an exponent.
_LEAST_PLAIN, _MOST_PLAIN = 1e-4, 1e15
_FRACTION_BITS = (1 << 52) - 1


def new_text(size: int, characters: int) -> Str:
    text = unchecked(Str, allocate(address_of(Str), (TEXT_START + size + WORD - 1) // WORD, size))
    text.hash, text.selector, text.characters = 0, 0, characters
    return text


@inline
def byte_of(text: Str, place: int) -> int:
    return load_raw(address_of(text) + TEXT_START + place, 8)


@shared
def decimal(number: int, decimals: int, is_negative: bool) -> Str:
    """`number`, which is not negative, with its last digits after a point."""
    digits, rest = 1, number // 10
    while rest > 0 or digits <= decimals:
        digits, rest = digits + 1, rest // 10
    size = digits + (1 if decimals > 0 else 0) + (1 if is_negative else 0)
    text = new_text(size, size)
    start = address_of(text) + TEXT_START
    store_raw(start, 8, _MINUS)
    end = start + size
    for place in range(digits):
        if place == decimals and decimals > 0:
            end -= 1
            store_raw(end, 8, _POINT)
        end -= 1
        store_raw(end, 8, _ZERO + number % 10)
        number //= 10
    return text


def scaled_to_integer(number: float, decimals: int) -> int:
    """The magnitude times 10**decimals, rounded. -1 if it is too large or too near a tie."""
    scale = 1.0
    for _ in range(decimals):
        scale *= 10.0
    scaled = c_math("fabs", number) * scale
    nearest = c_math("rint", scaled)
    is_plain = scaled < _LARGEST_SCALED and c_math("fabs", scaled - nearest) < 0.5 - _NEAR_A_TIE
    return truncate(nearest) if is_plain else -1


def _printed(size: int, decimals: int) -> Any:
    """What the C library has written, or None if the locale has changed its point."""
    if decimals > 0 and load_raw(DIGITS + size - decimals - 1, 8) != _POINT:
        return None
    text = new_text(size, size)
    move_bytes(address_of(text) + TEXT_START, DIGITS, size)
    return text


@shared
def fixed(number: float, decimals: int) -> Any:
    """As the format ".2f" for 2, or None if Python must do it."""
    if not (c_math("fabs", number) < _MOST_PLAIN and decimals <= 15):
        return None
    scaled = scaled_to_integer(number, decimals)
    if scaled >= 0:
        return decimal(scaled, decimals, c_math("copysign", 1.0, number) < 0)
    return _printed(print_float(DIGITS, decimals, number), decimals)


@shared
def shortest(number: float) -> Any:
    """As `repr`, or None if Python must do it."""
    size = c_math("fabs", number)
    if size < _LARGEST_SCALED and size == c_math("floor", size):
        return fixed(number, 1)
    # Floats lie closer below a power of two, so there the nearest decimal may not be the answer.
    is_power_of_two = (address_of(number) - FLOAT_BIAS) & _FRACTION_BITS == 0
    if not _LEAST_PLAIN <= size < _LARGEST_SCALED or (is_power_of_two and size < 0.001):
        return None
    # A decimal of 15 digits or fewer comes back from a float unchanged, so begin at no more.
    decimals, bound = 18, 0.001
    while bound <= size * 1.000001:
        decimals, bound = decimals - 1, bound * 10.0
    while True:
        count = print_float(DIGITS, decimals, number)
        if parse_float(DIGITS) == number:
            break
        decimals += 1
    while decimals > 1 and load_raw(DIGITS + count - 1, 8) == _ZERO:
        count, decimals = count - 1, decimals - 1
    return _printed(count, decimals)


@shared
def padded(text: Str, width: int, on_left: bool, with_zeros: bool) -> Str:
    """Zeros go after a minus sign."""
    missing = width - text.characters
    if missing <= 0:
        return text
    wider = new_text(length(text) + missing, width)
    start, old = address_of(wider) + TEXT_START, address_of(text) + TEXT_START
    for place in range(length(wider)):
        store_raw(start + place, 8, _ZERO if with_zeros else _SPACE)
    move_bytes(start + missing if on_left else start, old, length(text))
    if with_zeros and byte_of(text, 0) == _MINUS:
        store_raw(start + missing, 8, _ZERO)
        store_raw(start, 8, _MINUS)
    return wider
