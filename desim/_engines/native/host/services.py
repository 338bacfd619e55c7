"""Answers what compiled code asks of Python. Each method takes and gives words."""

import inspect
import operator
import sys
from collections.abc import Callable
from types import GetSetDescriptorType
from typing import Any

import numpy as np

from desim._distributions.interface import variates_from
from desim._distributions.recorded import Recorded
from desim._engines.native import catalogue, layout, library
from desim._engines.native.errors import GiveUp, Restart
from desim._engines.native.host import calling
from desim._engines.native.host.arena import number_of, word_of, words_of
from desim._engines.native.host.exporting import Export, Host, Reader
from desim._engines.native.layout import HEAP, INT_BIAS, MISSING_WORD, NONE_WORD, WORD
from desim._engines.native.members import ABSENT
from desim._engines.native.runtime.dicts import Dict
from desim._engines.native.runtime.objects import Class, Code, Error, Foreign, Function
from desim._engines.native.runtime.variates import Buffer, Buffers
from desim._engines.simpy.run import generator_seed
from desim._sampling.buffers import VariateBuffer, VariateBuffers
from desim._sampling.plan import Channel

_NAMES = "add sub mul truediv floordiv mod pow and or xor lshift rshift matmul".split()  # noqa: SIM905
_OPERATORS = [
    getattr(operator, f"__{name}__")
    for name in (*_NAMES, *(f"i{name}" for name in _NAMES), "lt", "le", "gt", "ge", "eq", "ne")
]


class _Record:
    """Stands for the `StreamReader` of a record, which compiled code can read by itself."""

    may_end = True

    def __init__(self, channel: Channel) -> None:
        self.distribution: Any = channel.distribution

    def open(self, row: int) -> Any:
        return variates_from(self.distribution, None)  # type: ignore[arg-type]


