"""Makes Python's objects from those in the arena."""

import collections
import enum
from collections.abc import Callable
from itertools import repeat
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray
from simpy.events import PENDING

from desim._engines.native import layout, library
from desim._engines.native.catalogue import typed_classes
from desim._engines.native.errors import GiveUp
from desim._engines.native.host.arena import floats_of, number_of
from desim._engines.native.host.importing import Importer, WithClasses
from desim._engines.native.host.tables import Table
from desim._engines.native.layout import FLOAT_BIAS, HEAP, LEAST_INT_WORD, STATICS
from desim._engines.native.outside import names_of_fields
from desim._engines.native.runtime import dicts, iterators, lists, sets
from desim._engines.native.runtime.objects import Error, Foreign, Function, Slice, Str, Tuple
from desim._engines.native.runtime.scalars import Scalar

Words: TypeAlias = NDArray[np.uint64]

_SINGLETONS = {
    layout.NONE_WORD: None,
    layout.FALSE_WORD: False,
    layout.TRUE_WORD: True,
    layout.NOT_IMPLEMENTED_WORD: NotImplemented,
    layout.PENDING_WORD: PENDING,
}
_VIEWS: dict[Any, Any] = {dicts.Keys: dict.keys, dicts.Values: dict.values, dicts.Items: dict.items}
_MAPPINGS = (dict, collections.defaultdict, collections.OrderedDict, collections.Counter)
#: Longer lists are read in bulk.
_SHORT = 24


class Reader(enum.Enum):
    """For whom copies are made."""

    #: It is shown only plain data.
    LIBRARY = enum.auto()
    #: A function of desim's that is not compiled. It may be shown any static object too.
    DESIM = enum.auto()
    #: The code that started the call, which takes instances of desim's classes as well.
    CALLER = enum.auto()


class Host(WithClasses, Protocol):
    @property
    def importer(self) -> Importer: ...


