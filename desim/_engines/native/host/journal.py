"""Notes what was read of Python's objects, so that a later change to any of them is noticed."""

from collections.abc import Callable, Collection, Hashable, Mapping
from functools import partial
from itertools import chain
from operator import call, is_
from types import CellType, MappingProxyType
from typing import Any

from desim._engines.native.members import ABSENT


def cell_contents(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return ABSENT


class Journal:
    """It is checked before each call of compiled code, so the check is a few loops in C."""

    def __init__(self) -> None:
        #: Containers and live views of them, their lengths, and all their items in a row.
        self._views: list[Collection[Any]] = []
        self._lengths: list[int] = []
        self._items: list[Any] = []
        #: Functions, and what each gave.
        self._readers: list[Callable[[], Any]] = []
        self._readings: list[Any] = []
        #: Checks on copies that library code could have changed while compiled code ran.
        self._copies: list[Callable[[], bool]] = []
        self._noted: set[Hashable] = set()

    def __len__(self) -> int:
        return len(self._views) + len(self._readers) + len(self._copies)

    def _is_new(self, key: Hashable) -> bool:
        size = len(self._noted)
        self._noted.add(key)
        return len(self._noted) > size

    def note_container(self, container: Any, owner: object = None) -> None:
        """`owner` stands for a view that is made anew each time, such as a class's `vars`."""
        if self._is_new(id(container if owner is None else owner)):
            is_mapping = isinstance(container, dict | MappingProxyType)
            for view in (container, container.values()) if is_mapping else (container,):
                self._views.append(view)
                self._lengths.append(len(view))
                self._items += view

    def note_entry(self, mapping: Mapping[str, Any], name: str) -> None:
        if self._is_new((id(mapping), name)):
            self.note_reading(partial(mapping.get, name, ABSENT))

    def note_reading(self, read: Callable[[], Any]) -> None:
        self._readings.append(read())
        self._readers.append(read)

    def note_copy(self, is_faithful: Callable[[], bool]) -> None:
        self._copies.append(is_faithful)

    def is_current(self) -> bool:
        return (
            list(map(len, self._views)) == self._lengths
            and all(map(is_, chain.from_iterable(self._views), self._items))
            and all(map(is_, map(call, self._readers), self._readings))
            and self.copies_are_faithful()
        )

    def copies_are_faithful(self) -> bool:
        return all(map(call, self._copies))
