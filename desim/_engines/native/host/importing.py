"""Brings Python's objects into the arena.

What existed before the replication becomes a read-only static, and the journal watches its
original. What a library has just made goes on the heap, where it can be changed.
"""

import builtins
import collections
import dis
import enum
import functools
import inspect
import itertools
import types
from typing import Any, Protocol, cast

import numpy as np

from desim._engines.native import catalogue, familiar, library
from desim._engines.native.compiler.operations import ASSUMED_BUILTINS
from desim._engines.native.compiler.translator import Subject
from desim._engines.native.compiler.units import subject_of
from desim._engines.native.compiler.values import SINGLETONS
from desim._engines.native.equivalents.texts import without_guard
from desim._engines.native.errors import GiveUp
from desim._engines.native.host.arena import word_of
from desim._engines.native.host.classes import Classes
from desim._engines.native.host.elements import is_indexer, place_fields
from desim._engines.native.host.inspection import is_written_in_python, objection
from desim._engines.native.host.journal import cell_contents
from desim._engines.native.host.parts import Basics
from desim._engines.native.host.tables import Family, Table
from desim._engines.native.layout import HEAP, HEAP_TOP, INT_BIAS, MISSING_WORD, NONE_WORD
from desim._engines.native.members import ABSENT, class_member, own_attribute
from desim._engines.native.runtime import attributes, calls, dicts, lists, looping, sets, wrappers
from desim._engines.native.runtime.intrinsics import ANSWERS, SUBSTITUTES
from desim._engines.native.runtime.iterators import Range
from desim._engines.native.runtime.numbers import fits
from desim._engines.native.runtime.objects import (
    Cell,
    Code,
    Error,
    Foreign,
    Function,
    Method,
    Slice,
    Tuple,
)
from desim._engines.native.runtime.scalars import NumpyFloat, Scalar

#: A static instance has room for so many fields that its class may gain later.
_SPARE_FIELDS = 32
#: Objects of these packages do not change once they are made, so the journal passes them over.
_SETTLED = ("desim._sampling.", "desim._distributions.", "desim._model.targets")
_COPIED = (lists.List, lists.Deque, dicts.Dict, dicts.Defaulting, dicts.Ordered, dicts.Tallies)
_COPIED += (sets.Set, sets.FrozenSet, Tuple, Error)  # type: ignore[assignment]
#: Beyond so many objects that stay in Python, those that nothing holds are let go.
_FEW_HANDLES = 256
#: Each is compared with its original after every call.
_MOST_COLUMNS = 32
_FIRST_HANDLE = 1 << 48
_CACHED_FUNCTION = type(functools.cache(len))


def _is_settled(thing: Any) -> bool:
    return type(thing).__module__.startswith(_SETTLED)


def _ignores_rest(code: types.CodeType) -> bool:
    named = code.co_argcount
    if not code.co_flags & inspect.CO_VARKEYWORDS or code.co_kwonlyargcount:
        return False
    starred = code.co_varnames[named : named + 1 + bool(code.co_flags & inspect.CO_VARARGS)]
    read = set(code.co_cellvars)
    for instruction in dis.get_instructions(code):
        if "FAST" in instruction.opname:  # Newer Pythons name two variables at once.
            names = instruction.argval
            read.update([names] if isinstance(names, str) else names)
    return code.co_posonlyargcount == named and read.isdisjoint(starred)


class WithClasses(Basics, Protocol):
    @property
    def classes(self) -> Classes: ...


