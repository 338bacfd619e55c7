"""A model's inputs, in the order that gives each its stream."""

import math
import reprlib
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import attrs

from desim._distributions.base import Distribution
from desim._distributions.from_scipy import (
    as_distribution,
    as_given,
    is_classic_distribution,
    is_distribution,
)
from desim._errors import UsageError, unknown_name
from desim._model.model import Model
from desim._model.nesting import is_collection, is_within, parts, walk


def field_names(model: Model) -> list[str]:
    """In order of first declaration: attrs itself moves an overridden field to the end."""
    declared = (
        field.name
        for cls in reversed(type(model).__mro__)
        for field in vars(cls).get("__attrs_attrs__", ())
    )
    return list(dict.fromkeys(declared))


def members(name: str, value: object) -> dict[str, Any]:
    """The innermost values by path, if there are distributions among them. Else just `value`."""
    if not any(is_distribution(member) for _, member in walk(name, value)):
        return {name: value}
    return {path: member for path, member in walk(name, value, plain=True) if not parts(member)}


def inputs(model: Model) -> dict[str, Distribution]:
    """The model's random inputs by name, in the order of their streams.

    An input is a distribution in a field, or at any depth inside the lists, tuples, dicts,
    dataclasses and attrs objects of a field.

    Parameters
    ----------
    model : Model
        An instance of a model.

    Returns
    -------
    dict of str to Distribution
        Input k reads stream k. First come desim's distributions and SciPy's frozen ones that
        stand in a field, or directly in its list or dict, and then all the others. Each group is
        in the order of the fields.

    Examples
    --------
    >>> import attrs, desim
    >>> @attrs.frozen
    ... class Hospital(desim.Model):
    ...     stay: dict = {"acute": {"stroke": desim.Exponential(mean=7)}}
    ...     arrival: desim.Distribution = desim.Exponential(rate=2)
    >>> list(desim.inputs(Hospital()))
    ['arrival', 'stay[acute][stroke]']
    """
    leading, others = inputs_in_groups(model)
    return leading | others


def inputs_in_groups(model: Model) -> tuple[dict[str, Distribution], dict[str, Distribution]]:
    """The inputs that release 1.0 knew, and the others.

    What is now one of the others was then plain data, which a model may hold for its own ends. So
    it may neither take an earlier input's stream, nor be refused unless it is drawn from.
    """
    if isinstance(model, type) or not hasattr(model, "simulate") or not attrs.has(type(model)):
        hint = f" Did you mean {model.__name__}()?" if isinstance(model, type) else ""
        raise UsageError(f"Expected an instance of a desim.Model subclass, not {model!r}.{hint}")
    leading, others = {}, {}
    fields, owner = attrs.fields_dict(type(model)), type(model).__name__
    for field in field_names(model):
        value = getattr(model, field)
        _check_number(f"{owner}.{field}", value, fields[field].type)
        for name, member in _leading(field, value, fields[field].default).items():
            leading[name] = as_distribution(member, f"{owner}.{name}")
        for name, member in walk(field, value):
            if name not in leading and is_distribution(member):
                with suppress(UsageError):
                    others[name] = as_distribution(member)
    return leading, others


def _check_number(label: str, value: object, annotation: object) -> None:
    if isinstance(value, float) and math.isnan(value):
        raise UsageError(f"{label} is NaN.")
    counts = annotation in (int, "int")
    if counts and isinstance(value, float) and math.isfinite(value) and value % 1:
        raise UsageError(
            f"{label} is declared as an int, so it must be a whole number, not {value}."
        )


def _leading(field: str, value: Any, default: object) -> dict[str, Any]:
    """What must be a distribution, and belongs to the leading group."""
    if is_classic_distribution(value) or (value is not None and is_classic_distribution(default)):
        return {field: value}
    if not is_collection(value):
        return {}
    held = [*value.values()] if isinstance(value, Mapping) else value
    one_of_each_type = dict(zip(map(type, held), held, strict=True)).values()
    if not any(map(is_classic_distribution, one_of_each_type)):
        return {}
    # A dict of settings may hold anything, but a stray value in a list of distributions is a slip.
    is_list = not (isinstance(value, Mapping) or hasattr(value, "_fields"))
    return {
        field + step: member
        for step, member in parts(value).items()
        if is_distribution(member) or (is_list and not parts(member))
    }


def unknown_input(model: Model, name: object) -> UsageError:
    known, owner = inputs(model), type(model).__name__
    if is_distribution(name):
        fields = [key for key, each in known.items() if as_given(each) is name] or ["name"]
        return UsageError(
            f"Give the input's name, not its distribution, as in run.delay({fields[0]!r}) or "
            f"run.draw({fields[0]!r}). Each distribution must be a field of {owner}."
        )
    if isinstance(name, Real):
        return UsageError(
            f"Give an input's name, not the number {name}. To wait for a time that is known "
            f"already, write `yield run.env.timeout(time)`."
        )
    for field in (field for field in field_names(model) if is_within(str(name), field)):
        for path, value in walk(field, getattr(model, field), plain=True):
            if path == name and not any(is_within(other, path) for other in known):
                return _no_input(f"{owner}.{path}", value)
            if is_within(str(name), path) and _hides_inputs(value):
                return UsageError(
                    f"{owner}.{path} is a {type(value).__name__}, and inputs are found inside an "
                    f"object only if it is a dataclass or an attrs class."
                )
    return unknown_name("input", name, known, owner)


def _no_input(label: str, value: object) -> UsageError:
    if is_distribution(value) or type(value).__module__.startswith("scipy.stats"):
        try:
            as_distribution(value, label)
        except UsageError as refusal:
            return refusal
    return UsageError(
        f"{label} is no input: it holds {reprlib.repr(value)}, not a distribution. A fixed value "
        f"is written Constant(value=...)."
    )


def _hides_inputs(value: object) -> bool:
    inside = getattr(value, "__dict__", {}).values()
    return not (parts(value) or is_distribution(value)) and any(map(is_distribution, inside))
