"""Raw access to shared memory from compiled code.

Numba counts references whenever arrays are passed around, which would take longer than the
events themselves. Plain addresses cost nothing, and keep compiled code cacheable.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from desim._engines.kernels import layout


def _element(builder: Any, address: Any, index: Any, size: int, pointer: Any) -> Any:
    offset = builder.mul(index, ir.Constant(index.type, size))
    return builder.inttoptr(builder.add(address, offset), pointer)


def _records(dtype: np.dtype[np.void]) -> Callable[[int, int], Any]:
    record = numba.from_dtype(dtype)

    def typer(typing: Any, address: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _element(builder, *args, dtype.itemsize, context.get_value_type(record))  # type: ignore[call-arg]

        return record(types.int64, types.int64), emit

    return intrinsic(typer)  # type: ignore[no-any-return]


def _numbers(number: Any) -> Callable[[int], Any]:
    pointer = types.CPointer(number)

    def typer(typing: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(pointer))

        return pointer(types.int64), emit

    return intrinsic(typer)  # type: ignore[no-any-return]


def _calls(signature: Any) -> Callable[..., Any]:
    def typer(typing: Any, address: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            kinds = [context.get_value_type(kind) for kind in signature.args]
            function = ir.FunctionType(context.get_value_type(signature.return_type), kinds)
            values = [builder.extract_value(args[1], i) for i in range(len(kinds))]
            return builder.call(builder.inttoptr(args[0], function.as_pointer()), values)

        return signature.return_type(types.int64, types.Tuple(signature.args)), emit

    return intrinsic(typer)  # type: ignore[no-any-return]


FORMULA = types.float64(types.float64, types.CPointer(types.float64))
SAMPLER = types.float64(types.int64, types.int64, types.int64, types.float64)

run_at, input_at, buffer_at, clock_at, queue_at = map(
    _records, (layout.RUN, layout.INPUT, layout.BUFFER, layout.CLOCK, layout.QUEUE)
)
variable_at = _records(layout.VARIABLE)
floats_at, ints_at = _numbers(types.float64), _numbers(types.int64)
call_formula, call_sampler = _calls(FORMULA), _calls(SAMPLER)
call_python = _calls(types.int64(types.int64))
