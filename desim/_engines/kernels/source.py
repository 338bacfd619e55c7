"""A translated kernel's source, and what went into it from outside."""

import math
from types import FunctionType
from typing import Any, NamedTuple

import attrs

MISSING = object()


class Slot(NamedTuple):
    """An attribute's `value` or `length`, an `input`'s index, or a field's `first` input's."""

    kind: str
    name: str


@attrs.define(eq=False)
class Translation:
    #: The method that was translated: `simulate`, or `kernel`.
    entry: str
    source: str = ""
    #: What each entry of the tuple that stands for `self` must hold.
    slots: list[Slot] = attrs.field(factory=list)
    outputs: list[str] | None = None
    levels: list[str] = attrs.field(factory=list)
    methods: dict[str, FunctionType] = attrs.field(factory=dict)
    queue_count: int = 0
    #: The outside names whose values went into the source.
    borrowed: list[tuple[FunctionType, str, Any]] = attrs.field(factory=list)

    def is_current(self, kind: type) -> bool:
        if any(getattr(kind, name) is not method for name, method in self.methods.items()):
            return False
        for function, name, value in self.borrowed:
            now = look_up(function, name)
            if now is not value and not (literal(now) and literal(now) == literal(value)):
                return False
        return True


def look_up(function: FunctionType, name: str) -> Any:
    """What a global or enclosed name means to `function`."""
    cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
    return cells[name].cell_contents if name in cells else function.__globals__.get(name, MISSING)


def literal(value: Any) -> str | None:
    """An expression for `value`, if it is a constant."""
    if isinstance(value, tuple):
        members = [literal(member) for member in value]
        return None if None in members else f"({''.join(f'{m}, ' for m in members)})"
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else f"float('{value}')"
    return repr(value) if value is None or type(value) in (bool, int, str) else None
