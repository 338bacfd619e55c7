"""A model's parameters by path: `horizon`, `service.rate`, `durations[2].mean`, `ward.beds`."""

from collections.abc import Iterator, Mapping
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple, TypeVar

from desim._distributions.from_scipy import as_distribution, as_given, is_distribution
from desim._distributions.interface import (
    parameter_names,
    parameter_value,
    parameters_of,
    with_changes,
)
from desim._errors import UsageError, unknown_name
from desim._model.inputs import field_names, inputs
from desim._model.model import Model
from desim._model.nesting import is_within, record_fields, settable_parts, walk, with_parts

SomeModel = TypeVar("SomeModel", bound=Model)

#: Paths to search for the one that a misspelt path may have meant.
_MOST_SUGGESTED = 5000


class Parameter(NamedTuple):
    value: Any
    #: The annotation of the innermost field on the way to it.
    annotation: Any
    #: The input whose distribution it belongs to, if any, and what that calls it.
    input: str | None = None
    name: str = ""


def _every_path(model: Model, *, inputs_too: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    fields = record_fields(model)
    for field in (name for name in field_names(model) if fields[name].init):
        for path, value in walk(field, getattr(model, field), plain=True, inside=settable_parts):
            yield path, value
            if path in inputs_too:
                for name, number in parameters_of(inputs_too[path]).items():
                    yield f"{path}.{name}", number


def _unknown(model: Model, path: str) -> UsageError:
    known = islice(_every_path(model, inputs_too=inputs(model)), _MOST_SUGGESTED)
    return unknown_name("parameter", path, dict(known), type(model).__name__)


def parameters(model: Model) -> dict[str, float]:
    """The numbers in a model's fields, in those that are sequences, and in its inputs, by path.

    Numbers that lie deeper are often tables of data, and count only when they are named.
    """
    distributions = inputs(model)
    shallow = {
        f"{field}[{i}]"
        for field in field_names(model)
        if isinstance(value := getattr(model, field), tuple | list)
        for i in range(len(value))
    }
    shallow |= {f"{k}.{name}" for k, each in distributions.items() for name in parameters_of(each)}
    shallow |= {*field_names(model)}
    return {
        path: value  # type: ignore[misc]
        for path, value in _every_path(model, inputs_too=distributions)
        if path in shallow and isinstance(value, Real) and not isinstance(value, bool)
    }


def _first_step(inside: Mapping[str, Any], rest: str) -> str | None:
    return max((step for step in inside if is_within(rest, step)), key=len, default=None)


def _names_parameter(value: Any, rest: str) -> bool:
    return rest[0] == "." and rest[1:] in parameter_names(as_distribution(value))


def find_parameter(model: Model, path: str) -> Parameter:
    """What stands at `path`. It may be an exponential's `mean` though its `rate` was given."""
    value: Any = model
    rest, annotation = f".{path}", None
    while rest:
        if is_distribution(value) and _names_parameter(value, rest):
            number = parameter_value(as_distribution(value), rest[1:])
            return Parameter(number, None, path.removesuffix(rest), rest[1:])
        inside = settable_parts(value)
        if (step := _first_step(inside, rest)) is None:
            raise _unknown(model, path)
        if step[0] == ".":
            annotation = record_fields(value)[step[1:]].type
        value, rest = inside[step], rest.removeprefix(step)
    return Parameter(value, annotation)


def parameter(model: Model, path: str) -> Any:
    """The value at `path`."""
    return find_parameter(model, path).value


def with_parameters(model: SomeModel, changes: Mapping[str, Any]) -> SomeModel:
    """A copy of `model` with the value at each path changed.

    Each object on the way is made once, with all its changes, so that its checks see no halfway
    state. A path may lead into a value that another path sets.
    """

    def changed(place: str, value: Any, rests: dict[str, Any]) -> Any:
        value = rests.pop("", value)
        if not rests:
            return value
        inside, by_step = settable_parts(value), dict[str, dict[str, Any]]()
        for rest, new in rests.items():
            if step := _first_step(inside, rest):
                by_step.setdefault(step, {})[rest.removeprefix(step)] = new
            elif not (is_distribution(value) and _names_parameter(value, rest)):
                raise _unknown(model, (place + rest)[1:])
        if is_distribution(value):
            numbers = {rest[1:]: new for rest, new in rests.items()}
            made = with_changes(distribution := as_distribution(value), **numbers)
            return made if distribution is value else as_given(made)
        return with_parts(value, {k: changed(place + k, inside[k], v) for k, v in by_step.items()})

    made: SomeModel = changed("", model, {f".{path}": new for path, new in changes.items()})
    return made
