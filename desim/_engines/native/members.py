"""Reads what a class or an instance holds, without running any of its code."""

from types import MemberDescriptorType
from typing import Any

ABSENT: Any = object()


def class_member(cls: type, name: str) -> Any:
    for base in cls.__mro__:
        if name in base.__dict__:
            return base.__dict__[name]
    return ABSENT


def own_attribute(instance: Any, name: str) -> Any:
    """What the instance itself holds, in a slot or in its `__dict__`; or ABSENT."""
    member = class_member(type(instance), name)
    if isinstance(member, MemberDescriptorType):
        try:
            return member.__get__(instance)
        except AttributeError:
            return ABSENT
    return getattr(instance, "__dict__", {}).get(name, ABSENT)
