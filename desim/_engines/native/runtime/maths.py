"""`math`, and the built-ins that work on numbers. Python raises the errors."""

import math
from typing import Any

from desim._engines.native.layout import INT_LIMIT
from desim._engines.native.runtime.calls import find_method, in_python
from desim._engines.native.runtime.decimals import scaled_to_integer
from desim._engines.native.runtime.intrinsics import (
    MISSING,
    as_float,
    c_math,
    give_up,
    inline,
    is_object,
    selector,
    shared,
    shortcut,
    substitutes,
    truncate,
)
from desim._engines.native.runtime.numbers import INFINITY, is_finite, without_bool
from desim._engines.native.runtime.objects import Function
from desim._engines.native.runtime.operators import truth
from desim._engines.native.runtime.scalars import NumpyFloat

_MOST_DECIMALS = 15


@inline
def _argument(value: Any) -> float:
    """NaN for what is no number, so that the result is NaN and Python is asked."""
    if not is_object(value):
        return as_float(value)
    return as_float(value.value) if type(value) is NumpyFloat else math.nan


@substitutes(math.exp)
def _exp(x: Any) -> float:
    y = c_math("exp", _argument(x))
    return y if is_finite(y) else in_python(math.exp, x)


@substitutes(math.expm1)
def _expm1(x: Any) -> float:
    y = c_math("expm1", _argument(x))
    return y if is_finite(y) else in_python(math.expm1, x)


@substitutes(math.log1p)
def _log1p(x: Any) -> float:
    y = c_math("log1p", _argument(x))
    return y if is_finite(y) else in_python(math.log1p, x)


@substitutes(math.log2)
def _log2(x: Any) -> float:
    y = c_math("log2", _argument(x))
    return y if is_finite(y) else in_python(math.log2, x)


@substitutes(math.log10)
def _log10(x: Any) -> float:
    y = c_math("log10", _argument(x))
    return y if is_finite(y) else in_python(math.log10, x)


@substitutes(math.sqrt)
def _sqrt(x: Any) -> float:
    y = c_math("sqrt", _argument(x))
    return y if is_finite(y) else in_python(math.sqrt, x)


@substitutes(math.sin)
def _sin(x: Any) -> float:
    y = c_math("sin", _argument(x))
    return y if is_finite(y) else in_python(math.sin, x)


@substitutes(math.cos)
def _cos(x: Any) -> float:
    y = c_math("cos", _argument(x))
    return y if is_finite(y) else in_python(math.cos, x)


@substitutes(math.tan)
def _tan(x: Any) -> float:
    y = c_math("tan", _argument(x))
    return y if is_finite(y) else in_python(math.tan, x)


@substitutes(math.atan)
def _atan(x: Any) -> float:
    y = c_math("atan", _argument(x))
    return y if is_finite(y) else in_python(math.atan, x)


@substitutes(math.tanh)
def _tanh(x: Any) -> float:
    y = c_math("tanh", _argument(x))
    return y if is_finite(y) else in_python(math.tanh, x)


@substitutes(math.erf)
def _erf(x: Any) -> float:
    y = c_math("erf", _argument(x))
    return y if is_finite(y) else in_python(math.erf, x)


@substitutes(math.erfc)
def _erfc(x: Any) -> float:
    y = c_math("erfc", _argument(x))
    return y if is_finite(y) else in_python(math.erfc, x)


@substitutes(math.fabs)
def _fabs(x: Any) -> float:
    y = c_math("fabs", _argument(x))
    return y if is_finite(y) else in_python(math.fabs, x)


@substitutes(math.log)
def _log(x: Any, base: Any = MISSING) -> float:
    if base is not MISSING:
        return in_python(math.log, x, base)  # type: ignore[no-any-return]
    y = c_math("log", _argument(x))
    return y if is_finite(y) else in_python(math.log, x)


@substitutes(math.pow)
def _pow(x: Any, exponent: Any) -> float:
    a, b = _argument(x), _argument(exponent)
    y = c_math("pow", a, b)
    return y if is_finite(y) and is_finite(a + b) else in_python(math.pow, x, exponent)


