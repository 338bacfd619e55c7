"""What the runtime asks Python about libraries. Each answer is kept for the rest of a call."""

import abc
import ctypes
import logging
import re
from types import UnionType
from typing import Any

from scipy.special import cython_special


def is_logged(logger: logging.Logger | None, level: str) -> bool:
    """With no logger, for the functions of `logging`, whose first call sets up a handler."""
    if logger is None and not logging.root.handlers:
        return True
    return (logger or logging.root).isEnabledFor(getattr(logging, level))


def special_function(name: str) -> int | None:
    """The address of SciPy's C function of this name for doubles, if it has the usual form."""
    capsules, api = cython_special.__pyx_capi__, ctypes.pythonapi
    name_in = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    opened = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    for key in (name, f"__pyx_fuse_0{name}", f"__pyx_fuse_1{name}"):
        form = name_in(capsules[key]) if key in capsules else b""
        if re.fullmatch(rb"double \((double, ){1,2}int __pyx_skip_dispatch\)", form):
            return int(opened(("PyCapsule_GetPointer", api))(capsules[key], form))
    return None


def union_of(a: Any, b: Any) -> UnionType | None:
    """`a | b`, if these are plain classes or unions of them."""
    is_plain = all(type(each) in (type, abc.ABCMeta, UnionType) for each in (a, b))
    return a | b if is_plain and a is not b else None


def members_of(classes: Any) -> tuple[Any, ...] | None:
    return classes.__args__ if type(classes) is UnionType else None
