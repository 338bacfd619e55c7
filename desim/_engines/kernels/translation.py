"""Turns a kernel, and what it calls, into the source of a module for Numba.

`self.field` becomes an entry of a tuple, and each use of `run` a call to the runtime. The source
holds no parameter's value, so one compilation serves every variant of a model.
"""

import ast
import inspect
import math
import sys
import textwrap
from collections import deque
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

import attrs

from desim._engines.kernels.rewriting import Rewriter, Slot
from desim._engines.kernels.selection import BrokenKernel, NoKernel, overrides_uncompiled
from desim._model.model import Model

_HEAD = """\
import numba as _numba
from desim._jit import jit as _jit
from desim._engines.kernels import queues as _queues
from desim._engines.kernels import runtime as _runtime
from desim._engines.kernels.memory import run_at as _run_at
_part = _numba.extending.register_jitable(boundscheck=True, forceinline=True)
"""
_DRIVER = """
@_jit
def drive(address, fields):
    run = _run_at(address, 0)
    while run.row < run.rows:
        _runtime.begin(run)
        _method_{entry}(fields, run)
        _runtime.end(run)
"""
_MISSING = object()


@attrs.define(eq=False)
class Translation:
    source: str = ""
    #: What each entry of the tuple that stands for `self` must hold.
    slots: list[Slot] = attrs.field(factory=list)
    outputs: list[str] | None = None
    levels: list[str] = attrs.field(factory=list)
    methods: dict[str, FunctionType] = attrs.field(factory=dict)
    queue_count: int = 0
    #: The outside names whose values went into the source.
    borrowed: list[tuple[FunctionType, str, Any]] = attrs.field(factory=list)

    def is_current(self, kind: type) -> bool:
        if any(getattr(kind, name) is not method for name, method in self.methods.items()):
            return False
        for function, name, value in self.borrowed:
            now = _lookup(function, name)
            if now is not value and not (_literal(now) and _literal(now) == _literal(value)):
                return False
        return True


def _lookup(function: FunctionType, name: str) -> Any:
    cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
    return cells[name].cell_contents if name in cells else function.__globals__.get(name, _MISSING)


def _literal(value: Any) -> str | None:
    if isinstance(value, tuple):
        members = [_literal(member) for member in value]
        return None if None in members else f"({''.join(f'{m}, ' for m in members)})"
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else f"float('{value}')"
    return repr(value) if value is None or type(value) in (bool, int, str) else None


def _parse(function: FunctionType) -> ast.FunctionDef:
    try:
        source = vars(function).get("_desim_source") or inspect.getsource(function)
        tree = ast.parse(textwrap.dedent(source)).body[0]
    except (OSError, SyntaxError):
        raise BrokenKernel(f"the source of {function.__name__} cannot be read") from None
    if not isinstance(tree, ast.FunctionDef) or hasattr(function, "__wrapped__"):
        raise BrokenKernel(f"{function.__name__} is not a plain function")
    return tree


def fields_are_none(model: Model) -> dict[str, bool]:
    """`self.field is None` is settled in the source, so that an input can be optional."""
    return {field.name: getattr(model, field.name) is None for field in attrs.fields(type(model))}


class Translator:
    def __init__(self, model: Model, owner: type, integer_inputs: frozenset[str]) -> None:
        self.model, self.owner, self.integer_inputs = model, owner, integer_inputs
        self.fields_are_none = fields_are_none(model)
        self.result = Translation()
        self._names: dict[Any, str] = {}
        self._lines: list[str] = []

    def translate(self, entry: str) -> Translation:
        self.result.methods[entry] = vars(self.owner)[entry]
        self._add(vars(self.owner)[entry], f"_method_{entry}", is_method=True, is_entry=True)
        self.result.source = "\n".join([_HEAD, *self._lines, _DRIVER.format(entry=entry)])
        return self.result

    def method(self, name: str) -> str:
        """The module's name for a method of the model."""
        if name not in self.result.methods:
            if overrides_uncompiled(self.model, self.owner, name):
                raise NoKernel(f"it overrides {name} without @desim.compiled")
            function = inspect.getattr_static(type(self.model), name, None)
            if not isinstance(function, FunctionType):
                raise BrokenKernel(f"self.{name} is not a plain method")
            self.result.methods[name] = function
            self._add(function, f"_method_{name}", is_method=True)
        return f"_method_{name}"

    def outside(self, function: FunctionType, name: str) -> str:
        """The module's expression for a global or enclosed name."""
        value = _lookup(function, name)
        if value is _MISSING:
            return name
        self.result.borrowed.append((function, name, value))
        if (literal := _literal(value)) is not None:
            return literal
        if id(value) not in self._names:
            alias = self._names[id(value)] = f"_{len(self._names)}_{name}"
            plain = getattr(value, "py_func", value)
            if isinstance(value, ModuleType):
                self._lines.append(f"import {value.__name__} as {alias}")
            elif library := _library_of(value):
                self._lines.append(f"from {library} import {value.__name__} as {alias}")
            elif isinstance(plain, FunctionType):
                self._add(plain, alias, is_method=False)
            else:
                raise BrokenKernel(f"it uses the outside value {name}; make that a field")
        return self._names[id(value)]

    def is_deque(self, function: FunctionType, node: ast.expr) -> bool:
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            return getattr(_lookup(function, node.value.id), node.attr, None) is deque
        return isinstance(node, ast.Name) and _lookup(function, node.id) is deque

    def outside_value(self, function: FunctionType, name: str) -> Any:
        return _lookup(function, name)

    def _add(self, function: FunctionType, name: str, **role: bool) -> None:
        tree = Rewriter(self, function, **role).rewrite(_parse(function))
        tree.name, tree.decorator_list = name, [ast.Name("_part")]
        self._lines.append(ast.unparse(ast.fix_missing_locations(tree)) + "\n")


def _library_of(value: Callable[..., Any]) -> str | None:
    name = getattr(value, "__name__", "")
    libraries = ("math", "numpy", "heapq", "operator")
    return next((m for m in libraries if getattr(sys.modules.get(m), name, None) is value), None)
