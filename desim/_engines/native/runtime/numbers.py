"""Arithmetic on integers and floats, exactly as Python does it."""

from typing import Any

from desim._engines.native.layout import (
    ADD,
    AND,
    DIVIDE,
    EQUAL,
    FLOOR_DIVIDE,
    GREATER,
    GREATER_OR_EQUAL,
    INT_LIMIT,
    LEFT,
    LESS,
    LESS_OR_EQUAL,
    MODULO,
    MULTIPLY,
    OR,
    POWER,
    RIGHT,
    SUBTRACT,
    XOR,
)
from desim._engines.native.runtime.intrinsics import MISSING, as_float, c_math, inline, is_object

INFINITY = float("inf")
_INT_BITS = INT_LIMIT.bit_length()


@inline
def fits(number: int) -> bool:
    return (number + INT_LIMIT) >> _INT_BITS == 0


@inline
def product_fits(a: int, b: int) -> bool:
    return c_math("fabs", as_float(a) * as_float(b)) < INT_LIMIT


@inline
def is_finite(number: float) -> bool:
    return c_math("fabs", number) < INFINITY


@inline
def without_bool(value: Any) -> Any:
    return 1 if value is True else 0 if value is False else value


def on_numbers(operator: int, left: Any, right: Any) -> Any:
    """MISSING if these are not numbers, or if Python must raise or make a large integer."""
    a, b = without_bool(left), without_bool(right)
    if is_object(a) or is_object(b):
        return MISSING
    if type(a) is int and type(b) is int and operator != DIVIDE:
        result = _on_integers(operator, a, b)
        if AND <= operator <= XOR and type(left) is bool and type(right) is bool:
            return result == 1
        return result
    return _on_floats(operator, as_float(a), as_float(b))


def _on_integers(operator: int, a: int, b: int) -> Any:
    if operator == ADD:
        result = a + b
    elif operator == SUBTRACT:
        result = a - b
    elif operator == MULTIPLY and product_fits(a, b):
        result = a * b
    elif operator == FLOOR_DIVIDE and b != 0:
        result = a // b
    elif operator == MODULO and b != 0:
        result = a % b
    elif operator == POWER:
        return _on_floats(POWER, a, b) if b < 0 else _integer_power(a, b)
    elif operator == AND:
        result = a & b
    elif operator == OR:
        result = a | b
    elif operator == XOR:
        result = a ^ b
    elif operator == LEFT and 0 <= b < 49 and product_fits(a, 1 << b):
        result = a << b
    elif operator == RIGHT and b >= 0:
        result = a >> (b if b < 63 else 63)
    else:
        return MISSING
    return result if fits(result) else MISSING


def _integer_power(base: int, exponent: int) -> Any:
    result = 1
    while exponent > 0:
        if exponent & 1:
            if not product_fits(result, base):
                return MISSING
            result *= base
        exponent >>= 1
        if exponent > 0:
            if not product_fits(base, base):
                return MISSING
            base *= base
    return result


def _on_floats(operator: int, a: float, b: float) -> Any:
    if operator == ADD:
        return a + b
    if operator == SUBTRACT:
        return a - b
    if operator == MULTIPLY:
        return a * b
    if operator == DIVIDE and b != 0:
        return a / b
    if not (is_finite(a) and is_finite(b)):
        return MISSING
    if operator == POWER and (a > 0 or (b == c_math("floor", b) and a != 0) or (a == 0 and b > 0)):
        power = c_math("pow", a, b)
        return power if is_finite(power) else MISSING
    if b == 0 or not FLOOR_DIVIDE <= operator <= MODULO:
        return MISSING
    rest = c_math("fmod", a, b)
    quotient = (a - rest) / b
    if rest == 0:
        rest = c_math("copysign", 0.0, b)
    elif (b < 0) is not (rest < 0):
        rest, quotient = rest + b, quotient - 1.0
    if operator == MODULO:
        return rest
    if quotient == 0:
        return c_math("copysign", 0.0, a / b)
    floor = c_math("floor", quotient)
    return floor + 1.0 if quotient - floor > 0.5 else floor


@inline
def compare_floats(operator: int, a: float, b: float) -> bool:
    if operator == LESS:
        return a < b
    if operator == LESS_OR_EQUAL:
        return a <= b
    if operator == GREATER:
        return a > b
    if operator == GREATER_OR_EQUAL:
        return a >= b
    return a == b if operator == EQUAL else a != b
