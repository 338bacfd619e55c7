"""Python's operations for compiled code: each gives Python's result, or raises `Inexact`.

Numba's own wrap round, truncate, or give NaN where Python raises. The checks are emitted straight
into the caller, since compiling a function for each operation would double the time to start.
"""

import builtins
import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.errors import TypingError

from desim._engines.kernels.sequences import FieldSequence

# Numba's decorators have no annotations.
intrinsic: Callable[[Any], Any] = extending.intrinsic
register_jitable: Callable[[Callable[..., Any]], Any] = extending.register_jitable

_REAL = (types.Integer, types.Float, types.Boolean)
_WIDE = ir.IntType(128)
_OVERFLOWING = {"add": "sadd", "sub": "ssub", "mul": "smul"}
_TO_INTEGER = ("int", "round", "floor", "ceil", "trunc")
_TOO_LARGE = "an integer outgrows its bits"
#: Up to here a power of ten is a float exactly.
_MOST_DECIMALS = 22


class Inexact(Exception):
    """Compiled code cannot give what Python would, so SimPy must run this replication."""


class _Emitter:
    """Emits checks into the function that is being compiled."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def require(self, condition: Any, reason: str) -> None:
        with self.builder.if_then(self.builder.not_(condition), likely=False):
            self.context.call_conv.return_user_exc(self.builder, Inexact, (reason,))

    def cast(self, value: Any, source: Any, target: Any) -> Any:
        return self.context.cast(self.builder, value, source, target)

    def is_finite(self, value: Any) -> Any:
        return self.builder.fcmp_ordered("==", self.builder.fsub(value, value), value.type(0.0))

    def require_range(self, value: Any, source: Any, target: Any) -> None:
        """The number must lie within the integer type `target`."""
        builder = self.builder
        low, high = (0, 1) if target == types.boolean else (target.minval, target.maxval)
        if isinstance(source, types.Float):
            value = self.cast(value, source, types.float64)
            above = builder.fcmp_ordered(">=", value, value.type(float(low)))
            below = builder.fcmp_ordered("<", value, value.type(float(high + 1)))
            self.require(builder.and_(above, below), "a huge float or NaN becomes an integer")
        elif isinstance(source, types.Integer) and (source.minval < low or source.maxval > high):
            value = (builder.sext if source.signed else builder.zext)(value, _WIDE)
            above = builder.icmp_signed(">=", value, _WIDE(low))
            below = builder.icmp_signed("<=", value, _WIDE(high))
            self.require(builder.and_(above, below), _TOO_LARGE)

    def require_lossless(self, value: Any, source: Any, target: Any) -> None:
        if not isinstance(target, types.Integer | types.Boolean):
            return
        self.require_range(value, source, target)
        if isinstance(source, types.Float):
            back = self.cast(self.cast(value, source, target), target, source)
            reason = "a fraction stands among integers, as in [0] * n in place of [0.0] * n"
            self.require(self.builder.fcmp_ordered("==", back, value), reason)


def _intrinsic(arity: int, typer: Callable[[Any, tuple[Any, ...]], Any]) -> Any:
    by_arity = {
        1: lambda typing, a: typer(typing, (a,)),
        2: lambda typing, a, b: typer(typing, (a, b)),
        3: lambda typing, a, b, c: typer(typing, (a, b, c)),
    }
    return intrinsic(by_arity[arity])


def _resolve(typing: Any, function: Any, given: tuple[Any, ...]) -> tuple[Any, Any]:
    callee = typing.resolve_value_type(function)
    signature = typing.resolve_function_type(callee, given, {})
    if signature is None:
        raise TypingError(f"{function.__name__} does not take {given}")
    return callee, signature


def _delegate(typing: Any, function: Any, given: tuple[Any, ...], name: str = "") -> Any:
    """Numba's own `function`, with the checks that the operation `name` needs."""
    callee, inner = _resolve(typing, function, given)
    kind = inner.return_type

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        out = _Emitter(context, builder)
        arguments = []
        for value, source, target in zip(values, given, inner.args, strict=True):
            out.require_lossless(value, source, target)
            if (source, kind) == (types.uint64, types.int64):
                out.require_range(value, source, kind)
            arguments.append(out.cast(value, source, target))
        if name in _TO_INTEGER and isinstance(kind, types.Integer):
            out.require_range(arguments[0], inner.args[0], kind)
        if name in ("lshift", "rshift") and isinstance(kind, types.Integer):
            count = arguments[1]
            allowed = builder.icmp_unsigned("<", count, count.type(kind.bitwidth))
            out.require(allowed, "a shift is negative, or as long as its integer")
        if name in _OVERFLOWING and kind == types.int64:
            left, right = (out.cast(arguments[i], inner.args[i], kind) for i in (0, 1))
            pair = getattr(builder, f"{_OVERFLOWING[name]}_with_overflow")(left, right)
            out.require(builder.not_(builder.extract_value(pair, 1)), _TOO_LARGE)
            result = builder.extract_value(pair, 0)
        else:
            result = context.get_function(callee, inner)(builder, arguments)
        if name == "lshift" and kind == types.int64:
            back = builder.ashr(result, out.cast(arguments[1], inner.args[1], kind))
            shifted = out.cast(arguments[0], inner.args[0], kind)
            out.require(builder.icmp_signed("==", back, shifted), _TOO_LARGE)
        if name in (*_OVERFLOWING, "lshift", "pow") and isinstance(kind, types.Integer):
            for source in given:  # NumPy's short integers wrap round, where Numba widens them.
                if isinstance(source, types.Integer):
                    out.require_range(result, kind, source)
        if isinstance(kind, types.Float) and (name == "pow" or _is_math(function)):
            _require_domain(out, result, arguments, inner.args)
        return result

    return kind(*given), emit


