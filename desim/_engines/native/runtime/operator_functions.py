"""The functions of the module `operator`."""

import operator
from typing import Any

from desim._engines.native.runtime.intrinsics import substitutes


@substitutes(operator.add)
def _operator_add(a: Any, b: Any, /) -> Any:
    return a + b


@substitutes(operator.sub)
def _operator_sub(a: Any, b: Any, /) -> Any:
    return a - b


@substitutes(operator.mul)
def _operator_mul(a: Any, b: Any, /) -> Any:
    return a * b


@substitutes(operator.truediv)
def _operator_truediv(a: Any, b: Any, /) -> Any:
    return a / b


@substitutes(operator.floordiv)
def _operator_floordiv(a: Any, b: Any, /) -> Any:
    return a // b


@substitutes(operator.mod)
def _operator_mod(a: Any, b: Any, /) -> Any:
    return a % b


@substitutes(operator.pow)
def _operator_pow(a: Any, b: Any, /) -> Any:
    return a**b


@substitutes(operator.lt)
def _operator_lt(a: Any, b: Any, /) -> Any:
    return a < b


@substitutes(operator.le)
def _operator_le(a: Any, b: Any, /) -> Any:
    return a <= b


@substitutes(operator.gt)
def _operator_gt(a: Any, b: Any, /) -> Any:
    return a > b


@substitutes(operator.ge)
def _operator_ge(a: Any, b: Any, /) -> Any:
    return a >= b


@substitutes(operator.eq)
def _operator_eq(a: Any, b: Any, /) -> Any:
    return a == b


@substitutes(operator.ne)
def _operator_ne(a: Any, b: Any, /) -> Any:
    return a != b
