"""Numba compilation, cached on disk wherever a cache can be written."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _cached(compiler: Callable[..., Any], function: Callable[..., Any]) -> Any:
    try:
        return compiler(cache=True)(function)
    except (RuntimeError, OSError):  # No writable folder: compile in each process instead.
        return compiler(cache=False)(function)


def jit(function: Function) -> Function:
    """`function`, compiled on its first call. It releases the GIL while it runs."""
    return cast(Function, _cached(lambda cache: numba.njit(cache=cache, nogil=True), function))


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """`function`, compiled now. Other compiled code can call it through its `address`."""
    return _cached(lambda cache: numba.cfunc(signature, cache=cache, error_model="numpy"), function)
