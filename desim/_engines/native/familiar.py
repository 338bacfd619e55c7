"""The classes of SimPy and of desim's engine, which the compiler knows before it sees a model.

Their fields have fixed places, and their own code is compiled on the assumption that each name
means what these classes say. A model can prove that false, as by overriding a method. The
assumption is then doubted, and what relied on it is compiled again to look the name up each time.
"""

import dis
import hashlib
import importlib
import inspect
import sys
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from types import FunctionType, MemberDescriptorType, ModuleType
from typing import Any, NamedTuple, TypeAlias

import attrs
import simpy
from simpy.core import BoundClass

from desim._engines.native import catalogue, layout, library
from desim._engines.native.members import ABSENT, class_member
from desim._engines.native.runtime.intrinsics import SUBSTITUTES, TWINS

_SIMPY = ("core", "events", *(f"resources.{m}" for m in ("base", "container", "resource", "store")))
_ENGINE = (
    *("clean_up", "cycle_run", "engine", "environment", "fixed_run", "level_run", "listened_run"),
    *("monitoring", "particle_run", "run", "stand_ins", "table", "waiters", "watches"),
)
_SAMPLING = ("cycles", "hazard_clocks", "plan", "state_sampler")
MODULES = (
    *(f"simpy.{name}" for name in _SIMPY),
    *(f"desim._sampling.{name}" for name in _SAMPLING),
    *(f"desim._engines.simpy.{name}" for name in _ENGINE),
    *("desim._engines.measurements", "desim._model.run", "desim._model.scheduled_resource"),
    *("desim._engines.native.copied_run", "desim._sampling.particle_variates"),
    *("desim._distributions.exponential", "desim._distributions.hazards", "desim.stats._tally"),
)
#: Every environment of a replication is desim's subclass, so that alone is worth knowing.
_PASSED_OVER = (simpy.Environment, BoundClass)
_STORE_ATTR = dis.opmap["STORE_ATTR"]

#: A module and one of its globals; or a module, the root of a hierarchy, and an attribute's name.
#: In place of a name stands a remark in brackets, such as "(size)".
Assumption: TypeAlias = tuple[str, ...]
_doubted: set[Assumption] = set()


@attrs.frozen(eq=False)
class Familiar:
    cls: type
    table: int
    #: Each field's offset in bytes.
    fields: dict[str, int]
    #: Its familiar ancestors, from the root down to itself.
    lineage: tuple[type, ...]

    def about(self, name: str) -> Assumption:
        root = self.lineage[0]
        return root.__module__, root.__name__, name

    @property
    def size(self) -> Assumption:
        """That its instances have no further fields."""
        return self.about(f"(size of {self.cls.__name__})")

    @property
    def descent(self) -> Assumption:
        """That every subclass extends its layout, and reads and writes attributes as usual."""
        return self.about("(descent)")


class Field(NamedTuple):
    offset: int


@cache
def classes() -> dict[type, Familiar]:
    written = [
        cls
        for name in MODULES
        for cls in vars(importlib.import_module(name)).values()
        if isinstance(cls, type) and cls.__module__ == name and _is_ordinary(cls)
    ]
    lineages = {
        cls: tuple(base for base in cls.__mro__[::-1] if base in written) for cls in written
    }
    # A class is followed by its subclasses, so that a test for it is a test of a range.
    ordered = sorted(lineages, key=lambda cls: [*map(written.index, lineages[cls])])
    found: dict[type, Familiar] = {}
    for number, cls in enumerate(ordered, 2 * len(catalogue.typed_classes())):
        names = dict.fromkeys(name for base in reversed(cls.__mro__) for name in _own_fields(base))
        fields = {name: layout.WORD * place for place, name in enumerate(names, 1)}
        found[cls] = Familiar(
            cls, layout.TABLES + number * layout.TABLE_BYTES, fields, lineages[cls]
        )
    return found


@cache
def layouts() -> str:
    """A digest of them, since a patch that came before the first compilation may have its say."""
    described = [(path_of(cls), known.fields) for cls, known in classes().items()]
    return hashlib.sha256(ascii(described).encode()).hexdigest()


def _is_ordinary(cls: type) -> bool:
    is_apart = cls in _PASSED_OVER or getattr(cls, "_is_protocol", False)
    is_distribution = cls.__module__.startswith("desim._distributions")
    return not (is_apart or is_distribution or any(base in TWINS for base in cls.__mro__))


@cache
def _own_fields(cls: type) -> list[str]:
    """Any list would be sound, since a field that it lacks is added when it is first set."""
    if cls.__module__ not in MODULES:
        return []
    names = list(inspect.get_annotations(cls))
    for name, found in vars(cls).items():
        if isinstance(found, FunctionType):
            names += _stored_on_self(found)
        elif _is_plain(found):
            names.append(name)
    return [name for name in names if name[:2] != "__" and _is_plain(class_member(cls, name))]


def _stored_on_self(function: FunctionType) -> Iterator[str]:
    """A guess from the raw bytecode, since decoding every method would slow each start."""
    code, previous = function.__code__, 1
    for operation, argument in zip(code.co_code[::2], code.co_code[1::2], strict=True):
        if operation == _STORE_ATTR and previous & 15 == 0:  # Newer Pythons pack two locals.
            yield code.co_names[argument]
        previous = argument if "LOAD_FAST" in dis.opname[operation] else 1


def _is_plain(found: Any) -> bool:
    return isinstance(found, MemberDescriptorType) or not hasattr(type(found), "__get__")


def is_usual(cls: type, name: str) -> bool:
    return class_member(cls, name) is class_member(object, name)


@cache
def subclasses(cls: type) -> tuple[type, ...]:
    """The class itself, and those that are familiar below it."""
    return tuple(other for other, known in classes().items() if cls in known.lineage)


