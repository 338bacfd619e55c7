"""Notes what was read of Python's objects, so that a later change to any of them is noticed."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from operator import is_
from types import CellType
from typing import Any

ABSENT: Any = object()


def _contents(container: Any) -> list[Any]:
    return [*container, *container.values()] if hasattr(container, "values") else [*container]


def _holds(container: Any, contents: list[Any]) -> bool:
    now = _contents(container)
    return len(now) == len(contents) and all(map(is_, now, contents))


def cell_contents(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return ABSENT


class Journal:
    def __init__(self) -> None:
        self._checks: list[Callable[[], bool]] = []
        #: Checks on copies that library code could have changed while compiled code ran.
        self._copies: list[Callable[[], bool]] = []
        self._containers: set[int] = set()

    def __len__(self) -> int:
        return len(self._checks)

    def note_container(self, container: Iterable[Any], owner: object = None) -> None:
        """`owner` stands for a view that is made anew each time, such as a class's `vars`."""
        key = id(container if owner is None else owner)
        if key not in self._containers:
            self._containers.add(key)
            self._checks.append(partial(_holds, container, _contents(container)))

    def note_entry(self, mapping: Mapping[str, Any], name: str) -> None:
        value = mapping.get(name, ABSENT)
        self._checks.append(lambda: mapping.get(name, ABSENT) is value)

    def note_reading(self, read: Callable[[], Any]) -> None:
        value = read()
        self._checks.append(lambda: read() is value)

    def note_copy(self, is_faithful: Callable[[], bool]) -> None:
        self._checks.append(is_faithful)
        self._copies.append(is_faithful)

    def is_current(self) -> bool:
        return all(check() for check in self._checks)

    def copies_are_faithful(self) -> bool:
        return all(check() for check in self._copies)
