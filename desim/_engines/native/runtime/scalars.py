"""NumPy's float64, int64 and bool. Whatever might make NumPy warn or wrap is left to it."""

from typing import Any

import numpy as np

from desim._engines.native.layout import (
    AND,
    DIVIDE,
    FLOOR_DIVIDE,
    MODULO,
    OR,
)
from desim._engines.native.runtime.intrinsics import (
    MISSING,
    as_float,
    c_math,
    inline,
    is_object,
    shared,
    twin_of,
)
from desim._engines.native.runtime.numbers import (
    compare_floats,
    is_finite,
    on_numbers,
    without_bool,
)

#: NumPy may be set to warn of a product or a quotient below this.
_LEAST_NORMAL = 2.3e-308


class Scalar:
    value: Any

    @inline
    def __init__(self, value: Any) -> None:
        self.value = value

    def __bool__(self) -> bool:
        return bool(self.value)

    def __float__(self) -> float:
        return float(self.value)

    def __int__(self) -> Any:
        return int(self.value)

    def __hash__(self) -> Any:
        return hash(self.value)


@twin_of(np.float64)
class NumpyFloat(Scalar):
    def __neg__(self) -> Any:
        return NumpyFloat(-self.value)

    def __abs__(self) -> Any:
        return NumpyFloat(abs(self.value))


@twin_of(np.int64)
class NumpyInt(Scalar):
    def __index__(self) -> Any:
        return self.value


@twin_of(np.bool_)
class NumpyBool(Scalar):
    pass


@inline
def plain(value: Any) -> Any:
    return value.value if isinstance(value, Scalar) else value


@shared
def on_scalars(operator: int, a: Any, b: Any) -> Any:
    """For operands of which one is NumPy's. MISSING if NumPy must do it."""
    x, y = plain(a), plain(b)
    if type(x) is bool and type(y) is bool:
        return _truth(on_numbers(operator, x, y) is True) if AND <= operator <= OR else MISSING
    is_bool = type(a) is NumpyBool or type(b) is NumpyBool
    if operator > MODULO or is_bool or (operator >= FLOOR_DIVIDE and type(x) is not int):
        return MISSING
    if operator >= FLOOR_DIVIDE and type(y) is not int:
        return MISSING
    result = on_numbers(operator, x, y)
    if type(result) is int:
        return NumpyInt(result)
    if type(result) is not float or not is_finite(result):
        return MISSING
    if operator <= DIVIDE and 0 < c_math("fabs", result) < _LEAST_NORMAL:
        return MISSING
    return NumpyFloat(result)


@shared
def compare_scalars(operator: int, a: Any, b: Any) -> Any:
    x, y = without_bool(plain(a)), without_bool(plain(b))
    if is_object(x) or is_object(y):
        return MISSING
    return _truth(compare_floats(operator, as_float(x), as_float(y)))


@inline
def _truth(holds: bool) -> Any:
    return np.True_ if holds else np.False_
