"""The typed code: the runtime's modules, whose annotations the compiler relies on.

Their classes have fixed layouts and tables, so their fields are read directly and their methods
are called directly. No other code is typed: a model's annotations mean nothing here.
"""

import importlib
import inspect
import pkgutil
import sys
from functools import cache
from types import FunctionType, NoneType
from typing import Any, ClassVar

import attrs

from desim._engines.native import layout
from desim._engines.native.runtime.intrinsics import ORIGINALS, TWINS

RUNTIME = "desim._engines.native.runtime"
#: Classes whose values have no fields.
_SCALARS = (int, float, bool, NoneType, object)


@attrs.frozen(eq=False)
class TypedClass:
    cls: type
    table: int
    #: Each field's offset in bytes.
    fields: dict[str, int]
    #: Its typed ancestors, from the root down to itself.
    lineage: tuple[type, ...]

    @property
    def words(self) -> int:
        return 1 + len(self.fields)

    @property
    def extensible(self) -> bool:
        """Whether a model may subclass it."""
        return hasattr(self.cls, "final")


def is_typed(function: object) -> bool:
    """Whether this is a function or method written at the top level of a typed module."""
    return (
        isinstance(function, FunctionType)
        and function.__module__ in _modules()
        and function.__code__.co_filename == _modules()[function.__module__].__file__
        and "<" not in function.__code__.co_qualname
    )


def owner_of(function: FunctionType) -> type | None:
    """The class in which a typed function is defined."""
    owner, _, _ = function.__qualname__.rpartition(".")
    return getattr(sys.modules[function.__module__], owner) if owner else None


@cache
def _modules() -> dict[str, Any]:
    found = pkgutil.iter_modules(importlib.import_module(RUNTIME).__path__, f"{RUNTIME}.")
    return {module.name: importlib.import_module(module.name) for module in found}


@cache
def runtime_function(name: str) -> FunctionType:
    """The function of the runtime that has this name."""
    found = {
        function
        for module_name, module in _modules().items()
        if isinstance(function := vars(module).get(name), FunctionType)
        and function.__module__ == module_name
    }
    (function,) = found
    return function


@cache
def typed_classes() -> dict[type, TypedClass]:
    written = [
        cls
        for name, module in sorted(_modules().items())
        for cls in vars(module).values()
        if isinstance(cls, type) and cls.__module__ == name and _is_plain(cls)
    ]
    classes: dict[type, None] = dict.fromkeys((*_SCALARS, *written))
    found = {}
    for number, cls in enumerate(classes):
        lineage = tuple(base for base in reversed(cls.__mro__[:-1]) if base in written)
        names = dict.fromkeys(name for base in lineage for name in _field_names(base))
        fields = {name: layout.WORD * (1 + place) for place, name in enumerate(names)}
        # The next table is that of the class itself, as an object.
        table = layout.TABLES + 2 * number * layout.TABLE_BYTES
        found[cls] = TypedClass(cls, table, fields, lineage)
    return found


def _is_plain(cls: type) -> bool:
    """False for named tuples, protocols, exceptions and the like."""
    return (
        type(cls) is type
        and len(cls.__bases__) == 1
        and all(base.__module__ in _modules() for base in cls.__mro__[:-1])
    )


def _field_names(cls: type) -> list[str]:
    return [name for name, hint in inspect.get_annotations(cls).items() if hint is not ClassVar]


def typed_class(cls: object) -> TypedClass | None:
    """The layout of a typed class, or of the twin that stands for `cls`."""
    classes = typed_classes()
    return classes.get(TWINS.get(cls, cls)) if isinstance(cls, type) else None


def original_of(cls: type) -> type:
    return ORIGINALS.get(cls, cls)


@cache
def descendants(cls: type) -> tuple[type, ...]:
    """The typed subclasses of a typed class, the most derived first."""
    found = [typed for typed in typed_classes().values() if cls in typed.lineage[:-1]]
    return tuple(typed.cls for typed in sorted(found, key=lambda typed: -len(typed.lineage)))
