"""The special functions that hazards need. SciPy's own C code is called for them."""

from typing import Any

from scipy.special import cython_special

from desim._engines.native.outside import special_function
from desim._engines.native.runtime.calls import in_python
from desim._engines.native.runtime.intrinsics import c_call, substitutes

#: Cython's functions take a last argument that says how they were reached.
_DIRECTLY = 0


@substitutes(cython_special.gammainc)
def _gammainc(a: Any, x: Any, /) -> Any:
    pointer = special_function("gammainc")
    if pointer is None or type(a) is not float or type(x) is not float:
        return in_python(cython_special.gammainc, a, x)
    return c_call(pointer, a, x, _DIRECTLY)


@substitutes(cython_special.gammaincc)
def _gammaincc(a: Any, x: Any, /) -> Any:
    pointer = special_function("gammaincc")
    if pointer is None or type(a) is not float or type(x) is not float:
        return in_python(cython_special.gammaincc, a, x)
    return c_call(pointer, a, x, _DIRECTLY)


@substitutes(cython_special.gammaincinv)
def _gammaincinv(a: Any, x: Any, /) -> Any:
    pointer = special_function("gammaincinv")
    if pointer is None or type(a) is not float or type(x) is not float:
        return in_python(cython_special.gammaincinv, a, x)
    return c_call(pointer, a, x, _DIRECTLY)


@substitutes(cython_special.gammainccinv)
def _gammainccinv(a: Any, x: Any, /) -> Any:
    pointer = special_function("gammainccinv")
    if pointer is None or type(a) is not float or type(x) is not float:
        return in_python(cython_special.gammainccinv, a, x)
    return c_call(pointer, a, x, _DIRECTLY)


@substitutes(cython_special.log_ndtr)
def _log_ndtr(x: Any, /) -> Any:
    pointer = special_function("log_ndtr")
    if pointer is None or type(x) is not float:
        return in_python(cython_special.log_ndtr, x)
    return c_call(pointer, x, _DIRECTLY)


@substitutes(cython_special.ndtri_exp)
def _ndtri_exp(x: Any, /) -> Any:
    pointer = special_function("ndtri_exp")
    if pointer is None or type(x) is not float:
        return in_python(cython_special.ndtri_exp, x)
    return c_call(pointer, x, _DIRECTLY)


@substitutes(cython_special.ndtr)
def _ndtr(x: Any, /) -> Any:
    pointer = special_function("ndtr")
    if pointer is None or type(x) is not float:
        return in_python(cython_special.ndtr, x)
    return c_call(pointer, x, _DIRECTLY)
