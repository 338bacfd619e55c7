"""The operations of SimPy's and the engine's own code, which rely on the familiar classes."""

import builtins
import inspect
import itertools
from collections.abc import Collection
from types import FunctionType, GeneratorType, ModuleType
from typing import Any, NamedTuple

import attrs

from desim._engines.native import familiar, layout
from desim._engines.native.compiler import guessing
from desim._engines.native.compiler.emitter import Emitter
from desim._engines.native.compiler.operations import (
    Callees,
    Operations,
    Super,
    TypeOf,
    parameter_names,
)
from desim._engines.native.compiler.values import (
    ANY,
    NONE,
    UNKNOWN,
    Fact,
    Type,
    Value,
    constant,
    literal,
    type_for,
)
from desim._engines.native.familiar import Assumption, Familiar, Field
from desim._engines.native.members import ABSENT, class_member
from desim._engines.native.runtime import intrinsics
from desim._engines.native.runtime.dicts import Dict
from desim._engines.native.runtime.lists import List
from desim._engines.native.runtime.objects import Class, Function

#: The methods of containers that are compiled in place.
_CONTAINERS = {"append": List, "pop": List, "remove": List, "get": Dict}


class Deferred(NamedTuple):
    """A method that is about to be called, and that is probably a container's."""

    name: str


def _familiar(value: Value) -> Familiar | None:
    return None if value.type.optional else familiar.classes().get(value.type.cls or object)