class Services:
    """The methods have the names of the functions in `runtime.services`."""

    def __init__(self, machine: Host) -> None:
        self._machine, self._arena = machine, machine.arena
        self._importer, self._classes = machine.importer, machine.classes
        self._constants: dict[tuple[int, ...], int] = {}
        self._has_results = False
        self._records: dict[int, _Record] = {}
        #: The blocks of variates to which compiled code has pointers.
        self.blocks: dict[int, list[Any]] = {}
        #: By their kind, the parts of the numbers that a call has handed over.
        self.numbers: dict[int, list[Any]] = {}
        #: What moves the cursors, while particles run.
        self.move: Callable[[int], int] | None = None

    def forget_results(self) -> None:
        if self._has_results:
            start, size = layout.RESULTS >> 3, layout.MOST_RESULTS * layout.RESULT_BYTES >> 3
            self._arena.array[start : start + size], self._has_results = 0, False

    def poll(self) -> int:
        return NONE_WORD

    def take_numbers(self, kind: int, numbers: int) -> int:
        taken = Export(self._machine, Reader.CALLER).floats(numbers)
        self.numbers.setdefault(number_of(kind), []).append(taken)
        return NONE_WORD

    def move_cursor(self, number: int) -> int:
        assert self.move is not None
        return self.move(number_of(number))

    def compile_code(self, code: int) -> int:
        entry = self._machine.load(self._importer.subject(code))
        self._arena.set_plain_fields(code, Code, entry=entry, is_new=False)
        return NONE_WORD

    def fill_slot(self, slot: int) -> int:
        _, module, *names = self._machine.linker.slots[number_of(slot)]
        thing = sys.modules[module]
        for name in names:
            thing = getattr(thing, name)
        word = self._arena[number_of(slot)] = self._importer.static(thing)
        return word

    def fill_global(self, word: int, place: int) -> int:
        (code, function), index = self._importer.subjects[word], number_of(place)
        if index >= len(code.co_names):
            found = self._importer.code(code.co_consts[index - len(code.co_names)], function)
        elif (value := self._importer.global_value(function, code.co_names[index])) is ABSENT:
            raise GiveUp(f"the name {code.co_names[index]}, which is not defined")
        else:
            found = self._importer.static(value)
        self._arena[self._arena.field(word, Code, "table") + WORD * (1 + index)] = found
        return found

    def import_module(self, name: int, level: int, names: int) -> int:
        text = self._arena.text(name)
        if number_of(level) or text not in sys.modules:
            raise GiveUp(f"the import of {text} inside a function")
        return self._importer.static(
            sys.modules[text if names != NONE_WORD else text.split(".")[0]]
        )

    def resolve(self, table: int, name: int) -> int:
        return self._classes.meanings.resolve(
            self._classes.tables[number_of(table)], number_of(name)
        )

    def selector_of(self, name: int) -> int:
        return INT_BIAS + self._machine.linker.selector(self._arena.text(name))

    def _name(self, selector: int) -> str:
        return str(self._machine.linker.names[number_of(selector)])

    def add_field(self, table: int, name: int) -> int:
        self._classes.add_field(self._classes.tables[number_of(table)], self._name(name))
        return NONE_WORD

    def fetch_attribute(self, owner: int, selector: int) -> int:
        name, importer = self._name(selector), self._importer
        table = (
            self._classes.tables[self._arena.table_of(owner)] if owner < layout.FLOAT_BIAS else None
        )
        is_static = table is not None and owner < HEAP
        if table is not None and (table.kind in ("class", "module") or owner < layout.TABLES):
            if owner == layout.OPAQUE_WORD or name == "__doc__":
                raise GiveUp("the use of a traceback")
            return MISSING_WORD
        if table is not None and is_static and table.kind == "instance":
            has_any_name = table.cls.__dictoffset__ or hasattr(table.cls, "__getattr__")
            if not (has_any_name or hasattr(table.cls, name)):
                return MISSING_WORD
            if table.twin is Function and name in ("__doc__", "__module__", "__qualname__"):
                return importer.static(getattr(importer.originals[owner], name))
            member = inspect.getattr_static(table.cls, name, None)
            is_in_c = table.twin is not None and hasattr(catalogue.original_of(table.twin), name)
            if not (is_in_c or isinstance(member, GetSetDescriptorType)):
                if table.family is None or owner not in importer.originals:
                    raise GiveUp(f"the attribute {name} of a {table.cls.__name__}")
                return importer.fetch(owner, table, name)
        if table is not None and table.twin is Error and name[:2] == "__":
            raise GiveUp(f"the attribute {name} of an exception")
        export = Export(self._machine, Reader.LIBRARY)
        thing = export.value(owner)
        self._machine.library_calls[f"{type(thing).__name__}.{name}"] += 1
        try:
            value = getattr(thing, name)
        except AttributeError:
            return MISSING_WORD
        except Exception:
            raise GiveUp(f"the attribute {name} of a {type(thing).__name__}") from None
        if isinstance(value, list | dict | set):  # The object that holds it may see a change.
            if is_static or export.changeable or table is None or table.twin is not Foreign:
                raise GiveUp(f"the attribute {name} of a {type(thing).__name__}")
            return importer.foreign(value)
        if export.changeable:
            raise GiveUp(f"the attribute {name} of a {type(thing).__name__}")
        if is_static and (column := importer.column(owner, name, value)):
            return column
        try:
            return importer.fresh(value)
        finally:
            importer.on_heap = {}

    def look_up(self, container: int, key: int) -> int:
        export = Export(self._machine, Reader.LIBRARY)
        thing, label = export.value(container), export.value(key)
        is_name = container < HEAP and type(label) is str and library.is_table(thing)
        if is_name and label in thing:
            column = self._importer.column(container, (label,), thing[label])
            if column is not None:
                return column
        return calling.call(self._machine, export, type(thing).__getitem__, thing, label)

    def missing_attribute(self, table: int, name: int) -> int:
        owner = self._classes.tables[number_of(table)].cls.__name__
        raise GiveUp(f"the attribute {self._name(name)}, which this {owner} does not have")

    def is_subclass(self, table: int, cls: int) -> int:
        return word_of(self._classes.is_subclass(number_of(table), cls)) or 0

    def super_table(self, table: int, cls: int) -> int:
        return INT_BIAS + self._classes.super_table(number_of(table), cls)

    def reported_class(self, table: int) -> int:
        classes = self._classes
        word = classes.table(classes.class_of_instances(classes.tables[number_of(table)])).address
        self._arena.set_field(number_of(table), Class, "reported", word)
        return word

    def hash_key(self, foreign: int) -> int:
        handle = self._arena.plain_field(foreign, Foreign, "handle")
        thing = self._importer.handles[handle] if handle >= 0 else self._importer.originals[foreign]
        if type(thing).__hash__ is None or not (
            type(thing).__hash__ is object.__hash__ or library.is_unchanging(thing)  # type: ignore[comparison-overlap]
        ):
            raise GiveUp(f"a {type(thing).__name__} as a key")
        self._machine.library_calls[f"{type(thing).__name__}.__hash__"] += 1
        return self._importer.fresh(calling.key_for_hash(thing))

    def _arguments(self, address: int, shape: int) -> list[int]:
        first = (address - INT_BIAS) >> 3
        return self._arena.words[first : first + (shape & layout.COUNT_MASK)].tolist()

    def call_library(self, function: int, address: int, shape: int) -> int:
        words, keywords = (
            self._arguments(address, shape),
            (shape - INT_BIAS) >> layout.KEYWORDS_SHIFT,
        )
        if self._importer.originals.get(function) is setattr and words[0] < HEAP:
            raise GiveUp("a write to something that existed before the replication")
        return calling.call_library(self._machine, function, words, keywords)

    def call_constant(self, function: int, address: int, shape: int) -> int:
        words, self._has_results = (function, *self._arguments(address, shape)), True
        if words not in self._constants:
            callee, *arguments = map(Export(self._machine, Reader.DESIM).value, words)
            try:
                word = self._importer.static(callee(*arguments), settled=True)
            except (GiveUp, Restart, RecursionError):
                raise
            except Exception as error:
                raise GiveUp(f"a {type(error).__name__} from {library.name_of(callee)}") from None
            if not layout.STATICS <= word < HEAP:
                return word
            self._constants[words] = word
        return self._constants[words]

    def apply_operator(self, number: int, a: int, b: int) -> int:
        export = Export(self._machine, Reader.LIBRARY)
        function = _OPERATORS[number_of(number)]
        return calling.call(self._machine, export, function, export.value(a), export.value(b))

    def buffers(self, buffers: VariateBuffers) -> int:
        """What stands for `buffers` in compiled code."""
        handle = INT_BIAS + self._importer.handle(buffers)
        return self._arena.new(Buffers, False, handle=handle, opened=self._arena.new(Dict, False))

    def _held(self, word: int, cls: type) -> Any:
        return self._importer.handles[self._arena.plain_field(word, cls, "handle")]

    def open_buffer(self, buffers: int, channel: int) -> int:
        original = self._importer.originals[channel]
        if type(original.distribution) is Recorded:
            return self._importer.static(self._records.setdefault(channel, _Record(original)))
        reader = self._held(buffers, Buffers)[original]
        if not isinstance(reader, VariateBuffer):
            return self._importer.foreign(reader)
        return self._arena.new(Buffer, False, handle=INT_BIAS + self._importer.handle(reader))

    def new_generator(self, buffers: int, name: int, row: int) -> int:
        source = self._held(buffers, Buffers).source
        seed = generator_seed(source, self._arena.text(name), number_of(row))
        return self._importer.own_generator(np.random.default_rng(seed))

    def fill_block(self, word: int, row: int) -> int:
        buffer: VariateBuffer = self._held(word, Buffer)
        columns = plain_columns(buffer.block(number_of(row), buffer.next_block_rows()))
        self.blocks[id(buffer)] = columns
        self._arena.set_plain_fields(
            word,
            Buffer,
            first=buffer.first,
            end=buffer.end,
            width=buffer.width,
            variates=columns[0].ctypes.data,
            ratios=columns[1].ctypes.data if len(columns) > 1 else 0,
            is_integer=bool(columns[0].dtype == np.int64),
        )
        return NONE_WORD

    def more_variates(self, word: int, row: int) -> int:
        columns = plain_columns(self._held(word, Buffer).more(number_of(row)))
        words = [words_of(column.ravel()) for column in columns]
        return self._arena.new_array(np.column_stack(words).ravel(), False)


def plain_columns(columns: list[Any]) -> list[Any]:
    variates = columns[0]
    is_small = variates.dtype == np.int64 and np.abs(variates).max() < layout.INT_LIMIT
    if len(columns) > 2 or not (is_small or variates.dtype == np.float64):
        raise GiveUp("variates of this kind")
    ratios = [np.ascontiguousarray(column, np.float64) for column in columns[1:]]
    return [np.ascontiguousarray(variates), *ratios]