class Importer:
    def __init__(self, machine: WithClasses) -> None:
        self._machine, self._arena, self._journal = machine, machine.arena, machine.journal
        self._statics = {key: word for key, (word, _) in SINGLETONS.items()}
        self._texts: dict[str, int] = {}
        self._codes: dict[tuple[int, int], int] = {}
        self._room: dict[Family, int] = {}
        #: What each static stands for.
        self.originals: dict[int, Any] = {}
        #: The static functions that Python is asked to call, whether each is desim's, and if pure.
        self.callees: dict[int, tuple[Any, bool, bool]] = {}
        #: The code and the globals behind each `Code`.
        self.subjects: dict[int, tuple[types.CodeType, types.FunctionType]] = {}
        #: The objects behind static `Foreign`s, and behind those on the heap.
        self.static_handles: list[Any] = []
        self.handles: dict[int, Any] = {}
        self._next_handle = itertools.count()
        self._most_handles = _FEW_HANDLES
        #: By identity, Python's objects that stand for something on the heap.
        self.on_heap: dict[int, int] = {}
        #: The identities of the arrays and tables behind static `Foreign`s.
        self._constants: set[int] = set()
        #: By the identity of such a column, its numbers.
        self._vectors: dict[int, Any] = {}
        self._columns: dict[tuple[int, Any], int] = {}
        self._kept: list[Any] = []

    def static(self, thing: Any, settled: bool = False) -> int:
        word = word_of(thing)
        if word is None:
            word = self._statics.get(id(thing))
        if word is None and type(thing) is str:
            word = self._texts.get(thing)
            if word is None:  # One copy of each, so that static texts are compared by address.
                word = self._texts[thing] = self._arena.new_text(thing, True)
                self.originals[word] = thing
        if word is None:
            mark = len(self._kept)
            try:
                word = self._remember(thing, self._new_static(thing, settled or _is_settled(thing)))
            except BaseException:
                # What holds it may have been left half made.
                self._forget_since(mark)
                raise
        return word

    def _forget_since(self, mark: int) -> None:
        for thing in self._kept[mark:]:
            if not isinstance(thing, type):
                self._statics.pop(id(thing), None)

    def _remember(self, thing: Any, word: int) -> int:
        self._statics[id(thing)] = word
        self._kept.append(thing)
        self.originals.setdefault(word, thing)
        return word

    def _new_static(self, thing: Any, settled: bool) -> int:
        arena, classes, kind = self._arena, self._machine.classes, type(thing)
        if isinstance(thing, type):
            return classes.table(thing).address
        if isinstance(thing, types.ModuleType):
            return arena.allocate(classes.module_table(thing).address, 1, True)
        if id(thing) in SUBSTITUTES:
            return self._function(thing, SUBSTITUTES[id(thing)][1])
        if kind is types.FunctionType and (plain := without_guard(thing)) is not thing:
            return self._function(thing, plain)
        if kind is types.FunctionType and (
            catalogue.is_typed(thing) or not library.is_library(thing)
        ):
            return self._function(thing, thing)
        if kind is types.MethodType:
            parts = self.static(thing.__func__), self.static(thing.__self__)
            return arena.new(Method, True, function=parts[0], receiver=parts[1])
        if kind in (types.BuiltinMethodType, types.MethodWrapperType):
            owner = thing.__self__
            if owner is object.__setattr__ and thing.__name__ == "__get__":
                return self._function(thing, attributes.bind_plain_setter)
            if owner is itertools.chain and thing.__name__ == "from_iterable":
                return self._function(thing, looping.chain_of)
            if owner is dict and thing.__name__ == "fromkeys":
                return self._function(thing, dicts.dict_from_keys)
            if not (owner is None or isinstance(owner, types.ModuleType | type)):
                return self._bound_in_c(owner, thing.__name__)
        if kind is types.CellType:
            return self._cell(thing)
        if self._machine.classes.is_native(kind) and (word := self._copy(thing, True, settled)):
            return word
        return self._static_foreign(thing)

    def _bound_in_c(self, owner: Any, name: str) -> int:
        """Such as `waits.append`, which must meet the same checks as a call on `waits`."""
        function = self._machine.classes.meanings.method(type(owner), name)
        return self._arena.new(Method, True, function=function, receiver=self.static(owner))

    def _cell(self, cell: types.CellType) -> int:
        word = self._remember(cell, self._arena.new(Cell, True))
        self._journal.note_reading(functools.partial(cell_contents, cell))
        if (contents := cell_contents(cell)) is not ABSENT:
            self._arena.set_field(word, Cell, "value", self.static(contents))
        return word

    def _function(self, original: Any, function: Any) -> int:
        word = self._remember(original, self._arena.new(Function, True))
        if not catalogue.is_typed(function) and library.package_of(function) not in (
            "desim",
            "simpy",
        ):
            self._journal.note_reading(functools.partial(getattr, function, "__code__"))
            self._journal.note_reading(functools.partial(getattr, function, "__defaults__"))
        code = self.code(function.__code__, function)
        self._arena.initialise(
            word,
            Function,
            entry=self._arena.field(code, Code, "entry"),
            table=self._arena.field(code, Code, "table"),
            code=code,
            defaults=self.static(function.__defaults__),
            keyword_defaults=self.static(function.__kwdefaults__),
            closure=self.static(function.__closure__),
        )
        return word

    def code(self, code: types.CodeType, function: types.FunctionType) -> int:
        """`function` has this code, or holds it."""
        key, arena = (id(code), id(function.__globals__)), self._arena
        if key not in self._codes:
            named = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
            word = self._codes[key] = arena.new(
                Code,
                True,
                name=self.static(code.co_name),
                parameters=self.static(named),
                table=arena.new_array([0] * (len(code.co_names) + len(code.co_consts)), True),
            )
            arena.set_plain_fields(
                word,
                Code,
                entry=self._machine.entries[calls.enter_new],
                is_new=True,
                positional=code.co_argcount,
                positional_only=code.co_posonlyargcount,
                takes_star=bool(code.co_flags & inspect.CO_VARARGS),
                takes_double_star=bool(code.co_flags & inspect.CO_VARKEYWORDS),
                ignores_rest=_ignores_rest(code),
            )
            self.subjects[word] = code, function
        return self._codes[key]

    def subject(self, word: int) -> Subject:
        code, function = self.subjects[word]
        if catalogue.is_typed(function):
            return subject_of(function)
        if familiar.is_familiar(function):
            return Subject(code, familiar=function)
        is_models = not function.__globals__.get("__name__", "").startswith(("desim._", "simpy."))
        names = ASSUMED_BUILTINS.intersection(code.co_names)
        assumed = [n for n in names if self.global_value(function, n) is _BUILTINS[n]]
        return Subject(code, None, frozenset(assumed), is_models)

    def global_value(self, function: types.FunctionType, name: str) -> Any:
        self._journal.note_entry(function.__globals__, name)
        if name in function.__globals__:
            return function.__globals__[name]
        found: dict[str, Any] = cast(Any, function).__builtins__
        if name not in ASSUMED_BUILTINS:
            self._journal.note_entry(found, name)
        return found.get(name, ABSENT)

    def method_of_foreign(self, method: Any) -> int:
        """Python runs it, on Python's object, unless the runtime has a substitute for just that."""
        if id(method) in SUBSTITUTES and library.package_of(method) == "logging":
            return self.static(method)
        return self._static_foreign(method)

    def _static_foreign(self, thing: Any) -> int:
        held = thing
        if type(thing) is np.ndarray:
            held = thing.view()
            held.flags.writeable = False
            self._journal.note_copy(lambda: held.shape == thing.shape and held.dtype == thing.dtype)
        elif library.is_table(thing):
            held = thing.copy()
            self._journal.note_copy(lambda: library.is_same_table(held, thing))
            if held.ndim == 1 and isinstance(held.dtype, np.dtype):
                self._vectors[id(held)] = held.to_numpy()
        self.static_handles.append(held)
        if held is not thing:
            self._constants.add(id(held.base if type(thing) is np.ndarray else held))
        word = self._foreign(held, -len(self.static_handles), True)
        is_function = isinstance(thing, types.FunctionType | _CACHED_FUNCTION)
        self._arena.set_plain_fields(
            word, Foreign, remembers=is_function and library.is_desims(thing)
        )
        self._arena.set_plain_fields(word, Foreign, is_constant=held is not thing)
        if isinstance(thing, enum.Enum):
            self._arena.set_plain_fields(word, Foreign, is_constant=True)
            self._arena.set_field(word, Foreign, "plain", self.static(library.plain_value(thing)))
        if id(thing) in ANSWERS:
            self._arena.set_field(word, Foreign, "quick", self.static(ANSWERS[id(thing)][1]))
        self.originals[word] = thing
        return word

    def column(self, table: int, key: Any, value: Any) -> int | None:
        """A static table's column or values, as a static too, so that it is looked up only once."""
        if (table, key) not in self._columns:
            is_array = type(value) is np.ndarray and library.is_unchanging(value)
            is_column = is_array or (library.is_table(value) and value.ndim == 1)
            is_column = is_column and library.is_table(self.originals.get(table))
            if not is_column or len(self._columns) == _MOST_COLUMNS:
                return None
            self._columns[table, key] = self.static(value if is_array else value.copy())
        return self._columns[table, key]

    def _foreign(self, thing: Any, handle: int, static: bool) -> int:
        table = self._machine.classes.foreign_table(type(thing)).address
        fields = place_fields(thing, self._vectors)
        return self._arena.new(Foreign, static, table, handle=INT_BIAS + handle, **fields)

    def handle(self, thing: Any) -> int:
        if len(self.handles) > self._most_handles:
            self.drop_unheld()
        # The numbers are far from any that a model is likely to hold.
        number = _FIRST_HANDLE + next(self._next_handle)
        self.handles[number] = thing
        return number

    def drop_unheld(self) -> None:
        """Lets go of the objects whose handles occur nowhere in the heap."""
        words = self._arena.array[HEAP >> 3 : self._arena[HEAP_TOP] >> 3]
        held = set((words[words >= INT_BIAS + _FIRST_HANDLE] - np.uint64(INT_BIAS)).tolist())
        self.handles = {number: thing for number, thing in self.handles.items() if number in held}
        # A search costs about as much as a handle does for each thousand words.
        self._most_handles = _FEW_HANDLES + 2 * len(self.handles) + len(words) // 1000

    def foreign(self, thing: Any) -> int:
        word = self._foreign(thing, self.handle(thing), False)
        # Such as a row of a static array.
        is_view = type(thing) is np.ndarray and not thing.flags.writeable
        whole = (
            thing.base if is_view else getattr(thing, "obj", None) if is_indexer(thing) else None
        )
        if self.is_constant(whole):
            self._arena.set_plain_fields(word, Foreign, is_constant=True)
        return word

    def is_constant(self, thing: Any) -> bool:
        """Whether it is an array or a table that existed before."""
        return id(thing) in self._constants

    def own_generator(self, generator: np.random.Generator) -> int:
        """It belongs to one replication, so drawing from it has no effect that lasts."""
        word = self.foreign(generator)
        self._arena.set_plain_fields(word, Foreign, is_own_generator=True)
        return word

    def fresh(self, thing: Any) -> int:
        """What a library has given."""
        word = word_of(thing) or self.on_heap.get(id(thing)) or self._statics.get(id(thing))
        kind = type(thing)
        if word is not None:
            return word
        if kind is str:
            return self._texts.get(thing) or self._arena.new_text(thing, False)
        if kind is np.ndarray:
            return self.foreign(thing)
        if kind is np.str_:  # Such as a generator's choice among names.
            word = self.foreign(thing)
            self._arena.set_field(word, Foreign, "plain", self.fresh("".join(thing)))
            return word
        if kind is np.float64:
            return self._arena.new(NumpyFloat, False, value=word_of(float(thing)) or 0)
        if isinstance(thing, (type, types.ModuleType, np.bool_)):
            return self.static(thing)
        is_copied = kind in (list, tuple, dict, set, range, np.float64, np.int64) or isinstance(
            thing, BaseException
        )
        if (
            is_copied
            and self._machine.classes.is_native(kind)
            and (word := self._copy(thing, False, False))
        ):
            return word
        if is_written_in_python(kind) and not library.is_library(kind) and objection(kind) is None:
            return self.static(thing)  # Such as a member of an Enum.
        return self.foreign(thing)

    def lend(self, things: list[Any]) -> None:
        """Puts changeable copies on the heap. Whatever else they hold is static."""
        arena, shells = self._arena, []
        for thing in things:
            table = self._table_for(thing)
            if table.family is None:
                raise GiveUp(f"the class {library.name_of(type(thing))}")
            word = self.on_heap[id(thing)] = arena.allocate(
                table.address, table.family.words, False
            )
            shells.append((thing, table, word))
        for thing, table, word in shells:
            settled = _is_settled(thing)
            self._fill(thing, table, word, False, lambda x: self.lent(x, settled))  # noqa: B023

    def lent(self, thing: Any, settled: bool = False) -> int:
        return self.on_heap.get(id(thing)) or self.static(thing, settled)

    def _table_for(self, thing: Any) -> Table:
        is_new = not self._machine.classes.knows(type(thing))
        table = self._machine.classes.table(type(thing))
        if table.family is not None and table.cls.__dictoffset__:
            known = table.family.names
            added = [n for n in vars(thing) if n not in known and n[-2:] != "__"]
            if added and table.twin is not wrappers.Partial:
                self._machine.classes.add_fields(
                    table, added, restart=not is_new or len(table.family.members) > 1
                )
        return table

    def check_room(self, family: Family) -> None:
        if family.words > self._room.get(family, family.words):
            self._machine.is_spent = True

    def _copy(self, thing: Any, static: bool, settled: bool) -> int | None:
        """None if compiled code has no form for it."""
        arena, table = self._arena, self._table_for(thing)
        twin, family = table.twin, table.family
        take = functools.partial(self.static, settled=settled) if static else self.fresh
        if twin is not None and issubclass(twin, Scalar):
            value = word_of(thing.item())
            return value and arena.new(twin, static, value=value)
        if twin is Tuple:
            if getattr(thing, "__dict__", None):
                return None
            word = arena.allocate(table.address, 1 + len(thing), static, len(thing))
            self._enter(thing, word, static)
            return arena.fill(word, [take(item) for item in tuple.__iter__(thing)])
        if twin is Range and not all(
            map(fits, (thing.start, thing.stop, thing.step, thing.stop - thing.start))
        ):
            return None
        if family is None or twin not in (
            None,
            *_COPIED,
            Range,
            Slice,
            wrappers.Partial,
            dicts.Proxy,
        ):
            return None
        spare = _SPARE_FIELDS if static and table.cls.__dictoffset__ else 0
        word = self._enter(
            thing, arena.allocate(table.address, family.words + spare, static), static
        )
        if spare:
            self._room.setdefault(family, family.words + spare)
        if static and not settled:
            if twin in _COPIED and twin is not Error:  # type: ignore[comparison-overlap]
                self._journal.note_container(thing)
            if twin is None and table.cls.__dictoffset__:
                self._journal.note_container(vars(thing))
        self._fill(thing, table, word, static, take)
        if static and not settled and twin is not None and issubclass(twin, sets.AnySet):
            # Not a constant of the code, which comes from the cache in an order of its own.
            arena.set_plain_fields(word, twin, is_ordered=True)
        return word

    def _enter(self, thing: Any, word: int, static: bool) -> int:
        if static:
            return self._remember(thing, word)
        self.on_heap[id(thing)] = word
        return word

    def _fill(self, thing: Any, table: Table, word: int, static: bool, take: Any) -> None:
        arena, twin, family = self._arena, table.twin, table.family
        assert family is not None
        if twin is not None:
            arena.initialise(word, twin, **self._twin_fields(thing, twin, static, take))
        if static:  # Its other fields are fetched when they are first read.
            return
        own = getattr(thing, "__dict__", {})
        for name in family.names:
            value = own[name] if name in own else own_attribute(thing, name)
            if value is not ABSENT:
                arena[word + family.offset(name)] = take(value)

    def _twin_fields(self, thing: Any, twin: type, static: bool, take: Any) -> dict[str, int]:
        arena = self._arena
        public = {name: take(getattr(thing, name)) for name in getattr(twin, "public", ())}
        if twin is dicts.Proxy:
            self._journal.note_container(thing)
            return {"source": self.static(dict(thing), True)}
        if issubclass(twin, lists.Vector):
            items = [take(item) for item in thing]
            return public | {"items": arena.new_array(items, static), "size": INT_BIAS + len(items)}
        if not issubclass(twin, dicts.Table) or not len(thing):
            return public
        plain = collections.OrderedDict if twin is dicts.Ordered else dict
        pairs = plain.items(thing) if isinstance(thing, dict) else [(key, None) for key in thing]
        entries = [word for key, value in pairs for word in (take(key), take(value), NONE_WORD)]
        size = len(entries) // dicts.ENTRY
        room = max(4, 1 << (size - 1).bit_length())
        entries += [0] * (dicts.ENTRY * (room - size))
        index = (
            arena.new_array([0] * 2 * room, static) if room > dicts.MOST_UNINDEXED else NONE_WORD
        )
        counts = dict.fromkeys(("used", "size"), INT_BIAS + size)
        parts = {"entries": arena.new_array(entries, static), "index": index}
        return public | counts | parts | {"is_hashed": word_of(False) or 0}

    def fetch(self, word: int, table: Table, name: str) -> int:
        """An attribute of a static instance, which is stored in its field; or MISSING."""
        thing, family = self.originals[word], table.family
        if isinstance(thing, enum.Enum) and name in ("name", "value"):
            name = f"_{name}_"
        settled, value = _is_settled(thing), own_attribute(thing, name)
        member = class_member(type(thing), name)
        if isinstance(member, types.MemberDescriptorType) and not settled:
            self._journal.note_reading(functools.partial(own_attribute, thing, name))
        if value is ABSENT and isinstance(member, functools.cached_property):
            if not settled:
                raise GiveUp("a cached property of something that existed before the replication")
            value = getattr(thing, name)
        elif value is ABSENT and settled and hasattr(type(thing), "__getattr__"):
            value = getattr(thing, name, ABSENT)  # How attrs caches a property in a slot.
        elif value is ABSENT and not isinstance(member, types.MemberDescriptorType):
            is_method = isinstance(member, types.FunctionType | classmethod | staticmethod)
            if not is_method and hasattr(type(member), "__get__"):
                raise GiveUp(f"the attribute {name} of a {type(thing).__name__}")
            value = getattr(thing, name) if is_method else member
        if value is ABSENT:
            return MISSING_WORD
        found = self.static(value, settled)
        if family is not None and not family.offset(name) and table.cls.__dictoffset__:
            self._machine.classes.add_fields(table, [name])
        if family is not None and family.offset(name):
            self._arena[word + family.offset(name)] = found
        return found


_BUILTINS = {name: getattr(builtins, name) for name in ASSUMED_BUILTINS}
