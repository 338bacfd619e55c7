"""What a name means on a class or its instances. Each is looked up as compiled code first asks."""

import enum
import functools
import inspect
import types
from typing import Any, NamedTuple

from simpy.core import BoundClass

from desim._engines.native import catalogue, layout, library
from desim._engines.native.compiler import bytecode
from desim._engines.native.errors import GiveUp
from desim._engines.native.host.inspection import (
    C_METHODS,
    PLAIN_METACLASSES,
    TUPLE_GETTER,
    found_in,
    is_value,
    is_written_in_python,
    objection,
    twin_for,
)
from desim._engines.native.host.tables import Table, WithImporter
from desim._engines.native.layout import BOUND, CONSTANT, HOSTED, NONE_WORD, PROPERTY, WORD
from desim._engines.native.members import ABSENT
from desim._engines.native.runtime import attributes, calls
from desim._engines.native.runtime.intrinsics import SUBSTITUTES, TWINS
from desim._engines.native.runtime.objects import (
    Attribute,
    Error,
    Function,
    Method,
)
from desim._engines.native.runtime.scalars import Scalar

#: The runtime does what `object` does when a class has none of these.
_DEFAULTS = {
    *("__init__", "__new__", "__setattr__", "__hash__", "__str__", "__format__"),
    *("__eq__", "__ne__", "__lt__", "__le__", "__gt__", "__ge__"),
}


class Meaning(NamedTuple):
    kind: int
    value: int = NONE_WORD
    setter: int = NONE_WORD
    #: A field that is not the family's.
    offset: int = 0
    #: Whether the runtime calls it when it wants this special method.
    is_called: bool = True