def _is_math(function: Any) -> bool:
    return getattr(math, function.__name__, None) is function


def _require_domain(out: _Emitter, result: Any, arguments: list[Any], kinds: Any) -> None:
    """Python raises for a NaN, and for an infinity that comes of finite numbers."""
    builder, allowed = out.builder, out.is_finite(result)
    for value, kind in zip(arguments, kinds, strict=True):
        if isinstance(kind, types.Float):
            allowed = builder.or_(allowed, builder.not_(out.is_finite(value)))
    allowed = builder.and_(allowed, builder.fcmp_ordered("==", result, result))
    out.require(allowed, "a power or a function of math has no finite value")


def _extreme(typing: Any, name: str, given: tuple[Any, ...]) -> Any:
    """The first of two numbers, unless the second beats it. That settles what NaN does."""
    kind = typing.unify_types(*given)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        first, second = (context.cast(builder, values[i], given[i], kind) for i in (0, 1))
        if isinstance(kind, types.Float):
            compare = builder.fcmp_ordered
        else:
            compare = builder.icmp_signed if getattr(kind, "signed", 0) else builder.icmp_unsigned
        return builder.select(compare("<" if name == "min" else ">", second, first), second, first)

    return kind(*given), emit


def _as_float(source: Any) -> Any:
    """Numba's `float` refuses a bool, and leaves a float32 as short as it is."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return context.cast(builder, values[0], source, types.float64)

    return types.float64(source), emit


def _member_type(kind: Any) -> Any:
    flat = isinstance(kind, types.List | types.UniTuple) or getattr(kind, "ndim", 0) == 1
    return kind.dtype if flat else None


def _on_sequences(name: str, given: tuple[Any, ...], *, in_place: bool, joins: bool) -> Any:
    """The function for `+` or `*` where Python would join or repeat, and arrays would not."""
    sequences = [isinstance(kind, FieldSequence | types.List | types.BaseTuple) for kind in given]
    integers = [isinstance(kind, types.Integer | types.Boolean) for kind in given]
    if not (all(sequences) if name == "add" else any(integers)):
        return None
    if not joins:
        raise TypingError(
            "+ or * joins or repeats a field's tuple or list in Python. In a kernel write "
            "list(field) for that, or np.asarray(field) to compute item by item."
        )
    if any(getattr(kind, "ndim", 1) > 1 for kind in given):
        raise TypingError("A field's nested tuples or lists cannot be joined or repeated.")
    if in_place and isinstance(given[0], types.List):
        return _extended
    return _joined if name == "add" else _repeated if sequences[0] else _repeated_from_the_left


def _replacement(name: str, given: tuple[Any, ...]) -> Any:
    """Our own function, where Numba's would compute something else."""
    integers = [isinstance(kind, types.Integer | types.Boolean) for kind in given]
    member = _member_type(given[0])
    if name == "pow" and all(integers):
        return _integer_power
    if name == "round" and len(given) == 2:
        return _rounded_integer if integers[0] else _rounded
    if name in ("min", "max") and len(given) == 1 and isinstance(member, types.Float):
        return _least if name == "min" else _greatest
    if name == "sum" and isinstance(member, types.Integer):
        return _total if len(given) == 1 else _total_from
    return None