class Specialising(Operations):
    def __init__(self, out: Emitter, callees: Callees, function: FunctionType, typed: bool) -> None:
        super().__init__(out, callees, typed=typed)
        self._function = function

    # Assumptions

    def trusts(self, *assumptions: Assumption) -> bool:
        bases = {assumption: familiar.basis(assumption) for assumption in assumptions}
        self.out.needs.assumed |= bases
        return None not in bases.values()

    def global_value(self, name: str) -> Value | None:
        if self._typed:
            return None
        for names in (self._function.__globals__, vars(builtins)):
            self.trusts((names["__name__"], name))
            if name in names:
                return self.known(names[name], names["__name__"], name)
        self.out.jump(self.out.refusal(f"the name {name}, which is not defined"))
        return constant(None)

    def known(self, thing: Any, *path: str) -> Value:
        if isinstance(thing, type) and thing in familiar.classes():
            return Value("", Type(Class, items=Type(thing)), thing)
        return super().known(thing, *path)

    def real(self, value: Value) -> Value:
        if not value.word and isinstance(value.known, type) and value.known in familiar.classes():
            return Value(self._table(value.known), value.type, value.known)
        return super().real(value)

    def _table(self, cls: type) -> str:
        table = familiar.classes()[cls].table
        self.out.link("class", table)  # It is filled in when the code is loaded.
        return str(table)

    def _member_of(self, cls: type, name: str, found: FunctionType | type) -> Value:
        return self.known(found, cls.__module__, cls.__name__, name)

    def skips_errors(self) -> bool:
        """Leaves out the lines that word an error, unless one has been raised here."""
        assumption = (*familiar.path_of(self._function)[:2], f"(error {self._function.__name__})")
        if self._typed or not self.trusts(assumption):
            return False
        self.out.jump(self.out.refusal(assumption))
        return True

    # Classes

    def _is_instance(self, value: Value, known: Familiar) -> str:
        """For a value that is known to be an object."""
        out = self.out
        table = out.load(value.word, 0, "header", 32)
        span = len(familiar.subclasses(known.cls)) * layout.TABLE_BYTES
        is_familiar = out.op(f"icmp ult i64 {out.op(f'sub i64 {table}, {known.table}')}, {span}")
        if span == layout.TABLE_BYTES:
            is_familiar = out.op(f"icmp eq i64 {table}, {known.table}")
        out.set(found := out.variable(), str(known.table))
        with out.when(out.negated(is_familiar), likely=False):  # It may be a model's subclass.
            out.set(found, out.load(table, layout.ANCESTORS + 4 * len(known.lineage), "table", 32))
        return out.op(f"icmp eq i64 {out.get(found)}, {known.table}")

    def _narrowed(self, value: Value, cls: type, assumption: Assumption) -> Value:
        known, had = familiar.classes()[cls], _familiar(value)
        if (had and cls in had.lineage) or not self.trusts(assumption, known.descent):
            return value
        self.out.require(self.out.is_object(value), assumption)
        self.out.require(self._is_instance(value, known), assumption)
        return Value(value.word, Type(cls), local=value.local)

    def receiver(self, value: Value) -> Value:
        """The first argument of the function itself."""
        owner = None if self._typed else familiar.owner_of(self._function)
        if owner is None:
            return value
        return self._narrowed(value, owner, familiar.classes()[owner].descent)

    def recognised(self, owner: Value, name: str, others: Collection[str], called: bool) -> Value:
        had = _familiar(owner)
        is_open = owner.type.cls is None or owner.type.cls in familiar.classes()
        if owner.known is not UNKNOWN or not is_open or (had and familiar.has(had.cls, name)):
            return owner
        cls = guessing.by_hint(owner.type.cls or owner.type.hint, name) or guessing.by_names(
            name, others, called, owner.type.cls, self._function.__module__
        )
        return self._narrowed(owner, cls, familiar.classes()[cls].about(name)) if cls else owner

    def hinted(self, parameter: str, kind: Type) -> Type:
        return attrs.evolve(kind, hint=guessing.annotation(self._function, parameter))

    def _meaning(self, owner: Value, name: str) -> Any:
        known = _familiar(owner)
        found = familiar.meaning(known.cls, name) if known and name != "__init__" else ABSENT
        is_sure = known and found is not ABSENT and self.trusts(known.about(name), known.descent)
        return found if is_sure else ABSENT

    def _test(self, value: Value, cls: type, *, exactly: bool) -> Value:
        known, out = familiar.classes().get(cls), self.out
        if known is None:
            return super()._test(value, cls, exactly=exactly)
        safe = Value(out.object_or_none(value))
        if exactly:
            test = out.op(f"icmp eq i64 {out.load(safe.word, 0, 'header', 32)}, {known.table}")
        else:
            test = self._is_instance(safe, known)
        fact = Fact(value.local, Type(cls), True) if value.local and not value.type.cls else None
        return attrs.evolve(out.of_bool(test), fact=fact)

    def identical(self, a: Value, b: Value) -> Value:
        if isinstance(a.known, TypeOf) and isinstance(b.known, type):
            if b.known in familiar.classes():
                return self._test(a.known.value, b.known, exactly=True)
            if not (self._typed or b.known in (int, float, dict, GeneratorType)):
                a = self.real(a)
        return super().identical(a, b)

    def truth(self, value: Value) -> str:
        known = _familiar(value)
        hooks = ("__bool__", "__len__")
        if known and self.trusts(known.descent, *map(known.about, hooks)):
            classes = familiar.subclasses(known.cls)
            if not any(familiar.has(cls, hook) for cls in classes for hook in hooks):
                return "true"
        if value.type == ANY:
            return self.out.bool_of(self.runtime("truth_in_line", self.real(value)))
        return super().truth(value)

    # Attributes

    def _region(self, owner: Value, name: str) -> str:
        known = _familiar(owner)
        assert known is not None
        return f"word/{known.lineage[0].__name__}:{name}"

    def attribute(self, owner: Value, name: str) -> Value:
        known, out, cls = owner.known, self.out, owner.type.cls or object
        if isinstance(known, ModuleType) and hasattr(known, name) and not self._typed:
            if name in vars(known) and self.trusts((known.__name__, name)):
                return self.known(getattr(known, name), known.__name__, name)
        elif isinstance(known, type) and known in familiar.classes():
            found = familiar.meaning(known, name, exactly=True)
            if familiar.is_familiar(found) and self.trusts(familiar.classes()[known].about(name)):
                return self._member_of(known, name, found)
        found = self._meaning(owner, name)
        if isinstance(found, Field):
            result = out.variable()
            out.set(result, word := out.load(owner.word, found.offset, self._region(owner, name)))
            with out.when(out.op(f"icmp eq i64 {word}, {layout.UNSET_WORD}"), likely=False):
                out.set(result, self.runtime("fetch_field", owner, self.selector(name)).word)
            hint = guessing.annotation(cls, name)
            return Value(out.get(result), Type(None, hint=hint))
        if isinstance(found, FunctionType):
            return self.runtime("bound_method", self._member_of(cls, name, found), owner)
        inlined = isinstance(found, property) and self._inlined(found.fget, [owner], ())
        return inlined or super().attribute(owner, name)

    def set_attribute(self, owner: Value, name: str, value: Value) -> None:
        found, known = self._meaning(owner, name), _familiar(owner)
        if isinstance(found, Field) and known and familiar.is_usual(known.cls, "__setattr__"):
            self.runtime("check_writable", owner)
            self.out.store(
                owner.word, found.offset, self._region(owner, name), self.real(value).word
            )
        else:
            super().set_attribute(owner, name, value)

    def method(self, owner: Value, name: str) -> tuple[Value, Value]:
        known = owner.known
        if isinstance(known, Super) and not self._typed:
            found = self._inherited(known, name)
            return (found, known.instance) if found else super().method(owner, name)
        if isinstance(known, ModuleType | type) and not self._typed:
            return constant(None), self.attribute(owner, name)
        found = self._meaning(owner, name)
        if isinstance(found, FunctionType | type):
            return self._member_of(owner.type.cls or object, name, found), owner
        if isinstance(found, Field):
            return constant(None), self.attribute(owner, name)
        if name in _CONTAINERS and owner.type == ANY and known is UNKNOWN:
            return Value("", ANY, Deferred(name)), owner
        return super().method(owner, name)

    def _inherited(self, call: Super, name: str) -> Value | None:
        cls, known = call.owner.known, _familiar(call.instance)
        if not (known and cls in known.lineage and self.trusts(known.descent)):
            return None
        found = class_member(cls.__mro__[1], name)
        is_sure = familiar.is_familiar(found) and self.trusts(known.about(name))
        return self._member_of(cls.__mro__[1], name, found) if is_sure else None

    # Calls

    def call(
        self, method: Value, first: Value, arguments: list[Value], keywords: tuple[str, ...] = ()
    ) -> Value:
        if not isinstance(method.known, Deferred):
            return super().call(method, first, arguments, keywords)
        out, name = self.out, method.known.name
        container, result, done = Type(_CONTAINERS[name]), out.variable(), out.label()
        arguments = list(map(self.real, arguments))
        with out.when(out.has_type(first, container, exactly=True), likely=True):
            given = [Value(first.word, container), *arguments]
            if direct := self._call_bound(getattr(container.cls, name), given, keywords):
                out.set(result, direct.word)
                out.jump(done)
        out.set(result, super().call(*super().method(first, name), arguments, keywords).word)
        out.start(done)
        return Value(out.get(result), Type(None, hint=guessing.item_hint(first.type.hint)))

    def _call_known(
        self, callee: Value, arguments: list[Value], keywords: tuple[str, ...]
    ) -> Value | None:
        known, made = callee.known, callee.type.items if callee.type.cls is Class else None
        if made and made.cls and (instance := self._constructed(made.cls, arguments, keywords)):
            return instance
        if known is UNKNOWN:
            return None
        if len(arguments) == 1 and not keywords:
            made = arguments[0].type.items if arguments[0].type.cls is Class else None
            if known is object.__new__ and made and made.cls:
                return self.blank(made.cls)
            if known is type:
                return Value("", ANY, TypeOf(self.real(arguments[0])))
        if known is isinstance and len(arguments) == 2 and isinstance(arguments[1].known, type):
            tested = familiar.classes().get(arguments[1].known)
            if tested and self.trusts(tested.descent):
                return self._test(self.real(arguments[0]), tested.cls, exactly=False)
        if result := super()._call_known(callee, arguments, keywords):
            return result
        if id(known) in intrinsics.SUBSTITUTES:
            substitute = intrinsics.SUBSTITUTES[id(known)][1]
            is_near = substitute in intrinsics.INLINE or substitute in intrinsics.SHARED
            return self._call_bound(substitute, arguments, keywords) if is_near else None
        if known is itertools.repeat:
            return self._construct(intrinsics.TWINS[known], arguments, keywords)
        return self._inlined(known, arguments, keywords)

    def _call_dynamic(
        self, method: Value, first: Value, arguments: list[Value], keywords: tuple[str, ...]
    ) -> Value:
        if method.type == NONE and first.known is UNKNOWN and len(arguments) == 1 and not keywords:
            return self.runtime("call_back", first, arguments[0])
        if familiar.is_familiar(method.known):
            method = Value(self.real(method).word, Type(Function))
        return super()._call_dynamic(method, first, arguments, keywords)

    def blank(self, cls: type) -> Value | None:
        """An instance that has not been initialised."""
        known, out = familiar.classes()[cls], self.out
        if not self.trusts(known.size, known.descent):
            return None
        initial = {}
        for name in known.fields:
            default = class_member(cls, name)
            if default is ABSENT or inspect.ismemberdescriptor(default):
                default = intrinsics.UNSET
            elif not self.trusts(known.about(name)):
                return None
            initial[name] = literal(default)
        if None in initial.values():
            return None
        instance = Value(out.allocate(self._table(cls), 1 + len(known.fields)), Type(cls))
        for name, value in initial.items():
            assert value is not None
            out.store(instance.word, known.fields[name], self._region(instance, name), value.word)
        return instance

    def _constructed(
        self, cls: type, arguments: list[Value], keywords: tuple[str, ...]
    ) -> Value | None:
        known, initialise = familiar.classes()[cls], class_member(cls, "__init__")
        is_usual = self.trusts(known.about("__init__"), known.about("__new__"))
        is_usual &= type(cls).__call__ is type.__call__ and familiar.is_usual(cls, "__new__")
        if not (is_usual and familiar.is_familiar(initialise)) or inspect.isabstract(cls):
            return None
        instance = self.blank(cls)
        if instance is not None:
            self.call(self._member_of(cls, "__init__", initialise), instance, arguments, keywords)
        return instance

    def _inlined(
        self, function: Any, arguments: list[Value], keywords: tuple[str, ...]
    ) -> Value | None:
        if not familiar.is_familiar(function) or id(function) in intrinsics.SUBSTITUTES:
            return None
        given = self._bound(function, arguments, keywords)
        if given is None or len(given) != len(parameter_names(function.__code__)):
            return None
        given = list(map(self.real, given))
        signature = self._callees.inlined(
            function, tuple(attrs.evolve(value.type, hint=None) for value in given)
        )
        if signature is None:
            return None
        self.out.needs.private.add(signature.symbol)
        self.out.size += signature.size
        return self._call_symbol(signature, [constant(None), *given])

    def default(self, thing: Any) -> Value | None:
        is_class = isinstance(thing, type) and thing in familiar.classes()
        return self.known(thing) if is_class else super().default(thing)

    def class_value(self, cls: type) -> Value:
        return super().class_value(cls) if type_for(cls) else self.known(cls)