class Meanings:
    def __init__(self, machine: WithImporter) -> None:
        self._machine, self._arena = machine, machine.arena

    def resolve(self, table: Table, selector: int) -> int:
        """Fills in an entry, and gives its `Attribute`."""
        arena, address, name = self._arena, table.address, self._machine.linker.names[selector]
        is_single = table.kind in ("class", "module")
        meaning = self._of_single(table, name) if is_single else self._of_instances(table, name)
        own = table.family.offset(name) if table.family else 0
        offset = meaning.offset or own
        is_data = meaning.kind == PROPERTY or meaning.setter != NONE_WORD
        attribute = arena.new(
            Attribute,
            True,
            name=self._machine.importer.static(name),
            value=meaning.value,
            setter=meaning.setter,
        )
        writable = bool(own) or (table.twin is Error and name == "__cause__")
        arena.set_plain_fields(
            attribute, Attribute, kind=meaning.kind, offset=offset, writable=writable
        )
        readable = 0 if meaning.kind == PROPERTY else offset
        if meaning.kind == PROPERTY and table.family:
            readable = self._field_behind(table, found_in(table.bases, name)[1])
        elif is_single and meaning.kind == CONSTANT:
            owner = self._machine.importer.static(table.cls)
            readable = attribute + catalogue.typed_classes()[Attribute].fields["value"] - owner
        method = NONE_WORD
        if meaning.kind == BOUND and meaning.is_called and not own:
            method = meaning.value
            if (
                name[:2] != "__"
                and arena.table_of(method) != catalogue.typed_classes()[Function].table
            ):
                method = self._machine.forwarder(calls.enter_with_receiver, method)
        elif name[:2] == "__":
            method = self._special_method(table, name, meaning)
        elif is_single and meaning.kind == CONSTANT and meaning.value != NONE_WORD:
            method = self._machine.forwarder(calls.enter_without_receiver, meaning.value)
        hook = found_in(table.bases, "__setattr__")[1]
        is_direct = own and not is_data and isinstance(hook, C_METHODS)
        for column, entry in enumerate((readable, method, own if is_direct else 0, attribute)):
            arena.halves[(address + selector) // 4 + column] = entry
        return attribute

    def _field_behind(self, table: Table, member: Any) -> int:
        """The field that a property only returns, which spares a call."""
        code = getattr(getattr(member, "fget", None), "__code__", None)
        name = code and bytecode.returned_attribute(code)
        if not name or table.family is None:
            return 0
        is_plain = not hasattr(type(inner := found_in(table.bases, name)[1]), "__get__")
        is_slot = isinstance(inner, types.MemberDescriptorType)
        return table.family.offset(name) if is_plain or is_slot else 0

    def _special_method(self, table: Table, name: str, meaning: Meaning) -> int:
        """For a special name that is no ordinary method. A call of OPAQUE gives up."""
        if table.kind == "class":
            cls = table.cls
            base, member = found_in(type(cls).__mro__, name)
            if name in ("__init__", "__new__", "__call__", "__setattr__") or base in (None, object):
                return NONE_WORD
            if not callable(member):
                return NONE_WORD
            if found_in(cls.__mro__[:-1], name)[0] is not None:
                return layout.OPAQUE_WORD
            return self._machine.importer.static(member)
        if table.kind == "module" or meaning.kind == layout.ABSENT or not meaning.is_called:
            return NONE_WORD
        return meaning.value if name == "__new__" else layout.OPAQUE_WORD

    def _of_single(self, table: Table, name: str) -> Meaning:
        """An attribute of a class itself, or of a module."""
        static, owner = self._machine.importer.static, table.cls
        if table.kind == "module":
            value = getattr(owner, name, ABSENT)
            self._machine.journal.note_entry(vars(owner), name)
            return Meaning(layout.ABSENT) if value is ABSENT else Meaning(CONSTANT, static(value))
        base, member = found_in(owner.__mro__, name)
        special = found_in(type(owner).__mro__, name)[1]
        if base is not None and not hasattr(type(special), "__set__"):
            if isinstance(member, (*C_METHODS, types.FunctionType, types.BuiltinFunctionType)):
                return Meaning(CONSTANT, self._function(base, name, member))
            known = (
                classmethod,
                staticmethod,
                property,
                types.ClassMethodDescriptorType,
                BoundClass,
            )
            if not (is_value(member) or isinstance(member, (*known, enum.property))):
                raise GiveUp(f"the attribute {name} of the class {owner.__name__}")
        elif special is not ABSENT and name[:2] != "__" and type(owner) not in PLAIN_METACLASSES:
            raise GiveUp(f"the metaclass of {owner.__name__}")
        value = getattr(owner, name, ABSENT)
        return Meaning(layout.ABSENT) if value is ABSENT else Meaning(CONSTANT, static(value))

    def method(self, cls: type, name: str) -> int:
        base, member = found_in(cls.__mro__, name)
        if base is None:
            raise GiveUp(f"the method {name} of a {cls.__name__}")
        return self._function(base, name, member)

    def _function(self, base: type, name: str, member: Any, scalar: type | None = None) -> int:
        """What is called for a method: its substitute, or its twin's method, or itself."""
        static = self._machine.importer.static
        twin = twin_for(base) if base in TWINS or base.__module__ == "builtins" else None
        twin = scalar or twin
        if id(member) not in SUBSTITUTES and twin is not None:
            own = inspect.getattr_static(twin, name, None)
            if catalogue.is_typed(own):
                return static(own)
        return static(member)

    def _of_instances(self, table: Table, name: str) -> Meaning:
        static, twin = self._machine.importer.static, table.twin
        base, member = found_in(table.bases, name)
        if twin is Function and name in ("__doc__", "__module__"):
            return Meaning(HOSTED)
        if name == "__class__" and base is object:
            return Meaning(PROPERTY, static(attributes.type_of), static(attributes.change_class))
        if table.kind == "foreign":
            is_method = isinstance(member, (*C_METHODS, types.FunctionType))
            is_method |= library.is_draw(member)
            if is_method and name not in ("__setattr__", "__getattr__"):
                return Meaning(BOUND, self._machine.importer.method_of_foreign(member))
            return Meaning(HOSTED, is_called=False)
        if twin is not None and (meaning := self._of_twin(table, twin, base, name)):
            return meaning
        if base is None:
            return Meaning(layout.ABSENT)
        if name == "__new__":
            return self._constructor(table, base, member)
        if name == "__init__" and table.kind == "instance" and self._is_made_in_python(table):
            return Meaning(BOUND, static(member), is_called=False)
        if base is enum.Enum and name in ("name", "value", "__hash__"):
            offset = table.family.offset(f"_{name}_") if table.family else 0
            return Meaning(layout.ABSENT, offset=offset)
        if isinstance(member, (*C_METHODS, types.FunctionType)):
            is_default = base is object and name in _DEFAULTS
            is_default |= name in ("__setattr__", "__delattr__") and isinstance(member, C_METHODS)
            if (
                name == "__init__"
                and base in TWINS
                and id(vars(base).get("__new__")) in SUBSTITUTES
            ):
                is_default = True
            scalar = twin if twin is not None and issubclass(twin, Scalar) else None
            function = self._function(base, name, member, scalar)
            return Meaning(BOUND, function, is_called=not is_default)
        return self._of_descriptor(table, name, member)

    def _is_made_in_python(self, table: Table) -> bool:
        return table.family is None and objection(table.cls) is not None

    def _constructor(self, table: Table, base: type, member: Any) -> Meaning:
        cls, static = table.cls, self._machine.importer.static
        if type(type(cls).__call__) is not types.WrapperDescriptorType or inspect.isabstract(cls):
            is_enum = isinstance(cls, enum.EnumType)
            return Meaning(
                CONSTANT, static(enum.EnumType.__call__) if is_enum else layout.OPAQUE_WORD
            )
        if self._is_made_in_python(table):
            is_known = id(member) in SUBSTITUTES and base is cls
            return Meaning(CONSTANT, static(member if is_known else type.__call__))
        function = member.__func__ if isinstance(member, staticmethod) else member
        if isinstance(function, types.FunctionType) or (
            id(member) in SUBSTITUTES and base is not object
        ):
            return Meaning(CONSTANT, static(function))
        owner = table.twin or object
        has_init = catalogue.is_typed(owner.__init__) or id(base.__init__) in SUBSTITUTES  # type: ignore[misc]
        if (has_init and not issubclass(owner, Scalar)) or table.twin is None:
            return Meaning(CONSTANT, static(object.__new__), is_called=False)
        return Meaning(CONSTANT, static(type.__call__))

    def _of_twin(self, table: Table, twin: type, base: type | None, name: str) -> Meaning | None:
        """The fields and properties of a class of the runtime."""
        typed, own = catalogue.typed_classes()[twin], inspect.getattr_static(twin, name, None)
        if (
            base is not None
            and is_written_in_python(base)
            and base not in TWINS
            and base is not twin
        ):
            return None
        if name in getattr(twin, "public", ()) or (table.cls is twin and name in typed.fields):
            return Meaning(layout.ABSENT, offset=typed.fields[name])
        if isinstance(own, property):
            return Meaning(PROPERTY, self._machine.importer.static(own.fget))
        is_made_whole = id(vars(catalogue.original_of(twin)).get("__new__")) in SUBSTITUTES
        is_made_whole |= issubclass(twin, Scalar)
        if catalogue.is_typed(own) and (
            name == "__advance__" or (name == "__init__" and not is_made_whole)
        ):
            return Meaning(BOUND, self._machine.importer.static(own))
        return None

    def _of_descriptor(self, table: Table, name: str, member: Any) -> Meaning:
        static, kind = self._machine.importer.static, type(member)
        if kind is property:
            setter = static(member.fset) if member.fset else layout.OPAQUE_WORD
            return Meaning(PROPERTY, static(member.fget), setter)
        if kind is functools.cached_property:
            return Meaning(layout.CACHED, static(member.func))
        if kind is staticmethod:
            return Meaning(CONSTANT, static(member.__func__))
        if kind is classmethod:
            return Meaning(layout.CLASS_BOUND, static(member.__func__))
        if kind is BoundClass:
            return Meaning(BOUND, static(member.cls))
        if kind is TUPLE_GETTER:
            return Meaning(layout.ABSENT, offset=WORD * (1 + member.__reduce__()[1][0]))
        if name == "__traceback__":
            return Meaning(PROPERTY, layout.OPAQUE_WORD, static(attributes.ignore_traceback))
        if name == "__dict__":
            return Meaning(PROPERTY, static(attributes.namespace_of), layout.OPAQUE_WORD)
        if kind is types.MemberDescriptorType and table.family and table.family.offset(name):
            return Meaning(layout.ABSENT)
        if isinstance(member, (types.GetSetDescriptorType, types.MemberDescriptorType)):
            return Meaning(HOSTED, setter=layout.OPAQUE_WORD)
        if hasattr(kind, "__get__"):
            return Meaning(PROPERTY, layout.OPAQUE_WORD, layout.OPAQUE_WORD)
        if hasattr(kind, "__set__"):
            setter = self._arena.new(
                Method, True, function=static(kind.__set__), receiver=static(member)
            )
            return Meaning(layout.ABSENT, setter=setter)
        return Meaning(CONSTANT, static(member))
