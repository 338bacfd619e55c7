"""Catches mistakes in a subclass through which attrs would keep the parent's value in silence."""

import inspect
from typing import Any

import attrs

from desim._distributions.from_scipy import is_classic_distribution
from desim._errors import UsageError

_FIELD = type(attrs.field())
_METHODS = ("conditional", "log_likelihood_ratio", "run", "simulate")


def _is_attrs_class(cls: type) -> bool:
    return "__attrs_attrs__" in vars(cls)


def _holds_distribution(value: Any) -> bool:
    return is_classic_distribution(value) or (
        isinstance(value, tuple | list) and any(map(is_classic_distribution, value))
    )


def check_annotations(cls: type) -> None:
    """Runs before the decorator does, because attrs then drops what has no annotation."""
    if _is_attrs_class(cls):
        return
    inherited = {
        field.name for base in cls.__mro__[1:] for field in vars(base).get("__attrs_attrs__", ())
    }
    annotations = inspect.get_annotations(cls)
    for name in _METHODS:
        if name in annotations or isinstance(vars(cls).get(name), _FIELD):
            raise UsageError(
                f"The field {cls.__name__}.{name} would hide the method Model.{name}. Rename it."
            )
    for name, value in vars(cls).items():
        annotated = name in annotations and "ClassVar" not in str(annotations[name])
        if annotated or isinstance(value, _FIELD):
            continue
        if name in inherited or (_holds_distribution(value) and name not in annotations):
            kind = "desim.Distribution" if is_classic_distribution(value) else type(value).__name__
            raise UsageError(
                f"{cls.__name__}.{name} needs a type annotation to be a field, or its value is "
                f"ignored. Write `{name}: {kind} = ...` and decorate the class with @attrs.frozen."
            )


def check_decorated(cls: type) -> None:
    fields = {field.name for field in getattr(cls, "__attrs_attrs__", ())}
    for base in cls.__mro__:
        if _is_attrs_class(base):
            fields -= {field.name for field in attrs.fields(base) if not field.inherited}
            continue
        annotations = inspect.get_annotations(base)
        for name, value in vars(base).items():
            constant = "ClassVar" in str(annotations.get(name))
            if (
                name in fields
                or isinstance(value, _FIELD)
                or (_holds_distribution(value) and not constant)
            ):
                raise UsageError(
                    f"{base.__name__} sets {name}, but is not decorated with @attrs.frozen, so "
                    f"that value would be ignored. Add the decorator, and annotate {name}."
                )