@cache
def operation(path: str, arity: int, joins: bool = True) -> Any:
    """The checked form of a function such as `operator.iadd`, `math.log` or `builtins.int`.

    Without `joins`, code that would join or repeat a field's sequence is refused.
    """
    module, name = path.split(".")
    function = getattr({"builtins": builtins, "math": math, "operator": operator}[module], name)
    in_place = module == "operator" and name.startswith("i")
    name = name.removeprefix("i") if in_place else name

    def typer(typing: Any, given: tuple[Any, ...]) -> Any:
        first = given[0]
        is_tuple = isinstance(first, FieldSequence) and first.kinds[0] == "tuple"
        chosen = None if module == "math" else _replacement(name, given)
        if name in ("add", "mul") and any(isinstance(kind, FieldSequence) for kind in given):
            chosen = _on_sequences(name, given, in_place=in_place, joins=joins)
        if in_place and not (chosen and is_tuple):
            _check_writable(first)
        if name == "float" and isinstance(first, _REAL):
            return _as_float(first)
        if name in ("min", "max") and arity == 2 and all(isinstance(k, _REAL) for k in given):
            return _extreme(typing, name, given)
        return _delegate(typing, chosen or function, given, name)

    return _intrinsic(arity, typer)


_add, _multiply = operation("operator.add", 2), operation("operator.mul", 2)


@register_jitable
def _integer_power(base: int, exponent: int) -> Any:
    if exponent < 0:
        raise Inexact("an integer has a negative power; write the base as a float")
    power, factor, left = 1, np.int64(base), np.int64(exponent)
    while left:
        if left & 1:
            power = _multiply(power, factor)
        left >>= 1
        if left:
            factor = _multiply(factor, factor)
    return power


@register_jitable
def _rounded(value: float, decimals: int) -> Any:
    scale = math.pow(10.0, abs(decimals))
    scaled = value * scale if decimals >= 0 else value / scale
    nearest = np.rint(scaled)
    # Python rounds the exact product, which close to a half may lie on the other side.
    if abs(decimals) > _MOST_DECIMALS or not 0.5 - abs(scaled - nearest) > abs(scaled) * 2.0**-51:
        raise Inexact("round meets a half")
    return nearest / scale if decimals >= 0 else nearest * scale


@register_jitable
def _rounded_integer(value: int, decimals: int) -> Any:
    if decimals >= 0:
        return value
    unit = _integer_power(10, -decimals)
    units, rest = divmod(value, unit)
    return _multiply(units + (rest > unit - rest or (rest == unit - rest and units % 2 == 1)), unit)


@register_jitable
def _least(values: Any) -> Any:
    if len(values) == 0:
        raise ValueError("min() arg is an empty sequence")
    least = values[0]
    for value in values:
        least = value if value < least else least
    return least


@register_jitable
def _greatest(values: Any) -> Any:
    if len(values) == 0:
        raise ValueError("max() arg is an empty sequence")
    greatest = values[0]
    for value in values:
        greatest = value if value > greatest else greatest
    return greatest


