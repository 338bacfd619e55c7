"""Gathers a function and the private functions that it calls into one LLVM module."""

from types import FunctionType
from typing import NamedTuple

from desim._engines.native import catalogue
from desim._engines.native.compiler.builder import PREAMBLE, Link, Needs
from desim._engines.native.compiler.functions import Definition, FunctionWriter
from desim._engines.native.compiler.operations import Signature, parameter_names, parameter_types
from desim._engines.native.compiler.translator import Subject
from desim._engines.native.compiler.values import ANY, Type, annotations
from desim._engines.native.runtime import intrinsics

#: What a unit's text calls its entry, until the text is known and can give it a name.
ENTRY = "desim.entry"


class Unit(NamedTuple):
    text: str
    links: dict[str, Link]
    shared: list[str]


def shared_symbol(name: str) -> str:
    return f"desim.shared.{name}"


class Units:
    """Translates each typed function once for each combination of types."""

    def __init__(self) -> None:
        self._definitions: dict[str, Definition] = {}
        self._unfinished: set[str] = set()

    def signature(self, function: FunctionType, types: tuple[Type, ...]) -> Signature:
        declared = annotations(function).get("return", ANY)
        if function in intrinsics.SHARED:
            returns = "NoReturn" not in str(function.__annotations__["return"])
            return Signature(shared_symbol(function.__name__), declared if returns else None, True)
        place = f"{function.__module__.rpartition('.')[2]}.{function.__qualname__}"
        symbol = f"{place}:{function.__code__.co_argcount}({','.join(map(str, types))})"
        if symbol in self._unfinished:
            return Signature(symbol, declared, True)
        if symbol not in self._definitions:
            self._unfinished.add(symbol)
            try:
                writer = FunctionWriter(Subject(function.__code__, function), self)
                self._definitions[symbol] = writer.body(symbol, types)
            finally:
                self._unfinished.remove(symbol)
        signature = self._definitions[symbol].signature
        inferred = declared.cls is None and function in intrinsics.INLINE
        return (
            signature if inferred or not signature.result else signature._replace(result=declared)
        )

    def shared(self, name: str) -> Unit:
        function = catalogue.runtime_function(name)
        writer = FunctionWriter(Subject(function.__code__, function), self)
        return self._unit([writer.body(shared_symbol(name), tuple(parameter_types(function)))])

    def entry(self, subject: Subject) -> Unit:
        writer = FunctionWriter(subject, self)
        if subject.typed is not None:
            return self._unit([writer.entry(ENTRY, None)])
        name = subject.code.co_qualname.encode("ascii", "replace").decode().replace('"', "")
        body = writer.body(name, (ANY,) * len(parameter_names(subject.code)))
        return self._unit([body, writer.entry(ENTRY, name)])

    def _unit(self, definitions: list[Definition]) -> Unit:
        needs, included = Needs(), {definition.signature.symbol for definition in definitions}
        for definition in definitions:
            needs.add(definition.needs)
            for symbol in sorted(definition.needs.private - included):
                included.add(symbol)
                definitions.append(self._definitions[symbol])
        shared = sorted(name for name in needs.shared if shared_symbol(name) not in included)
        for name in shared:
            words = ", i64" * len(parameter_types(catalogue.runtime_function(name)))
            needs.declarations.add(f'declare i64 @"{shared_symbol(name)}"(ptr{words}) nounwind')
        texts = [definition.text for definition in definitions]
        return Unit(
            "\n".join([*texts, *PREAMBLE, *sorted(needs.declarations)]), needs.links, shared
        )
