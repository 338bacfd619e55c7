"""The host's record of each class's table, and of the fields of its instances."""

from typing import Any, Literal, Protocol

import attrs

from desim._engines.native.host.parts import Basics
from desim._engines.native.layout import WORD


@attrs.define(eq=False)
class Family:
    """The fields of a class's instances. A subclass with empty `__slots__` shares its base's."""

    root: type
    #: Where the first field lies, after those of a twin.
    start: int
    names: list[str]
    members: list["Table"] = attrs.field(factory=list)

    def offset(self, name: str) -> int:
        return self.start + WORD * self.names.index(name) if name in self.names else 0

    @property
    def words(self) -> int:
        return self.start // WORD + len(self.names)


@attrs.define(eq=False)
class Table:
    """`cls` is the class of the instances, or else the one class or module that has this table."""

    address: int
    kind: Literal["instance", "foreign", "class", "module", "super"]
    cls: Any
    twin: type | None = None
    family: Family | None = None
    #: The classes in which names are looked up.
    bases: tuple[type, ...] = ()


class Statics(Protocol):
    def static(self, thing: Any) -> int: ...

    def method_of_foreign(self, method: Any) -> int: ...

    def check_room(self, family: Family) -> None: ...


class WithImporter(Basics, Protocol):
    @property
    def importer(self) -> Statics: ...
