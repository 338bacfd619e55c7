"""A model's inputs, in the order that gives each its stream."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import attrs

from desim._distributions.base import Distribution
from desim._distributions.from_scipy import as_distribution, is_distribution
from desim._errors import UsageError, unknown_name
from desim._model.model import Model


def field_names(model: Model) -> list[str]:
    """In order of first declaration: attrs itself moves an overridden field to the end."""
    declared = (
        field.name
        for cls in reversed(type(model).__mro__)
        for field in vars(cls).get("__attrs_attrs__", ())
    )
    return list(dict.fromkeys(declared))


def members(name: str, value: object) -> dict[str, Any]:
    """A field's contents by input name: `name`, or `name[key]` for several distributions."""
    items: Iterable[tuple[Any, Any]] = ()
    if isinstance(value, tuple | list):
        items = enumerate(value)
    elif isinstance(value, Mapping):
        items = value.items()
    listed = {f"{name}[{key}]": member for key, member in items}
    return listed if any(map(is_distribution, listed.values())) else {name: value}


def inputs(model: Model) -> dict[str, Distribution]:
    """The model's inputs by name. Input k of this mapping reads stream k."""
    if isinstance(model, type) or not hasattr(model, "simulate") or not attrs.has(type(model)):
        hint = f" Did you mean {model.__name__}()?" if isinstance(model, type) else ""
        raise UsageError(f"Expected an instance of a desim.Model subclass, not {model!r}.{hint}")
    found = {}
    fields = attrs.fields_dict(type(model))
    for field in field_names(model):
        value, label = getattr(model, field), f"{type(model).__name__}.{field}"
        if isinstance(value, float) and math.isnan(value):
            raise UsageError(f"{label} is NaN.")
        counts = fields[field].type in (int, "int")
        if counts and isinstance(value, float) and math.isfinite(value) and value % 1:
            raise UsageError(
                f"{label} is declared as an int, so it must be a whole number, not {value}."
            )
        if value is not None and is_distribution(fields[field].default):
            value = as_distribution(value, label)
        for name, member in members(field, value).items():
            if name != field or is_distribution(member):
                found[name] = as_distribution(member, f"{type(model).__name__}.{name}")
    return found


def unknown_input(model: Model, name: object) -> UsageError:
    known, owner = inputs(model), type(model).__name__
    if is_distribution(name):
        fields = [key for key, distribution in known.items() if distribution is name] or ["name"]
        return UsageError(
            f"Give the input's name, not its distribution, as in run.delay({fields[0]!r}) or "
            f"run.draw({fields[0]!r}). Each distribution must be a field of {owner}."
        )
    if isinstance(name, Real):
        return UsageError(
            f"Give an input's name, not the number {name}. To wait for a time that is known "
            f"already, write `yield run.env.timeout(time)`."
        )
    if name in field_names(model) and f"{name}[0]" not in known:
        return UsageError(
            f"{owner}.{name} is no input: it holds {getattr(model, str(name))!r}, not a "
            f"distribution. A fixed value is written Constant(value=...)."
        )
    return unknown_name("input", name, known, owner)
