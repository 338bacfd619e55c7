"""Turns what an estimator's `prepare` learnt into plain values, and back.

Only the classes that `forms` knows are ever rebuilt, so a checkpoint cannot run code.
"""

from collections.abc import Mapping
from copy import copy
from typing import Any

import attrs
import numpy as np

from desim._checkpoints.forms import (
    LEARNT,
    class_of,
    fields_of,
    is_estimator,
    options_of,
    stored_name,
)
from desim._distributions.exponential import Exponential
from desim._distributions.interface import parameters_of
from desim._model.inputs import inputs
from desim._origins import is_desims


class NoStoredForm(Exception):
    """Something cannot be stored or rebuilt. The estimator is then tuned again."""


def stored_tuning(given: Any, final: Any, target: Any) -> dict[str, Any]:
    """The stored form of `final`, which `given.prepare` returned."""
    if not is_desims(type(given).prepare.__module__):
        raise NoStoredForm("a user's prepare may do more than return an estimator")
    encoder, start = _Encoder(_references(given, target)), given
    stored: dict[str, Any] = {}
    if type(final) is not type(given):
        if class_of(name := type(final).__name__) is not type(final):
            raise NoStoredForm(f"the estimator {name} is not public")
        options = options_of(final)
        stored = {"estimator": name, "options": encoder.members(options)}
        start = type(final)(given.model, **options)
    names = {attribute: name for name, attribute in LEARNT.items()}
    learnt = {
        names.get(attribute, attribute): value
        for attribute, value in vars(final).items()
        if attribute not in vars(start) or value is not vars(start)[attribute]
    }
    if private := [name for name in learnt if name.startswith("_")]:
        raise NoStoredForm(f"LEARNT lacks {type(final).__name__}.{private[0]}")
    return stored | {"learnt": encoder.members(learnt)}


def restored_tuning(given: Any, stored: dict[str, Any], target: Any) -> Any:
    """The estimator that `stored_tuning` was given as `final`."""
    decoder = _Decoder(_references(given, target))
    try:
        if "estimator" in stored:
            kind = class_of(stored["estimator"])
            if not (kind and is_estimator(kind)):
                raise NoStoredForm(f"there is no estimator {stored['estimator']}")
            final = kind(given.model, **decoder.members(stored["options"]))
        else:
            final = copy(given)
        for name, value in decoder.members(stored["learnt"]).items():
            vars(final)[LEARNT.get(name, name)] = value
    except (LookupError, TypeError, ValueError) as error:  # A class has changed since.
        raise NoStoredForm(str(error)) from error
    return final


def _references(estimator: Any, target: Any) -> dict[str, Any]:
    """What the call itself brings, and a tuning refers to by name."""
    by_input = {f"input {name}": own for name, own in inputs(estimator.model).items()}
    return {"model": estimator.model, "target": target} | by_input


def _identity(value: Any) -> int:
    """A SciPy input gets a new wrapper each time that a model is asked for it."""
    return id(getattr(value, "frozen", value) if is_desims(type(value).__module__) else value)


class _Encoder:
    """An object that occurs twice is stored once, so that it is one object again when rebuilt."""

    def __init__(self, references: Mapping[str, Any]) -> None:
        self._references = {_identity(value): name for name, value in references.items()}
        self._objects: dict[int, tuple[int, Any]] = {}

    def members(self, members: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self._encoded(member) for name, member in members.items()}

    def _encoded(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        kind = type(value)
        if value is None or kind in (bool, int, float, str):
            return value
        if kind is tuple:
            return [self._encoded(member) for member in value]
        if kind is list:
            return {"list": self._encoded(tuple(value))}
        if kind is dict:
            return {"mapping": self._encoded(tuple(value.items()))}
        if kind is np.ndarray and value.dtype.kind in "biuf":
            return {"array": value.ravel().tolist(), "shape": value.shape, "of": value.dtype.name}
        if _identity(value) in self._references:
            return {"the": self._references[_identity(value)]}
        if id(value) in self._objects:
            return {"object": self._objects[id(value)][0]}
        name, fields = _described(value)
        encoded = {"class": name, "fields": self.members(fields)}
        self._objects[id(value)] = len(self._objects), value
        return encoded


def _described(value: Any) -> tuple[str, Mapping[str, Any]]:
    kind = type(value)
    if kind is Exponential:  # It keeps whichever of rate and mean it was given.
        return kind.__name__, parameters_of(value)
    name = stored_name(kind)
    if name is None and attrs.has(kind) and class_of(kind.__name__) is kind:
        name = kind.__name__
    if name is None:
        raise NoStoredForm(f"FORMS lacks {kind.__name__}")
    fields = fields_of(name)
    declared = [f.name for f in attrs.fields(kind) if f.init] if attrs.has(kind) else []
    if missing := [field for field in declared if field not in fields.values()]:
        raise NoStoredForm(f"FORMS lacks {kind.__name__}.{missing[0]}")
    return name, {stored: getattr(value, attribute) for stored, attribute in fields.items()}


class _Decoder:
    def __init__(self, references: Mapping[str, Any]) -> None:
        self._references = references
        self._objects: list[Any] = []

    def members(self, members: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self._decoded(member) for name, member in members.items()}

    def _decoded(self, stored: Any) -> Any:
        match stored:
            case list():
                return tuple(map(self._decoded, stored))
            case {"list": members}:
                return list(self._decoded(members))
            case {"mapping": pairs}:
                return dict(self._decoded(pairs))
            case {"array": numbers, "shape": shape, "of": dtype}:
                return np.array(numbers, dtype=dtype).reshape(shape)
            case {"the": name}:
                return self._references[name]
            case {"object": place}:
                return self._objects[place]
            case {"class": name, "fields": fields}:
                known = fields_of(name)
                values = self.members(fields).items()
                keywords = {known.get(field, field).lstrip("_"): value for field, value in values}
                self._objects.append(class_of(name)(**keywords))
                return self._objects[-1]
        return stored
