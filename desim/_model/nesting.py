"""The values inside a model's fields, by path: `stay[acute][stroke]`, `wards[0].beds`."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from itertools import chain, compress, repeat
from operator import is_, methodcaller
from typing import Any

import attrs

from desim._distributions.from_scipy import is_distribution
from desim._model.model import Model
from desim._origins import is_desims

_PLAIN = frozenset({type(None), bool, int, float, str})
_DEEPEST = 12
#: A collection with more members is searched in bulk before they are named one by one.
_FEW = 16


def record_fields(value: object) -> dict[str, Any]:
    """The fields of a model, or of a user's attrs object or dataclass, by name."""
    kind: type = type(value)
    if attrs.has(kind) and (isinstance(value, Model) or not is_desims(kind.__module__)):
        return dict(attrs.fields_dict(kind))
    if dataclasses.is_dataclass(kind):
        return {field.name: field for field in dataclasses.fields(kind)}
    return {}


def is_collection(value: object) -> bool:
    return isinstance(value, tuple | list | Mapping)


def parts(value: Any) -> dict[str, Any]:
    """What `value` holds, by the step that leads to each: `[key]` or `.name`."""
    if is_collection(value):
        items = value.items() if isinstance(value, Mapping) else enumerate(value)
        return {f"[{key}]": member for key, member in items}
    if is_distribution(value):
        return {}
    return {f".{name}": getattr(value, name, None) for name in record_fields(value)}


def settable_parts(value: Any) -> dict[str, Any]:
    """Those that `with_parts` can change: all but the fields that a constructor works out."""
    derived = {f".{name}" for name, field in record_fields(value).items() if not field.init}
    return {step: member for step, member in parts(value).items() if step not in derived}


def with_parts(value: Any, changes: Mapping[str, Any]) -> Any:
    """A copy of `value`, of the same type where that can be made, with these parts replaced."""
    if isinstance(value, Mapping):
        changed = copy(value) if isinstance(value, dict) else dict(value)
        for key in value:
            changed[key] = changes.get(f"[{key}]", value[key])
        return changed
    if isinstance(value, tuple | list):
        members = (changes.get(f"[{i}]", member) for i, member in enumerate(value))
        return getattr(value, "_make", list if isinstance(value, list) else tuple)(members)
    by_name, fields = {step[1:]: new for step, new in changes.items()}, record_fields(value)
    if attrs.has(type(value)):
        return attrs.evolve(value, **{fields[name].alias: new for name, new in by_name.items()})
    return dataclasses.replace(value, **by_name)


def is_within(path: str, outer: str) -> bool:
    """Whether `path` is `outer`, or leads into it."""
    return path.startswith(outer) and path[len(outer) : len(outer) + 1] in ("", "[", ".")


def _is_data(value: object) -> bool:
    """Whether it holds no distribution. It goes by types, so that a million rows cost little."""
    layer, seen = [value], set[int]()
    for _ in range(_DEEPEST + 1):
        kinds, below = [*map(type, layer)], list[Any]()
        for kind, one in dict(zip(kinds, layer, strict=True)).items():
            if is_distribution(one) or hasattr(kind, "ppf"):
                return False
            if not (is_collection(one) or (fields := record_fields(one))):
                continue
            alike = [*compress(layer, map(is_, kinds, repeat(kind)))]
            distinct = dict(zip(map(id, alike), alike, strict=True))
            new = [*map(distinct.get, distinct.keys() - seen)]
            seen.update(distinct)
            if is_collection(one):
                below += chain(
                    *(map(methodcaller("values"), new) if isinstance(one, Mapping) else new)
                )
            else:
                below += (getattr(each, name, None) for each in new for name in fields)
        layer = below
    return True


def walk(
    path: str,
    value: Any,
    *,
    plain: bool = False,
    inside: Callable[[Any], dict[str, Any]] = parts,
) -> Iterator[tuple[str, Any]]:
    """`value` and all that lies in it, by path. Numbers, text and None come only with `plain`.

    An object that stands in two places has two paths, unless it lies on a circle of references.
    """
    entered: set[int] = set()
    circles = 0

    def visit(path: str, value: Any, depth: int) -> Iterator[tuple[str, Any]]:
        nonlocal circles
        if id(value) in entered:
            circles += 1
            return
        yield path, value
        is_large = not plain and is_collection(value) and len(value) > _FEW
        if depth == _DEEPEST or (is_large and _is_data(value)):
            return
        entered.add(id(value))
        before = circles
        for step, member in inside(value).items():
            if plain or type(member) not in _PLAIN:
                yield from visit(path + step, member, depth + 1)
        if circles == before:
            entered.remove(id(value))

    return visit(path, value, 0)
