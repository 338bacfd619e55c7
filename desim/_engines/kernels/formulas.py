"""Compiles a distribution's scalar hazard formulas, for the sampler to call by address."""

import sys
from functools import cache
from typing import Any

import llvmlite.binding
from numba import types
from numba.extending import get_cython_function_address, overload

from desim._distributions.base import Formula
from desim._engines.kernels import sampler  # noqa: F401 (it teaches Numba the rate tables' helpers)
from desim._engines.kernels.memory import FORMULA
from desim._jit import c_function

_SPECIAL = "scipy.special.cython_special"
_REAL_VERSIONS = {"log_ndtr": "__pyx_fuse_1log_ndtr"}


def _teach_numba(function: Any) -> None:
    """Links one of SciPy's special functions by name, which keeps its callers cacheable."""
    name = function.__name__
    symbol = f"desim_{name}"
    address = get_cython_function_address(_SPECIAL, _REAL_VERSIONS.get(name, name))
    llvmlite.binding.add_symbol(symbol, address)
    real, flag = types.float64, types.intc
    if name.startswith("gamma"):
        of_two = types.ExternalFunction(symbol, real(real, real, flag))
        overload(function)(lambda a, x: lambda a, x: of_two(a, x, 0))
    else:
        of_one = types.ExternalFunction(symbol, real(real, flag))
        overload(function)(lambda x: lambda x: of_one(x, 0))


@cache
def _prepare(module: str) -> None:
    for function in getattr(sys.modules[module], "SPECIAL_FUNCTIONS", ()):
        _teach_numba(function)


@cache
def compiled_formula(formula: Formula) -> Any:
    _prepare(formula.__module__)
    return c_function(formula, FORMULA)
