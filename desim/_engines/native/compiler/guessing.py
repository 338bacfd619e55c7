"""Guesses which familiar class a value has. A guess is tested, so a wrong one only costs time."""

import inspect
import re
import sys
import types
import typing
from collections.abc import Collection
from typing import Any

from simpy.core import BoundClass

from desim._engines.native import familiar
from desim._engines.native.members import class_member

_METHODS = (types.FunctionType, BoundClass)
_OF_CONTAINERS = {*dir(list), *dir(dict), *dir(str), *dir(types.GeneratorType)}


def annotation(owner: Any, name: str) -> Any:
    """What a familiar class says of a field, or a function of a parameter; or None."""
    for each in owner.__mro__ if isinstance(owner, type) else [owner]:
        if (found := inspect.get_annotations(each).get(name)) is not None:
            return _resolved(found, each.__module__) if type(found) is str else found
    # A field mostly holds the argument of the same name.
    initialise = class_member(owner, "__init__") if isinstance(owner, type) else None
    return annotation(initialise, name.lstrip("_")) if familiar.is_familiar(initialise) else None


def _resolved(text: str, module: str) -> Any:
    name = re.sub(r"^Optional\[(.*)\]$| \| None$", r"\1", text)
    named = [cls for cls in familiar.classes() if cls.__name__ == name]
    return named[0] if len(named) == 1 else vars(sys.modules[module]).get(name)


def _without_none(hint: Any) -> Any:
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    parts = [part for part in typing.get_args(hint) if part is not types.NoneType]
    return parts[0] if is_union and len(parts) == 1 else hint


def item_hint(hint: Any) -> Any:
    parts = [part for part in typing.get_args(_without_none(hint)) if part is not ...]
    return parts[-1] if parts else None


def by_hint(hint: Any, name: str) -> type | None:
    cls = _without_none(hint)
    is_familiar = isinstance(cls, type) and cls in familiar.classes()
    return cls if is_familiar and familiar.has(cls, name) else None


def _may_have(cls: type, names: Collection[str]) -> bool:
    return any(all(familiar.has(each, n) for n in names) for each in familiar.subclasses(cls))


def by_names(
    name: str, others: Collection[str], called: bool, base: type | None, module: str
) -> type | None:
    """The one class that has `name`, and that may have the `others` too.

    `base` is a class that the value is known to have, and `module` is where it is used.
    """
    in_simpy, names = module.startswith("simpy."), {name, *others} - _OF_CONTAINERS
    is_telling = len(names) > 2 or any(each[0] == "_" or each == "callbacks" for each in names)
    if not (base or is_telling or (in_simpy and names)):
        return None
    found = [
        cls
        for cls in familiar.introducing(name)
        if issubclass(cls, base or object)
        and (not in_simpy or any(each.__module__.startswith("simpy.") for each in cls.__mro__))
        and _may_have(cls, others)
    ]
    if len(found) > 1:
        found = [cls for cls in found if called == isinstance(class_member(cls, name), _METHODS)]
    return found[0] if len(found) == 1 else None
