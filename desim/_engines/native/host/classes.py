"""Gives each class a table, and lays out the fields of its instances."""

import enum
import inspect
import types
from typing import Any
from weakref import WeakKeyDictionary

from desim._engines.native import catalogue, familiar, layout, library
from desim._engines.native.compiler import bytecode
from desim._engines.native.errors import GiveUp, Restart
from desim._engines.native.host.arena import word_of
from desim._engines.native.host.inspection import (
    PLAIN_METACLASSES,
    TUPLE_GETTER,
    found_in,
    is_value,
    is_written_in_python,
    objection,
    twin_for,
)
from desim._engines.native.host.meanings import Meanings
from desim._engines.native.host.tables import Family, Table, WithImporter
from desim._engines.native.layout import NONE_WORD, WORD
from desim._engines.native.members import ABSENT
from desim._engines.native.runtime.intrinsics import TWINS, Sentinel
from desim._engines.native.runtime.objects import (
    Array,
    Class,
    Foreign,
    Generator,
    Str,
    Tuple,
)

#: The fields that each class has turned out to need.
_LEARNT: WeakKeyDictionary[type, list[str]] = WeakKeyDictionary()


class Classes:
    def __init__(self, machine: WithImporter) -> None:
        self._machine, self._arena = machine, machine.arena
        self.meanings = Meanings(machine)
        self.tables: dict[int, Table] = {}
        self._by_class: dict[tuple[int, str], Table] = {}
        fixed = 2 * len(catalogue.typed_classes()) + len(familiar.classes())
        self._free = layout.TABLES + fixed * layout.TABLE_BYTES
        self._columns = 0
        for typed in catalogue.typed_classes().values():
            original = catalogue.original_of(typed.cls)
            self._add_class(original, typed.table, typed.cls if typed.lineage else None)

    def _reserve(self, count: int) -> int:
        address, self._free = self._free, self._free + count * layout.TABLE_BYTES
        if self._free > layout.STATICS:
            self._machine.is_spent = True
            raise GiveUp("so many classes")
        return address

    def _add(self, table: Table, lineage: tuple[type, ...] = ()) -> Table:
        self.tables[table.address] = self._by_class[id(table.cls), table.kind] = table
        for depth, base in enumerate(lineage):
            place = (table.address + layout.ANCESTORS) // 4 + depth
            self._arena.halves[place] = catalogue.typed_classes()[base].table
        return table

    def _add_class(self, cls: type, address: int, twin: type | None, native: bool = True) -> Table:
        """The table of a class's instances starts with the class itself, as an object."""
        arena, typed = self._arena, catalogue.typed_class(twin)
        is_familiar = cls in familiar.classes()
        own_address = self._reserve(1) if is_familiar else address + layout.TABLE_BYTES
        own = self._add(Table(own_address, "class", cls), (Class,))
        table = Table(address, "instance", cls, twin, bases=cls.__mro__)
        self._add(table, typed.lineage if typed else ())
        arena[address] = own.address
        arena.initialise(own.address, Class, reported=NONE_WORD)
        arena.initialise(address, Class)
        arena.set_plain_fields(
            address,
            Class,
            is_exception=issubclass(cls, BaseException),
            stops_iteration=issubclass(cls, StopIteration),
        )
        if twin in (Array, Tuple, Generator, Str):
            arena.set_plain_fields(address, Class, words=layout.BYTES if twin is Str else -1)
        elif native and (twin is not None or cls not in catalogue.typed_classes() or cls is object):
            table.family = self._family(cls, WORD * (typed.words if typed else 1))
            table.family.members.append(table)
            base = familiar.base_of(cls)
            # The first place is for the runtime's own classes.
            for depth, ancestor in enumerate(base.lineage if base else (), 1):
                place = (address + layout.ANCESTORS) // 4 + depth
                arena.halves[place] = familiar.classes()[ancestor].table
        self._machine.doubt(
            familiar.contradicted(cls, table.family.names if table.family else None)
        )
        return table

    def finish(self) -> None:
        """Completes the runtime's own tables, once values can be made."""
        for table in list(self.tables.values()):
            if table.family is not None:
                self._lay_out(table)

    def _family(self, cls: type, start: int) -> Family:
        members, base = vars(cls), cls.__bases__[0] if cls.__bases__ else None
        is_bare = members.get("__slots__") == () and len(cls.__bases__) == 1 and base is not object
        is_bare &= cls not in familiar.classes()
        if is_bare and base and all(n[:2] == "__" or not is_value(v) for n, v in members.items()):
            shared = self.table(base).family
            if shared is not None and base not in TWINS:
                return shared
        if not is_written_in_python(cls) and not issubclass(cls, BaseException):
            return Family(cls, start, [])
        if cls not in _LEARNT:
            _LEARNT[cls] = _expected_fields(cls)
        return Family(cls, start, list(_LEARNT[cls]))

    def _lay_out(self, table: Table) -> None:
        """Makes the instance from which new ones are copied."""
        arena, family, cls = self._arena, table.family, table.cls
        assert family is not None
        prototype = arena.allocate(table.address, family.words, True)
        if table.twin is not None:
            arena.initialise(prototype, table.twin)
        number = family.members[0].address if is_written_in_python(cls) and cls not in TWINS else 0
        arena.set_plain_fields(
            table.address, Class, words=family.words, prototype=prototype, family=number
        )
        for name in family.names:
            member = found_in(table.bases, name)[1]
            if member is not ABSENT and is_value(member):
                arena[prototype + family.offset(name)] = self._machine.importer.static(member)

    def is_native(self, cls: type) -> bool:
        known = self._by_class.get((id(cls), "instance"))
        return (known is not None and known.family is not None) or objection(cls) is None

    def knows(self, cls: type) -> bool:
        return (id(cls), "instance") in self._by_class

    def table(self, cls: type) -> Table:
        """Its address is the word of the class."""
        found = self._by_class.get((id(cls), "instance"))
        if found is None and cls in TWINS:
            return self.tables[catalogue.typed_classes()[TWINS[cls]].table]
        if found is None and cls in catalogue.typed_classes():
            return self.tables[catalogue.typed_classes()[cls].table]
        if found is None:
            native = objection(cls) is None
            known = familiar.classes().get(cls)
            address = known.table if known else self._reserve(2)
            found = self._add_class(cls, address, twin_for(cls) if native else None, native)
            for base in cls.__mro__:
                if is_written_in_python(base) and not library.is_library(base):
                    self._machine.journal.note_container(vars(base), base)
            if found.family is not None:
                self._lay_out(found)
        return found

    def foreign_table(self, cls: type) -> Table:
        found = self._by_class.get((id(cls), "foreign"))
        if found is None:
            self._machine.doubt(familiar.contradicted(cls, None))
            table = Table(self._reserve(1), "foreign", cls, Foreign, bases=cls.__mro__)
            found = self._add(table, (Foreign,))
            self._arena.initialise(table.address, Class)
            words = catalogue.typed_classes()[Foreign].words
            self._arena.set_plain_fields(table.address, Class, words=words)
        return found

    def module_table(self, module: types.ModuleType) -> Table:
        table = self._add(Table(self._reserve(1), "module", module))
        self._arena.initialise(table.address, Class)
        return table

    def class_of_instances(self, table: Table) -> Any:
        return type(table.cls) if table.kind in ("class", "module") else table.cls

    def add_fields(self, table: Table, names: list[str], restart: bool = True) -> None:
        """Instances of the old size must not be used afterwards. If there may be any, `restart`."""
        family = table.family
        assert family is not None
        if family.root in TWINS:  # The runtime makes these itself, in their first size.
            raise GiveUp(f"the attribute {names[0]} of a {family.root.__name__}")
        family.names += names
        _LEARNT[family.root] = list(family.names)
        for member in family.members:
            self._lay_out(member)
            for name in names:
                place = (member.address + self._machine.linker.selector(name)) // 4
                for column in range(layout.ENTRY_BYTES // 4):
                    self._arena.halves[place + column] = 0
        self._machine.importer.check_room(family)
        for member in family.members:
            self._machine.doubt(familiar.contradicted(member.cls, family.names))
        if restart:
            raise Restart

    def add_field(self, table: Table, name: str) -> None:
        member = found_in(table.bases, name)[1]
        is_special = name[:2] == name[-2:] == "__" and name != "__doc__"
        has_dict = table.kind == "instance" and table.cls.__dictoffset__
        refused = isinstance(member, property | types.GetSetDescriptorType | TUPLE_GETTER)
        if (
            table.family is None
            or is_special
            or refused
            or not has_dict
            or table.family.offset(name)
        ):
            owner = self.class_of_instances(table).__name__
            raise GiveUp(f"an assignment to the attribute {name} of a {owner}")
        self.add_fields(table, [name])

    def _column(self, cls: int) -> int:
        column: int = self._arena.plain_field(cls, Class, "column")
        if not column:
            self._columns += 1
            column = self._machine.linker.selector(self._columns)
            self._arena.set_plain_fields(cls, Class, column=column)
        return column

    def is_subclass(self, table: int, cls: int) -> bool:
        wanted = self.tables[cls].cls
        if type(wanted).__instancecheck__ not in (m.__instancecheck__ for m in PLAIN_METACLASSES):  # type: ignore[operator]
            raise GiveUp(f"a test for the class {wanted.__name__}")
        given = self.class_of_instances(self.tables[table])
        if given in catalogue.typed_classes() and catalogue.typed_classes()[given].lineage:
            raise GiveUp("a test of this object's class")
        answer = issubclass(given, wanted)
        self._arena.halves[(table + self._column(cls) + layout.METHOD) // 4] = word_of(answer) or 0
        return answer

    def super_table(self, table: int, cls: int) -> int:
        instances, after = self.tables[table], self.tables[cls].cls
        bases = instances.bases if instances.kind == "instance" else ()
        if instances.kind == "class":  # In `__new__` or a class method.
            raise GiveUp("super() in a method of the class itself")
        if after not in bases:
            raise GiveUp("this use of super()")
        rest, key = bases[bases.index(after) + 1 :], (id(instances), f"super {cls}")
        found = Table(self._reserve(1), "super", instances.cls, instances.twin, bases=rest)
        self.tables[found.address] = self._by_class[key] = found
        self._arena.halves[(table + self._column(cls) + layout.FIELD) // 4] = found.address
        return found.address


def _expected_fields(cls: type) -> list[str]:
    """Slots, and for a model's class what its methods assign. Others are added when first set."""
    names: list[str] = ["_name_", "_value_"] if issubclass(cls, enum.Enum) else []
    for base in reversed(cls.__mro__):
        if not is_written_in_python(base) or base in catalogue.typed_classes() or base in TWINS:
            continue
        is_models = library.package_of(base) not in ("simpy", "desim") and not library.is_library(
            base
        )
        for name, member in vars(base).items():
            if isinstance(member, types.MemberDescriptorType):
                names.append(name)
            elif (
                library.is_desims(base)
                and name[:2] != "__"
                and cls.__dictoffset__
                and is_value(member)
            ):
                names.append(name)  # A default that is read from a field is read sooner.
            elif is_models and isinstance(member, types.FunctionType) and cls.__dictoffset__:
                names += bytecode.assigned_attributes(member.__code__)
    refused, extended = (property, types.GetSetDescriptorType), familiar.base_of(cls)
    expected = (
        name
        for name in names
        if not isinstance(inspect.getattr_static(cls, name, None), refused) and name[-2:] != "__"
    )
    return list(dict.fromkeys((*(extended.fields if extended else ()), *expected)))


SINGLETON_CLASSES = {
    layout.NONE_WORD: types.NoneType,
    layout.FALSE_WORD: bool,
    layout.TRUE_WORD: bool,
    layout.NOT_IMPLEMENTED_WORD: types.NotImplementedType,
    layout.MISSING_WORD: Sentinel,
    layout.OPAQUE_WORD: Sentinel,
    layout.PENDING_WORD: object,
}
