"""Digests of a function's code, and the outside names that it reads."""

import ast
import dis
import linecache
import platform
from collections.abc import Container, Iterator
from contextlib import suppress
from functools import lru_cache
from hashlib import sha256
from importlib.util import resolve_name
from types import CodeType, FunctionType, ModuleType
from typing import Any

_IGNORED_FIELDS = {"ctx", "annotation", "returns", "type_comment", "kind", "decorator_list"}
_MUTATORS = {"append", "appendleft", "add", "extend", "update", "setdefault", "clear"}


def digest(text: str | bytes) -> str:
    data = text if isinstance(text, bytes) else text.encode(errors="backslashreplace")
    return sha256(data).hexdigest()[:20]


def code_digests(function: FunctionType) -> dict[str, str | None]:
    """Bytecode is what really runs, but only the source can be compared between Pythons."""
    nodes = _definitions(function)
    return {
        "python": platform.python_version(),
        "bytecode": digest(_bytecode(function.__code__)),
        "source": digest(repr(_outline(nodes))) if nodes else None,
    }


def same_code(old: dict[str, Any], new: dict[str, Any]) -> bool:
    if old["bytecode"] == new["bytecode"]:
        return True
    return old["python"] != new["python"] and bool(new["source"]) and old["source"] == new["source"]


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _constant(value: Any) -> str:
    if isinstance(value, CodeType):
        return _bytecode(value)
    return repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)


def _bytecode(code: CodeType) -> str:
    steps = [(step.opname, _constant(step.argval)) for step in dis.get_instructions(code)]
    return repr((code.co_varnames, code.co_argcount, steps, code.co_exceptiontable))


@lru_cache(maxsize=8)
def _parsed(source: str) -> list[ast.AST]:
    with suppress(SyntaxError, ValueError):
        return list(ast.walk(ast.parse(source)))
    return []


def _definitions(function: FunctionType) -> list[ast.AST]:
    """The function's syntax tree; several if lambdas share a line, and none without a source."""
    code = function.__code__
    linecache.checkcache(code.co_filename)
    return [
        node
        for node in _parsed("".join(linecache.getlines(code.co_filename)))
        if isinstance(node, ast.FunctionDef | ast.Lambda)
        and getattr(node, "name", "<lambda>") == code.co_name
        and [*getattr(node, "decorator_list", ()), node][0].lineno == code.co_firstlineno
    ]


def _outline(node: Any) -> Any:
    """Unlike `ast.dump`, it leaves out docstrings, and the empty fields that new Pythons add."""
    if isinstance(node, list):
        return [
            _outline(member)
            for member in node
            if not (isinstance(member, ast.Expr) and isinstance(member.value, ast.Constant))
        ]
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = sorted(ast.iter_fields(node), key=lambda field: field[0])
    return type(node).__name__, [
        (name, _outline(value))
        for name, value in fields
        if name not in _IGNORED_FIELDS and value is not None and value != []
    ]


def names_used(function: FunctionType) -> set[str]:
    return {name for code in _codes(function.__code__) for name in code.co_names}


def texts_used(function: FunctionType) -> set[str]:
    """Its constant texts, any of which may name an attribute or an environment variable."""
    constants = (step.argval for step in _steps(function) if step.opname == "LOAD_CONST")
    return {constant for constant in constants if isinstance(constant, str)}


def names_written(function: FunctionType, owners: Container[str] | None = None) -> set[str]:
    """The globals and attributes that it sets or changes in place: its caches and counters.

    Given `owners`, an attribute counts only if it belongs to one of these names.
    """
    stores = ("STORE_GLOBAL", "STORE_ATTR") if owners is None else ("STORE_GLOBAL",)
    found = {step.argval for step in _steps(function) if step.opname in stores}
    for node in _nodes(function):
        match node:
            case ast.Attribute(owner, name, ast.Store()):
                pass
            case ast.Subscript(value=ast.Attribute(owner, name), ctx=ast.Store()):
                pass
            case ast.Call(ast.Attribute(ast.Attribute(owner, name), method)) if method in _MUTATORS:
                pass
            case _:
                found.add(_changed(node))
                continue
        if owners is None or ast.unparse(owner).partition(".")[0] in owners:
            found.add(name)
    return found - {None}


def module_names(function: FunctionType) -> set[str]:
    """The names that may stand for modules in it."""
    imported = (node.asname or node.name for node in _nodes(function) if type(node) is ast.alias)
    outer = (name for name, v in function.__globals__.items() if isinstance(v, ModuleType))
    return {name.partition(".")[0] for name in (*imported, *outer)}


def _nodes(function: FunctionType) -> Iterator[ast.AST]:
    return (node for tree in _definitions(function) for node in ast.walk(tree))


def _steps(function: FunctionType) -> list[dis.Instruction]:
    return [step for code in _codes(function.__code__) for step in dis.get_instructions(code)]


def imports_within(function: FunctionType) -> set[str]:
    """The modules that it imports as it runs, and the names from them, which may be modules too."""
    steps = [step for step in _steps(function) if step.opname != "EXTENDED_ARG"]
    package, found = function.__globals__.get("__package__"), set()
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            with suppress(ImportError):
                module = resolve_name("." * level.argval + step.argval, package)
                found |= {module, *(f"{module}.{member}" for member in members.argval or ())}
    return found


def outside_values(function: FunctionType) -> dict[str, Any]:
    """The globals and enclosed values that it reads, but for its own caches and counters."""
    steps = _steps(function)
    read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    values = {name: function.__globals__[name] for name in read & function.__globals__.keys()}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # An empty cell.
            values[name] = cell.cell_contents
    written = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    written |= set(map(_changed, _nodes(function)))
    return {name: values[name] for name in sorted(values.keys() - written - {"__class__"})}


def _changed(node: ast.AST) -> str | None:
    """The name whose value `node` changes in place."""
    match node:
        case ast.Subscript(value=ast.Name(id=name), ctx=ast.Store()):
            return name
        case ast.Call(func=ast.Name(id="next"), args=[ast.Name(id=name), *_]):
            return name
        case ast.Expr(ast.Call(func=ast.Attribute(ast.Name(id=name), method))):
            return name if method in _MUTATORS else None
    return None
