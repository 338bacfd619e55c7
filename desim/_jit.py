"""Numba compilation, cached on disk wherever a cache can be read and written."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc

Function = TypeVar("Function", bound=Callable[..., Any])


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A damaged file or a full disk costs a compilation. Numba's own cache would raise."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            self._forget()  # The index is written first, and may now point at older code.

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()


def _add_cache(compiled: Any, function: Callable[..., Any]) -> None:
    with suppress(RuntimeError, OSError):  # No writable folder: compile in each process instead.
        compiled._cache = _ForgivingCache(function)


def jit_is_disabled() -> bool:
    """Whether NUMBA_DISABLE_JIT is set, under which `jit` leaves a function as it is."""
    return bool(numba.config.DISABLE_JIT)


def jit(function: Function) -> Function:
    """`function`, compiled on its first call. It releases the GIL while it runs."""
    if jit_is_disabled():
        return function
    compiled = numba.njit(nogil=True)(function)
    _add_cache(compiled, function)
    return cast(Function, compiled)


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """`function`, compiled now. Other compiled code can call it through its `address`."""
    types = signature.args, signature.return_type
    compiled = CFunc(function, types, locals={}, options={"error_model": "numpy"})
    _add_cache(compiled, function)
    compiled.compile()
    return compiled