@substitutes(math.isfinite)
def _isfinite(x: Any) -> bool:
    x = x.value if type(x) is NumpyFloat else x
    return in_python(math.isfinite, x) if is_object(x) else is_finite(as_float(x))


@substitutes(math.isnan)
def _isnan(x: Any) -> bool:
    x = x.value if type(x) is NumpyFloat else x
    return in_python(math.isnan, x) if is_object(x) else as_float(x) != as_float(x)


@substitutes(math.isinf)
def _isinf(x: Any) -> bool:
    x = x.value if type(x) is NumpyFloat else x
    return in_python(math.isinf, x) if is_object(x) else c_math("fabs", as_float(x)) == INFINITY


@inline
def _is_small(number: float) -> bool:
    return c_math("fabs", number) < INT_LIMIT - 1


@substitutes(math.floor)
def _floor(x: Any) -> Any:
    y = c_math("floor", _argument(x))
    return truncate(y) if _is_small(y) else in_python(math.floor, x)


@substitutes(math.ceil)
def _ceil(x: Any) -> Any:
    y = c_math("ceil", _argument(x))
    return truncate(y) if _is_small(y) else in_python(math.ceil, x)


@shared
def _by_method_or_python(value: Any, name: int, function: Any) -> Any:
    method = find_method(value, name)
    return method(value) if type(method) is Function else in_python(function, value)  # type: ignore[operator]


@shortcut(float)
def _to_float(value: Any) -> float:
    return _object_to_float(value) if is_object(value) else as_float(value)


@shared
def _object_to_float(value: Any) -> float:
    if type(value) is bool:
        return 1.0 if value else 0.0
    if type(value) is str and value == "inf":
        return INFINITY
    result = _by_method_or_python(value, selector("__float__"), float)
    if type(result) is not float:
        give_up("a __float__ that gives no float")
    return result


@shortcut(int)
def _to_int(value: Any) -> Any:
    if not is_object(value) and _is_small(as_float(value)):
        return truncate(as_float(value))
    return _other_to_int(value)


@shared
def _other_to_int(value: Any) -> Any:
    if type(value) is bool:
        return without_bool(value)
    return _by_method_or_python(value, selector("__int__"), int)


@shortcut(bool)
def _to_bool(value: Any) -> bool:
    return truth(value)


@substitutes(float.__new__)
def _new_float(_: Any, value: Any = 0.0) -> float:
    return _to_float(value)


@substitutes(int.__new__)
def _new_int(_: Any, value: Any = 0, base: Any = MISSING) -> Any:
    return _to_int(value) if base is MISSING else in_python(int, value, base)


@substitutes(bool.__new__)
def _new_bool(_: Any, value: Any = False) -> bool:
    return truth(value)


@substitutes(abs)
@shortcut(abs)
def _abs(value: Any) -> Any:
    if type(value) is float:
        return c_math("fabs", value)
    if type(value) is int and value > -INT_LIMIT:
        return -value if value < 0 else value
    return _by_method_or_python(value, selector("__abs__"), abs)


@substitutes(round)
def _round(number: Any, ndigits: Any = None) -> Any:
    if type(number) is float:
        if ndigits is None:
            if _is_small(number):
                return truncate(c_math("rint", number))
        elif type(ndigits) is int and 0 <= ndigits <= _MOST_DECIMALS:
            scaled = scaled_to_integer(number, ndigits)
            if scaled >= 0:  # Both are exact, so their quotient is the float nearest the decimal.
                return c_math("copysign", scaled / 10**ndigits, number)
    elif type(number) is int and (ndigits is None or (type(ndigits) is int and ndigits >= 0)):
        return number
    method = find_method(number, selector("__round__"))
    if type(method) is Function:
        return method(number) if ndigits is None else method(number, ndigits)  # type: ignore[operator]
    return in_python(round, number, ndigits)


@substitutes(divmod)
def _divmod(a: Any, b: Any) -> Any:
    return in_python(divmod, a, b) if is_object(a) or is_object(b) or b == 0 else (a // b, a % b)
