"""A model's parameters by path: `horizon`, `service.rate`, `durations[2].mean`."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeVar

import attrs

from desim._distributions.from_scipy import as_distribution, is_law
from desim._errors import unknown_name
from desim._model.inputs import field_names, members
from desim._model.model import Model

SomeModel = TypeVar("SomeModel", bound=Model)


def _settable(model: Model) -> dict[str, Any]:
    """Every path that can be set, with its value."""
    fields = attrs.fields_dict(type(model))
    paths = {}
    for field in (name for name in field_names(model) if fields[name].init):
        paths[field] = value = getattr(model, field)
        if isinstance(value, tuple | list):
            paths |= {f"{field}[{i}]": member for i, member in enumerate(value)}
        for name, member in members(field, value).items():
            paths[name] = member
            if is_law(member):
                numbers = as_distribution(member)._parameters()
                paths |= {f"{name}.{key}": number for key, number in numbers.items()}
    return paths


def parameters(model: Model) -> dict[str, float]:
    """The numbers in a model and in its inputs' laws, by path."""
    return {
        path: value  # type: ignore[misc]
        for path, value in _settable(model).items()
        if isinstance(value, Real) and not isinstance(value, bool)
    }


def _law_parameter(paths: Mapping[str, Any], path: str) -> tuple[str, str] | None:
    owner, _, key = path.rpartition(".")
    if not is_law(paths.get(owner)):
        return None
    law = as_distribution(paths[owner])
    return (owner, key) if key in law._parameter_names() else None


def parameter(model: Model, path: str) -> Any:
    """The value at `path`. It may be an exponential's `mean` though its `rate` was given."""
    paths = _settable(model)
    if path in paths:
        return paths[path]
    if found := _law_parameter(paths, path):
        return as_distribution(paths[found[0]])._parameter(found[1])
    raise unknown_name("parameter", path, paths, type(model).__name__)


def with_parameters(model: SomeModel, changes: Mapping[str, Any]) -> SomeModel:
    """A copy of `model` with the value at each path changed."""
    paths = _settable(model)
    fields = attrs.fields_dict(type(model))
    whole_values: dict[str, Any] = {}
    of_laws: dict[str, dict[str, Any]] = {}
    for path, value in changes.items():
        if found := _law_parameter({**paths, **changes}, path):
            of_laws.setdefault(found[0], {})[found[1]] = value
        elif path in paths:
            whole_values[path] = value
        else:
            raise unknown_name("parameter", path, paths, type(model).__name__)
    for owner, numbers in of_laws.items():
        law = changes.get(owner, paths.get(owner))
        changed = as_distribution(law)._with(**numbers)
        whole_values[owner] = changed if law is as_distribution(law) else changed.frozen  # type: ignore[attr-defined]

    evolved = {path: value for path, value in whole_values.items() if path in fields}
    for field in {path.partition("[")[0] for path in whole_values if path not in fields}:
        old = evolved.get(field, paths[field])
        if isinstance(old, Mapping):
            evolved[field] = {k: whole_values.get(f"{field}[{k}]", v) for k, v in old.items()}
        else:
            evolved[field] = tuple(whole_values.get(f"{field}[{i}]", v) for i, v in enumerate(old))
    return attrs.evolve(model, **{str(fields[name].alias): v for name, v in evolved.items()})