@register_jitable
def _total_from(values: Any, start: Any) -> Any:
    total = start
    for value in values:
        total = _add(total, value)
    return total


@register_jitable
def _total(values: Any) -> Any:
    return _total_from(values, 0)


@register_jitable
def _joined(left: Any, right: Any) -> Any:
    return list(left) + list(right)


@register_jitable
def _extended(left: Any, right: Any) -> Any:
    for value in right:
        left.append(value)
        stored(left, value)
    return left


@register_jitable
def _repeated(sequence: Any, count: int) -> Any:
    return list(sequence) * count


@register_jitable
def _repeated_from_the_left(count: int, sequence: Any) -> Any:
    return list(sequence) * count


@register_jitable
def _has_items(sequence: Any) -> bool:
    return len(sequence) > 0


@register_jitable
def _own_copy(value: Any) -> Any:
    return value.copy()


@register_jitable
def flat_index(array: Any, index: int) -> int:
    """Numba neither checks nor wraps an index of `array.flat`."""
    if not -array.size <= index < array.size:
        raise IndexError("index is out of bounds")
    return index + array.size if index < 0 else index


def _unchanged(kind: Any, result: Any = None) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        if context.enable_nrt:
            context.nrt.incref(builder, kind, values[0])
        return values[0]

    return (result or kind)(kind), emit


def _is_field_list(kind: Any) -> bool:
    return isinstance(kind, FieldSequence) and kind.kinds == ("list",)


def _check_writable(kind: Any) -> None:
    if isinstance(kind, types.Array) and not kind.mutable:
        raise TypingError("A field's data cannot be changed. Work on a copy.")


@intrinsic
def writable(typing: Any, value: Any) -> Any:
    _check_writable(value)
    return _unchanged(value)


@intrinsic
def ordered(typing: Any, value: Any) -> Any:
    if isinstance(value, types.Set):
        raise TypingError("A compiled set has another order than Python's. Use sorted().")
    return _unchanged(value)


@intrinsic
def truth(typing: Any, value: Any) -> Any:
    if isinstance(value, FieldSequence):
        return _delegate(typing, _has_items, (value,))
    return _unchanged(value)


@intrinsic
def sliced(typing: Any, value: Any) -> Any:
    """A slice of a list is a new list, where that of an array shares its data."""
    return _delegate(typing, list, (value,)) if _is_field_list(value) else _unchanged(value)


@intrinsic
def copied(typing: Any, value: Any) -> Any:
    if isinstance(value, FieldSequence) and value.ndim > 1 and value.kinds[0] == "list":
        return _unchanged(value)  # A shallow copy shares its rows, so it stays read-only.
    return _delegate(typing, list if _is_field_list(value) else _own_copy, (value,))


@intrinsic
def from_numpy(typing: Any, value: Any) -> Any:
    """What NumPy makes of a sequence is an array, though Numba may hand back the same data."""
    return _unchanged(value, types.Array.copy(value) if isinstance(value, FieldSequence) else None)


@intrinsic
def stored(typing: Any, container: Any, value: Any) -> Any:
    """Checks that `container` holds `value` in full. Numba converts it to the type of the rest."""
    kind = getattr(container, "value_type", None) or getattr(container, "dtype", None)
    is_array = isinstance(container, types.Array)
    numbers = isinstance(value, _REAL) and isinstance(kind, _REAL)
    if not (is_array or numbers or kind is None) and typing.unify_pairs(kind, value) != kind:
        raise TypingError(f"A {value} cannot be stored among items of the type {kind}.")

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        out = _Emitter(context, builder)
        if numbers and not is_array:
            out.require_lossless(values[1], value, kind)
        elif numbers and isinstance(kind, types.Integer):
            out.require_range(values[1], value, kind)
        return context.get_dummy_value()

    return types.none(container, value), emit


@intrinsic
def assigned(typing: Any, flag: Any) -> Any:
    """Checks a variable's flag. Numba would read an unassigned variable as 0."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        _Emitter(context, builder).require(values[0], "a variable is read before it has a value")
        return context.get_dummy_value()

    return types.none(types.boolean), emit