class Export:
    """One set of copies, in which each object is copied once."""

    def __init__(self, machine: Host, reader: Reader) -> None:
        self._machine, self._arena = machine, machine.arena
        self._for_desim, self._is_result = reader is not Reader.LIBRARY, reader is Reader.CALLER
        self._tables, self._importer = machine.classes.tables, machine.importer
        #: Whether rows may be read in bulk, which loses their identity.
        self.takes_records = self._is_result
        self.copies: dict[int, Any] = {}
        #: Each copy that can be changed, with what it held at first.
        self.changeable: list[tuple[Any, Any]] = []

    def value(self, word: int) -> Any:
        if word >= FLOAT_BIAS:
            return number_of(word)
        if word in _SINGLETONS:
            return _SINGLETONS[word]
        if word not in self.copies:
            self.copies[word] = self._object(word)
        return self.copies[word]

    def values(self, array: int, start: int, count: int) -> list[Any]:
        first = (array >> 3) + 1 + start
        return self._many(self._arena.array[first : first + count])

    def _many(self, words: NDArray[np.uint64]) -> list[Any]:
        """In bulk where the values are alike."""
        if len(words) <= _SHORT:
            return list(map(self.value, words.tolist()))
        least, most = int(words.min()), int(words.max())
        if least >= LEAST_INT_WORD:
            return (words - np.uint64(layout.INT_BIAS)).view(np.int64).tolist()  # type: ignore[no-any-return]
        if least >= FLOAT_BIAS and most < LEAST_INT_WORD:
            return floats_of(words).tolist()  # type: ignore[no-any-return]
        if most < HEAP:  # Such as a few names, over and over.
            listed = words.tolist()
            known = {word: self.value(word) for word in set(listed)}
            return list(map(known.__getitem__, listed))
        integers, floats = words >= np.uint64(LEAST_INT_WORD), words >= np.uint64(FLOAT_BIAS)
        is_static = words < np.uint64(HEAP)
        kinds = integers, floats & ~integers, ~floats & ~is_static, is_static
        if kinds[2].all():
            return self._records(words.astype(np.int64)) or list(map(self.value, words.tolist()))
        values = np.full(len(words), None, object)
        for chosen in kinds:
            values[chosen] = np.fromiter(self._many(words[chosen]), object)
        return values.tolist()  # type: ignore[no-any-return]

    def _records(self, addresses: NDArray[np.int64]) -> list[Any] | None:
        """Tuples of one length, or dicts with the same keys."""
        memory, places = self._arena.array, addresses >> 3
        header = memory[places[0]]
        if not self.takes_records or (memory[places] != header).any():
            return None
        table = self._tables[int(header) & 0xFFFFFFFF]
        if table.cls is tuple and (size := int(header) >> 32):
            return list(
                zip(*(self._many(memory[places + 1 + k]) for k in range(size)), strict=True)
            )
        if table.cls is not dict:
            return None
        found = self._fields(places)
        if found is None:
            return None
        keys = [
            repeat(self.value(int(names[0]))) if (names == names[0]).all() else self._many(names)
            for names, _ in found
        ]
        columns = [self._many(words) for _, words in found]
        return list(map(dict, zip(*map(zip, keys, columns), strict=True)))

    def _fields(self, places: NDArray[np.int64]) -> list[tuple[Words, Words]] | None:
        """For dicts of one size: the keys and the values of all their first entries, and so on."""
        memory, offsets = self._arena.array, typed_classes()[dicts.Dict].fields
        used, sizes, entries = (
            memory[places + offsets[n] // 8] for n in ("used", "size", "entries")
        )
        if (used != sizes).any() or (used != used[0]).any() or used[0] == layout.INT_BIAS:
            return None
        starts = entries.view(np.int64) >> 3
        return [
            (memory[at + 1 :].take(starts), memory[at + 2 :].take(starts))
            for at in range(0, dicts.ENTRY * number_of(int(used[0])), dicts.ENTRY)
        ]

    def columns(self, word: int) -> dict[str, Any] | None:
        """A list of records as columns, if pandas makes the same table of either."""
        arena, memory = self._arena, self._arena.array
        if word >= FLOAT_BIAS or arena.table_of(word) != typed_classes()[lists.List].table:
            return None
        rows = self._items(word)
        if len(rows) <= _SHORT or rows.min() < HEAP or rows.max() >= FLOAT_BIAS:
            return None
        places = rows.astype(np.int64) >> 3
        if (memory[places] != typed_classes()[dicts.Dict].table).any():
            return None
        columns = {}
        for names, words in self._fields(places) or ():
            name, column = self.value(int(names[0])), self._column(words)
            if type(name) is not str or column is None or (names != names[0]).any():
                return None
            columns[name] = column
        return columns or None

    def vector(self, word: int) -> Any:
        """A list of plain numbers as the array that NumPy makes of it, or else None."""
        if word >= FLOAT_BIAS or self._arena.table_of(word) != typed_classes()[lists.List].table:
            return None
        words = self._items(word)
        return self._column(words) if len(words) and words.min() >= FLOAT_BIAS else None

    def dataclass_rows(self, word: int) -> list[dict[str, Any]] | None:
        """A list of instances of one dataclass, as pandas reads it, if they hold only scalars."""
        arena = self._arena
        if word >= FLOAT_BIAS or arena.table_of(word) != typed_classes()[lists.List].table:
            return None
        rows = self._items(word).tolist()
        tables = {HEAP <= row < FLOAT_BIAS and arena.table_of(row) for row in rows}
        table = self._tables.get(tables.pop()) if len(tables) == 1 else None
        if table is None or table.family is None or table.twin is not None:
            return None
        offsets = {name: table.family.offset(name) for name in names_of_fields(table.cls) or ()}
        if not offsets or not all(offsets.values()):
            return None
        found = [
            {name: self.value(arena[row + at]) for name, at in offsets.items()} for row in rows
        ]
        if self.changeable:
            raise self._refusal(f"a {table.cls.__name__} that holds a list or a dict")
        return found

    def _column(self, words: Words) -> Any:
        """Numbers as an array, and texts as a list."""
        least, most = int(words.min()), int(words.max())
        if least >= LEAST_INT_WORD:
            return (words - np.uint64(layout.INT_BIAS)).view(np.int64)
        if least >= FLOAT_BIAS:
            return floats_of(words)
        if least >= layout.FALSE_WORD and most <= layout.TRUE_WORD:
            return words == layout.TRUE_WORD
        if most >= FLOAT_BIAS:
            return None
        tables = self._arena.array[words.astype(np.int64) >> 3].astype(np.uint32)
        return self._many(words) if (tables == typed_classes()[Str].table).all() else None

    def _items(self, word: int) -> Words:
        arena = self._arena
        start = arena.field(word, lists.Vector, "start") - layout.INT_BIAS
        size = arena.field(word, lists.Vector, "size") - layout.INT_BIAS
        first = (arena.field(word, lists.Vector, "items") >> 3) + 1 + start
        return arena.array[first : first + size]

    def floats(self, word: int) -> NDArray[np.float64]:
        """A list of numbers."""
        words = self._items(word)
        if words.min() >= FLOAT_BIAS:
            return floats_of(words)
        try:
            return np.array(self._many(words), np.float64)
        except (TypeError, ValueError):
            raise GiveUp("a level or a weight that is no number") from None

    def _refusal(self, what: str) -> GiveUp:
        return GiveUp(f"{what} {'as a result' if self._is_result else 'in a call to a library'}")

    def _object(self, word: int) -> Any:
        arena, importer = self._arena, self._importer
        if word < layout.TABLES:
            raise self._refusal("a traceback")
        if word < STATICS:
            return self._tables[word].cls
        table = self._tables[arena.table_of(word)]
        twin = table.twin
        if twin is Str:
            return importer.originals[word] if word < HEAP else arena.text(word)
        if twin is Foreign:
            return self._foreign(word)
        if twin is not None and issubclass(twin, Scalar):
            return table.cls(self.value(arena.field(word, Scalar, "value")))
        if word < HEAP and word in importer.originals:
            original = importer.originals[word]
            is_pure = twin is Function and library.is_pure(original)
            if self._for_desim or is_pure or isinstance(original, enum.Enum):
                return original
        if table.cls is list:
            items: list[Any] = []
            self.copies[word] = items
            items += self._many(self._items(word))
            if not self._is_result:
                self.changeable.append((items, items.copy()))
            return items
        if twin is Tuple and (table.cls is tuple or hasattr(table.cls, "_fields")):
            return tuple.__new__(table.cls, self.values(word, 0, arena.length(word)))
        if twin in (Slice, iterators.Range):
            return table.cls(*(self.value(arena.field(word, twin, name)) for name in twin.public))
        if twin in _VIEWS:
            return _VIEWS[twin](self.value(arena.field(word, twin, "table")))  # type: ignore[arg-type]
        if twin is Error and table.cls.__module__ == "builtins":
            return table.cls(*self.value(arena.field(word, Error, "args")))
        if table.cls in (collections.deque, set, frozenset, *_MAPPINGS):
            return self._container(word, table)
        if self._is_result and twin is None and table.family and library.is_desims(table.cls):
            copy = self.copies[word] = object.__new__(table.cls)
            self.update(copy, word)()
            return copy
        raise self._refusal(f"a {self._machine.classes.class_of_instances(table).__name__}")

    def _foreign(self, word: int) -> Any:
        handle = self._arena.field(word, Foreign, "handle") - layout.INT_BIAS
        if handle >= 0:
            return self._importer.handles[handle]
        held = self._importer.static_handles[-handle - 1]
        if self._for_desim:
            return self._importer.originals[word]
        if not (library.is_table(held) or library.is_unchanging(held)):
            raise GiveUp(f"the use of {library.name_of(held)} that existed before the replication")
        return held

    def _container(self, word: int, table: Table) -> Any:
        if issubclass(table.twin or object, sets.AnySet):
            members = self._entries(word)[0]
            if len(members) > 1 and not self._is_result:
                raise self._refusal("a set, whose order is arbitrary,")
            return table.cls(members)
        if table.cls is collections.deque:
            copy: Any = collections.deque(
                maxlen=self._arena.plain_field(word, lists.Deque, "maxlen")
            )
        else:
            copy = table.cls()
        self.copies[word] = copy
        self.update(copy, word)()
        if not self._is_result:
            self.changeable.append((copy, list(copy.items() if isinstance(copy, dict) else copy)))
        return copy

    def _entries(self, word: int) -> tuple[list[Any], list[Any]]:
        arena = self._arena
        used = arena.plain_field(word, dicts.Table, "used")
        entries = arena.items(arena.field(word, dicts.Table, "entries"), 0, dicts.ENTRY * used)
        live = [
            at for at in range(0, len(entries), dicts.ENTRY) if entries[at] != layout.MISSING_WORD
        ]
        return [self.value(entries[at]) for at in live], [
            self.value(entries[at + 1]) for at in live
        ]

    def update(self, target: Any, word: int) -> Callable[[], None]:
        """Reads the object at `word`, and gives what makes `target` the same."""
        arena, table = self._arena, self._tables[self._arena.table_of(word)]
        twin, family, keys, items, fields = table.twin or object, table.family, None, None, {}
        if issubclass(twin, lists.Vector):
            items = self._many(self._items(word))
        elif issubclass(twin, dicts.Table):
            keys, items = self._entries(word)
        if family is not None:
            words = enumerate(arena.items(word, family.start // 8 - 1, len(family.names)))
            fields = {family.names[place]: self.value(field) for place, field in words if field}

        def apply() -> None:
            if items is not None:
                target.clear()
                if keys is None:
                    target.extend(items)
                elif isinstance(target, set):
                    target.update(keys)
                else:
                    for key, value in zip(keys, items, strict=True):
                        target[key] = value
            for name, value in fields.items():
                object.__setattr__(target, name, value)

        return apply
