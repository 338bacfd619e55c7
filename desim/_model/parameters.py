"""A model's parameters by path: `horizon`, `service.rate`, `durations[2].mean`."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeVar

import attrs

from desim._distributions.from_scipy import as_distribution, is_distribution
from desim._distributions.interface import (
    parameter_names,
    parameter_value,
    parameters_of,
    with_changes,
)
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
            if is_distribution(member):
                numbers = parameters_of(as_distribution(member))
                paths |= {f"{name}.{key}": number for key, number in numbers.items()}
    return paths


def parameters(model: Model) -> dict[str, float]:
    """The numbers in a model and in its inputs' distributions, by path."""
    return {
        path: value  # type: ignore[misc]
        for path, value in _settable(model).items()
        if isinstance(value, Real) and not isinstance(value, bool)
    }


def _distribution_parameter(paths: Mapping[str, Any], path: str) -> tuple[str, str] | None:
    owner, _, key = path.rpartition(".")
    if not is_distribution(paths.get(owner)):
        return None
    distribution = as_distribution(paths[owner])
    return (owner, key) if key in parameter_names(distribution) else None


def parameter(model: Model, path: str) -> Any:
    """The value at `path`. It may be an exponential's `mean` though its `rate` was given."""
    paths = _settable(model)
    if path in paths:
        return paths[path]
    if found := _distribution_parameter(paths, path):
        return parameter_value(as_distribution(paths[found[0]]), found[1])
    raise unknown_name("parameter", path, paths, type(model).__name__)


def with_parameters(model: SomeModel, changes: Mapping[str, Any]) -> SomeModel:
    """A copy of `model` with the value at each path changed."""
    paths = _settable(model)
    fields = attrs.fields_dict(type(model))
    replaced: dict[str, Any] = {}
    of_distributions: dict[str, dict[str, Any]] = {}
    for path, value in changes.items():
        if found := _distribution_parameter({**paths, **changes}, path):
            of_distributions.setdefault(found[0], {})[found[1]] = value
        elif path in paths:
            replaced[path] = value
        else:
            raise unknown_name("parameter", path, paths, type(model).__name__)
    for owner, numbers in of_distributions.items():
        distribution = changes.get(owner, paths.get(owner))
        changed: Any = with_changes(as_distribution(distribution), **numbers)
        replaced[owner] = (
            changed if distribution is as_distribution(distribution) else changed.frozen
        )

    evolved = {path: value for path, value in replaced.items() if path in fields}
    for field in {path.partition("[")[0] for path in replaced if path not in fields}:
        old = evolved.get(field, paths[field])
        if isinstance(old, Mapping):
            evolved[field] = {k: replaced.get(f"{field}[{k}]", v) for k, v in old.items()}
        else:
            evolved[field] = tuple(replaced.get(f"{field}[{i}]", v) for i, v in enumerate(old))
    return attrs.evolve(model, **{str(fields[name].alias): v for name, v in evolved.items()})
