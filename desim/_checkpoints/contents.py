"""What defines a class or an object, leaving out caches and generated code."""

import dataclasses
import dis
import inspect
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from enum import Enum
from functools import cache, cached_property, partial
from types import FunctionType, MemberDescriptorType, MethodType
from typing import Any

import attrs

from desim._checkpoints.forms import fields_of, is_estimator, options_of, stored_name
from desim._distributions.base import Distribution
from desim._distributions.from_scipy import (
    FromSciPy,
    SciPyDistribution,
    as_distribution,
    is_distribution,
)
from desim._distributions.interface import parameters_of
from desim._errors import UsageError
from desim._origins import is_desims, is_users
from desim._streams.base import RandomStream

_MACHINERY = {"_abc_impl", "_field_defaults", "_is_protocol"}
#: The special methods of an attrs class, data class or named tuple that are not generated.
_HANDWRITTEN = {"__call__", "__getitem__", "__iter__", "__len__"}


@attrs.frozen
class Described:
    """An object as a fingerprint sees it."""

    #: What its class is called, unless that is its own name.
    label: str | None
    members: Mapping[str, Any]
    #: Members that a stored fingerprint may hold and this cannot give. "" stands for all.
    unknown: tuple[str, ...] = ()


def _is_machinery(name: str) -> bool:
    return name in _MACHINERY or name.startswith("_desim")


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
        if wanted and not _is_machinery(name) and not issubclass(kind, Enum):
            found[name] = member
    return found


def further_definitions(kind: type) -> dict[str, Any]:
    """What `definitions` passes over: setters, and the methods of enumerations and data classes."""
    found = {}
    for name, member in vars(kind).items():
        if isinstance(member, property) and member.fset:
            found[f"{name}.setter"] = member.fset
        member = getattr(member, "fget", None) if isinstance(member, property) else member
        member = member.__func__ if isinstance(member, staticmethod | classmethod) else member
        if isinstance(member, FunctionType) and f".{kind.__name__}." in (
            f".{member.__code__.co_qualname}"  # That of generated code names no class.
        ):
            found[name] = member
    return found


def field_defaults(kind: type) -> dict[str, Any]:
    """What an attrs class, data class or named tuple gives the fields that a call leaves out."""
    if attrs.has(kind):
        declared = (field for field in attrs.fields(kind) if field.default is not attrs.NOTHING)
        return {field.name: getattr(field.default, "factory", field.default) for field in declared}
    if dataclasses.is_dataclass(kind):
        return {
            field.name: default
            for field in dataclasses.fields(kind)
            for default in (field.default, field.default_factory)
            if default is not dataclasses.MISSING
        }
    return dict(getattr(kind, "_field_defaults", {}))


def users_attributes(estimator: Any) -> dict[str, Any]:
    """Those of an estimator that none of desim's classes has set."""
    if is_desims(type(estimator).__module__):
        return {}
    desims = {
        step.argval
        for kind in type(estimator).__mro__
        if is_desims(kind.__module__)
        for method in vars(kind).values()
        if isinstance(method, FunctionType) and method.__name__ != "prepare"
        for step in dis.get_instructions(method)
        if step.opname == "STORE_ATTR"
    }
    return {name: v for name, v in _held(estimator).items() if name not in desims}


def described(value: Any) -> Described:
    """It names none of desim's private classes or attributes, but by their stored names."""
    kind = type(value)
    if is_estimator(kind):
        members = {name: getattr(value, name, None) for name in ("model", "conditional")}
        return Described(None, members | options_of(value) | users_attributes(value))
    label = "SciPy's" if _is_scipys(value) else stored_name(kind)
    return Described(label, contents(value))


def _is_scipys(value: Any) -> bool:
    return isinstance(value, FromSciPy) or (
        is_distribution(value) and not isinstance(value, Distribution)
    )


def _scipy_contents(value: Any) -> dict[str, Any]:
    try:
        distribution = as_distribution(value)
    except UsageError:  # It is no input, but data: one with arrays for parameters, say.
        family = getattr(value, "dist", None)
        return (
            {"family": family.name, "given": (value.args, value.kwds)}
            if family
            else {"formula": str(value)}
        )
    if not isinstance(distribution, SciPyDistribution):
        # A random variable shows its parameters only as text, which may be rounded or incomplete.
        quantiles = [f"{x:.9g}" for x in distribution.ppf([0.01, 0.3, 0.5, 0.8, 0.999])]
        return {"formula": repr(distribution), "quantiles": quantiles}
    family = distribution.family
    if type(family).__name__.endswith("_gen") and not is_users(type(family).__module__):
        return {"family": family.name} | dict(sorted(parameters_of(distribution).items()))
    made_with = family._updated_ctor_param() | {"seed": None}
    return {"family": type(family), "made_with": made_with} | parameters_of(distribution)


def contents(value: Any) -> dict[str, Any]:
    kind: type = type(value)
    users = is_users(kind.__module__)
    if name := stored_name(kind):
        return {stored: getattr(value, attribute) for stored, attribute in fields_of(name).items()}
    if _is_scipys(value):
        return _scipy_contents(value)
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
        if users:
            return _attributes(getattr(value, "__dict__", {}), kind) | own
        return _plainly_named(own, kind)
    if users or is_desims(kind.__module__):
        return _plainly_named(_held(value), kind)
    with suppress(Exception):  # Locks, files and the like have no state to compare.
        recipe = value.__reduce_ex__(4)
        if isinstance(recipe, str):
            return {"name": recipe}
        return {"state": [*recipe[1:3], *(list(items or ()) for items in recipe[3:5])]}
    return {"name": getattr(value, "__name__", None)}


def _plainly_named(members: dict[str, Any], kind: type) -> dict[str, Any]:
    if not is_desims(kind.__module__):
        return members
    return {name.lstrip("_"): member for name, member in members.items()}


def _held(value: Any) -> dict[str, Any]:
    slots = inspect.getmembers(type(value), lambda member: isinstance(member, MemberDescriptorType))
    held = {name: getattr(value, name, None) for name, _ in slots}
    return _attributes(getattr(value, "__dict__", {}) | held, type(value))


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
    """Whether it is an option of one of desim's classes that has been left alone."""
    plain = value is None or isinstance(value, int | float | str)
    plain |= isinstance(value, tuple) and not value
    for kind in type(owner).__mro__ if plain else ():
        if is_desims(kind.__module__) and "__init__" in vars(kind):
            option = _parameters(vars(kind)["__init__"]).get(name)
            default = inspect.Parameter.empty if option is None else option.default
            return bool(default == value)
    return False


@cache
def _parameters(function: Any) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(function).parameters
