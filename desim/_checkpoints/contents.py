"""What defines a class or an object, leaving out caches and generated code."""

import dataclasses
import inspect
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from enum import Enum
from functools import cached_property, partial
from types import FunctionType, MemberDescriptorType, MethodType
from typing import Any

import attrs

from desim._distributions.base import Distribution
from desim._distributions.from_scipy import SciPyDistribution, is_distribution
from desim._distributions.interface import parameters_of
from desim._origins import is_desims, is_users
from desim._streams.base import RandomStream

_MACHINERY = {"_abc_impl", "_desim_translations", "_field_defaults", "_is_protocol"}
#: The special methods of an attrs class, data class or named tuple that are not generated.
_HANDWRITTEN = {"__call__", "__getitem__", "__iter__", "__len__"}


def definitions(kind: type) -> dict[str, Any]:
    """What a user wrote in the body of a class."""
    generated = attrs.has(kind) or dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")
    # attrs moves the cached properties of a class with slots into a `__getattr__` of its own.
    found = dict(
        getattr(vars(kind).get("__getattr__"), "__globals__", {}).get("cached_properties", {})
    )
    for name, member in vars(kind).items():
        if isinstance(member, staticmethod | classmethod):
            member = member.__func__
        elif isinstance(member, property | cached_property):
            member = member.fget if isinstance(member, property) else member.func
        if isinstance(member, FunctionType):
            wanted = is_users(member.__module__) and not (
                generated and name.startswith("__") and name not in _HANDWRITTEN
            )
        else:
            wanted = not (name.startswith("__") or inspect.isdatadescriptor(member))
        if wanted and name not in _MACHINERY and not issubclass(kind, Enum):
            found[name] = member
    return found


def contents(value: Any) -> dict[str, Any]:
    kind: type = type(value)
    users = is_users(kind.__module__)
    if isinstance(value, SciPyDistribution) or (
        is_distribution(value) and not isinstance(value, Distribution)
    ):
        distribution = value if isinstance(value, SciPyDistribution) else SciPyDistribution(value)
        family = distribution.frozen.dist
        if type(family).__name__.endswith("_gen") and not is_users(type(family).__module__):
            return {"family": family.name} | dict(sorted(parameters_of(distribution).items()))
        made_with = family._updated_ctor_param() | {"seed": None}
        return {"family": type(family), "made_with": made_with} | parameters_of(distribution)
    if isinstance(value, RandomStream) and not users:
        return {"uniforms": _first_uniforms(deepcopy(value))}
    if isinstance(value, partial):
        return {"func": value.func, "args": value.args, "keywords": value.keywords}
    if isinstance(value, MethodType):
        return {"function": value.__func__, "self": value.__self__}
    if callable(value) and hasattr(value, "__wrapped__") and not users:
        return {"wrapped": value.__wrapped__}
    if hasattr(value, "to_numpy") and not users:  # From pandas, whose insides change with use.
        labels = {"labels": [list(axis) for axis in getattr(value, "axes", ())]}
        return labels | {"values": value.to_numpy()}
    if attrs.has(kind):
        fields = (field.name for field in attrs.fields(kind) if field.init or users)
        own = {name: getattr(value, name, None) for name in fields}
        return _attributes(getattr(value, "__dict__", {}), kind) | own if users else own
    if users or is_desims(kind.__module__):
        slots = inspect.getmembers(kind, lambda member: isinstance(member, MemberDescriptorType))
        held = {name: getattr(value, name, None) for name, _ in slots}
        return _attributes(getattr(value, "__dict__", {}) | held, kind)
    with suppress(Exception):  # Locks, files and the like have no state to compare.
        recipe = value.__reduce_ex__(4)
        if isinstance(recipe, str):
            return {"name": recipe}
        return {"state": [*recipe[1:3], *(list(items or ()) for items in recipe[3:5])]}
    return {"name": getattr(value, "__name__", None)}


def _attributes(found: Mapping[str, Any], kind: type) -> dict[str, Any]:
    return {
        name: found[name]
        for name in sorted(found)
        if not isinstance(inspect.getattr_static(kind, name, None), cached_property)
    }


def _first_uniforms(stream: RandomStream) -> str:
    stream.reset_substream()
    first = stream.random(4).tolist()
    stream.next_substream()
    return repr(first + stream.random(4).tolist())


def is_default(owner: Any, name: str, value: Any) -> bool:
    for kind in type(owner).__mro__:
        if is_desims(kind.__module__) and "__init__" in vars(kind):
            option = inspect.signature(vars(kind)["__init__"]).parameters.get(name)
            plain = value is None or isinstance(value, int | float | str)
            return option is not None and plain and bool(option.default == value)
    return False
