"""What a class is made of, and whether compiled code can hold its instances."""

import abc
import collections
import enum
import types
from typing import Any
from weakref import WeakKeyDictionary

from desim._engines.native import catalogue, library
from desim._engines.native.members import ABSENT
from desim._engines.native.runtime.intrinsics import TWINS
from desim._engines.native.runtime.objects import (
    Error,
)

_IN_PYTHON: WeakKeyDictionary[type, bool] = WeakKeyDictionary()
_IN_PYTHON[types.SimpleNamespace] = True
_HEAP_TYPE = 1 << 9
PLAIN_METACLASSES = (type, abc.ABCMeta)
TUPLE_GETTER = type(collections.namedtuple("Probe", "x").x)  # type: ignore[attr-defined]
C_METHODS = (types.WrapperDescriptorType, types.MethodDescriptorType)
#: Their constructors take more than `args`.
_ODD_ERRORS = (OSError, SyntaxError, UnicodeError, ImportError, BaseExceptionGroup, SystemExit)


def is_written_in_python(cls: type) -> bool:
    if cls not in _IN_PYTHON:
        in_c = (*C_METHODS, types.GetSetDescriptorType, types.BuiltinFunctionType)
        _IN_PYTHON[cls] = bool(cls.__flags__ & _HEAP_TYPE) and not any(
            cls in (getattr(member, "__objclass__", None), getattr(member, "__self__", None))
            for name, member in vars(cls).items()
            if isinstance(member, in_c) and name not in ("__dict__", "__weakref__")
        )
    return _IN_PYTHON[cls]


def twin_for(cls: type) -> type | None:
    return next((TWINS[base] for base in cls.__mro__ if base in TWINS), None)


def objection(cls: type) -> str | None:
    """Why instances of a class must stay in Python, if they must."""
    if cls in TWINS or cls in (object, types.SimpleNamespace) or cls in catalogue.typed_classes():
        return None
    twin = twin_for(cls)
    if twin is not None and "final" not in vars(twin):
        return f"a subclass of {catalogue.original_of(twin).__name__}"
    for base in cls.__mro__[:-1]:
        if base in TWINS or (twin is Error and base.__module__ == "builtins"):
            if issubclass(base, _ODD_ERRORS):
                return f"the class {base.__name__}"
            continue
        if base is not enum.Enum and library.is_library(base) and twin is not Error:
            return f"the class {library.name_of(base)}"
        if not is_written_in_python(base):
            return f"the class {library.name_of(base)}"
        for name in ("__del__", "__getattribute__", *getattr(twin, "final", ())):
            if name in vars(base):
                return f"a class that defines {name}"
    return None


def found_in(bases: tuple[type, ...], name: str) -> tuple[type | None, Any]:
    for base in bases:
        if name in vars(base):
            return base, vars(base)[name]
    return None, ABSENT


def is_value(member: Any) -> bool:
    return not (hasattr(type(member), "__get__") or hasattr(type(member), "__set__"))