def has(cls: type, name: str) -> bool:
    return name in classes()[cls].fields or class_member(cls, name) is not ABSENT


@cache
def introducing(name: str) -> tuple[type, ...]:
    """The classes that have an attribute which their familiar base lacks."""
    return tuple(
        cls
        for cls, known in classes().items()
        if has(cls, name) and not any(has(base, name) for base in known.lineage[:-1])
    )


def meaning(cls: type, name: str, *, exactly: bool = False) -> Any:
    """A `Field`, a function, a property or a bound class; or ABSENT if subclasses differ."""
    found = {_meaning(each, name) for each in ([cls] if exactly else subclasses(cls))}
    return found.pop() if len(found) == 1 else ABSENT


def _meaning(cls: type, name: str) -> Any:
    found, offset = class_member(cls, name), classes()[cls].fields.get(name)
    if offset is not None and _is_plain(found):
        return Field(offset)
    if offset is None and type(found) is BoundClass and found.cls in classes():
        return found.cls
    is_known = is_familiar(found) or (type(found) is property and is_familiar(found.fget))
    return found if offset is None and is_known else ABSENT


def is_familiar(function: Any) -> bool:
    """Whether a function, or the one that it was made in, is written in a familiar module."""
    if not isinstance(function, FunctionType):
        return False
    module = function.__globals__.get("__name__")
    return (
        module in MODULES
        and function.__globals__ is vars(sys.modules[module])
        and function.__code__.co_filename == sys.modules[module].__file__
        and (id(function) in SUBSTITUTES or not library.is_library(function))
    )


def path_of(thing: FunctionType | type) -> tuple[str, ...]:
    return thing.__module__, *thing.__qualname__.split(".")


def owner_of(function: FunctionType) -> type | None:
    """The familiar class of which it is a method, or a property's getter."""
    module, *names = path_of(function)
    owner = vars(sys.modules[module]).get(names[0]) if len(names) == 2 else None
    if not isinstance(owner, type) or owner not in classes():
        return None
    found = vars(owner).get(names[1])
    return owner if function in (found, getattr(found, "fget", None)) else None


def doubt(assumptions: Iterable[Assumption]) -> None:
    _doubted.update(assumptions)


def basis(assumption: Assumption) -> str | None:
    """Describes what an assumption rests on now, or gives None if it is doubted."""
    return None if assumption in _doubted else _basis(assumption)


def look_again() -> None:
    """Python code has run since the last call of compiled code, and may have changed a class."""
    _basis.cache_clear()


@cache
def _basis(assumption: Assumption) -> str:
    module, *names = assumption
    found = vars(sys.modules[module]).get(names[0], ABSENT)
    if len(names) == 1 or names[1][0] == "(":
        return _described(found)
    return " ".join(_described(class_member(cls, names[1])) for cls in subclasses(found))


def holds(bases: Mapping[Assumption, str | None]) -> bool:
    return all(basis(assumption) == described for assumption, described in bases.items())


def sources(assumption: Assumption) -> list[type]:
    """The classes in which a patch would change its basis."""
    module, *names = assumption
    root = vars(sys.modules[module]).get(names[0]) if len(names) > 1 else None
    below = subclasses(root) if isinstance(root, type) else ()
    return [base for cls in below for base in cls.__mro__ if base.__module__ in MODULES]


def _described(thing: Any) -> str:
    if isinstance(thing, FunctionType):
        code, defaults = thing.__code__, [*map(_described, thing.__defaults__ or ())]
        return f"{thing.__globals__.get('__name__')}:{code.co_firstlineno}{defaults}"
    if type(thing) in (property, BoundClass):
        return f"({_described(thing.fget if type(thing) is property else thing.cls)})"
    if type(thing) in (int, float, bool, str, type(None)):
        return ascii(thing)
    if isinstance(thing, ModuleType):
        return thing.__name__
    is_named = isinstance(thing, type) or id(thing) in SUBSTITUTES
    named = thing if is_named else type(thing)
    return f"{is_named:d}{getattr(named, '__module__', '')}.{getattr(named, '__qualname__', '')}"


def base_of(cls: type) -> Familiar | None:
    """The familiar class that a class extends, unless it changes how attributes are found."""
    first = next((base for base in cls.__mro__ if base in classes()), None)
    if first is None or first is cls:
        return classes()[first] if first else None
    start = cls.__mro__.index(first)
    own = [base for base in first.__mro__ if base.__module__ in MODULES]
    others = [base for base in cls.__mro__[start:] if base not in first.__mro__]
    has_hook = any(
        class_member(cls, name) is not class_member(first, name)
        for name in ("__setattr__", "__getattr__")
    )
    is_mixed = any(
        base in classes() or cls.__mro__.index(base) < cls.__mro__.index(own[-1]) for base in others
    )
    is_built_in = any(base in TWINS for base in cls.__mro__)
    return None if has_hook or is_mixed or is_built_in else classes()[first]


def contradicted(cls: type, fields: Iterable[str] | None) -> list[Assumption]:
    """The assumptions that are false of instances that have these fields, or stay in Python."""
    base = base_of(cls)
    if base is None or fields is None:
        return [classes()[each].descent for each in cls.__mro__ if each in classes()]
    added = [name for name in fields if name not in base.fields]
    own = cls.__mro__[: cls.__mro__.index(base.cls)]
    later = [each for each in cls.__mro__[len(own) :] if each not in base.cls.__mro__]
    overriding = [name for each in own for name in vars(each) if name != "__init__"]
    overriding += [name for each in later for name in vars(each) if not has(base.cls, name)]
    return [*map(base.about, added + overriding), *[base.size] * bool(added and base.cls is cls)]
