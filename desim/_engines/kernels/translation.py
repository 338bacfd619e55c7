"""Turns a kernel, and what it calls, into the source of a module for Numba.

`self.field` becomes an entry of a tuple, and each use of `run` a call to the runtime. The source
holds no parameter's value, so one compilation serves every variant of a model.
"""

import ast
import inspect
import sys
import textwrap
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

import attrs

from desim._engines.interface import Unsupported
from desim._engines.kernels.guarding import Guard
from desim._engines.kernels.polling import Polls, as_value
from desim._engines.kernels.rewriting import Rewriter
from desim._engines.kernels.selection import BrokenKernel, is_overridden
from desim._engines.kernels.source import MISSING, Translation, literal, look_up
from desim._engines.kernels.syntax import expression
from desim._engines.kernels.unassigned import check_assignments
from desim._model.kernel_api import is_compiled
from desim._model.model import Model

_HEAD = """\
import numba as _numba
from desim._jit import jit as _jit
from desim._engines.kernels import exact as _exact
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
        _method_{entry}(run, fields, run)
        _runtime.end(run)
"""


def _parse(function: FunctionType) -> ast.FunctionDef:
    try:
        source = vars(function).get("_desim_source") or inspect.getsource(function)
        tree = ast.parse(textwrap.dedent(source)).body[0]
    except (OSError, SyntaxError):
        raise BrokenKernel(f"the source of {function.__name__} cannot be read") from None
    if not isinstance(tree, ast.FunctionDef) or hasattr(function, "__wrapped__"):
        raise BrokenKernel(f"{function.__name__} is not a plain function")
    # A default was evaluated when the function was defined, and its names may have changed since.
    for place, value in enumerate((function.__defaults__ or ())[: len(tree.args.defaults)]):
        if (text := literal(value)) is not None:
            tree.args.defaults[place] = expression("{}", text)
    return tree


def fields_are_none(model: Model) -> dict[str, bool]:
    """`self.field is None` is settled in the source, so that an input can be optional."""
    return {field.name: getattr(model, field.name) is None for field in attrs.fields(type(model))}


class Translator:
    def __init__(self, model: Model, owner: type, entry: str, integers: frozenset[str]) -> None:
        self._model, self._owner = model, owner
        self.integer_inputs, self.fields_are_none = integers, fields_are_none(model)
        self.result = Translation(entry)
        self._aliases: dict[int, str] = {}
        #: By alias, the library's own name for it.
        self._imports: dict[str, str] = {}
        self._functions: set[str] = set()
        self._unfinished: set[str] = set()
        self._operations: set[tuple[str, str, int]] = set()
        self._lines: list[str] = []

    def translate(self) -> Translation:
        entry = self.result.entry
        function = self.result.methods[entry] = vars(self._owner)[entry]
        self._add(function, f"_method_{entry}", is_method=True, is_entry=True)
        # Python never runs a `kernel`, so its author may have meant `+` on fields as NumPy's.
        operations = [
            f"{name} = _exact.operation({path!r}, {arity}, joins={entry == 'simulate'})"
            for name, path, arity in sorted(self._operations)
        ]
        parts = [_HEAD, *operations, *self._lines, _DRIVER.format(entry=entry)]
        self.result.source = "\n".join(parts)
        return self.result

    def method(self, name: str) -> str:
        if name not in self.result.methods:
            function = inspect.getattr_static(type(self._model), name, None)
            if is_overridden(self._model, self._owner, name) and not is_compiled(function):
                raise Unsupported(f"it overrides {name} without @desim.compiled")
            if not isinstance(function, FunctionType):
                raise BrokenKernel(f"self.{name} is not a plain method")
            self.result.methods[name] = function
            self._add(function, f"_method_{name}", is_method=True)
        return self._finished(f"_method_{name}", name)

    def outside(self, function: FunctionType, name: str) -> str:
        value = look_up(function, name)
        if value is MISSING:
            return name
        self.result.borrowed.append((function, name, value))
        if (text := literal(value)) is not None:
            return text
        if id(value) not in self._aliases:
            alias = self._aliases[id(value)] = f"_{len(self._aliases)}_{name}"
            plain = getattr(value, "py_func", value)
            if isinstance(value, ModuleType):
                self._imports[alias] = value.__name__
                self._lines.append(f"import {value.__name__} as {alias}")
            elif library := _library_of(value):
                self._imports[alias] = f"{library}.{value.__name__}"
                self._lines.append(f"from {library} import {value.__name__} as {alias}")
            elif isinstance(plain, FunctionType):
                self._add(plain, alias, is_method=False)
                self._lines.append(as_value(alias))
            else:
                raise BrokenKernel(f"it uses the outside value {name}; make that a field")
        return self._finished(self._aliases[id(value)], name)

    def _finished(self, alias: str, name: str) -> str:
        if alias in self._unfinished:
            raise BrokenKernel(f"{name} calls itself, and recursion cannot be compiled")
        return alias

    def _add(self, function: FunctionType, name: str, **role: bool) -> None:
        self._functions.add(name)
        self._unfinished.add(name)
        rewriter = Rewriter(self, function, **role)
        tree = rewriter.rewrite(_parse(function))
        self._unfinished.remove(name)
        check_assignments(tree)
        Guard(self._imports, rewriter.variables, self._operations).visit(tree)
        Polls(tree, self._functions).rewrite()
        tree.name, tree.decorator_list = name, [ast.Name("_part")]
        self._lines.append(ast.unparse(ast.fix_missing_locations(tree)) + "\n")


def _library_of(value: Callable[..., Any]) -> str | None:
    name = getattr(value, "__name__", "")
    libraries = ("math", "numpy", "heapq", "operator")
    return next((m for m in libraries if getattr(sys.modules.get(m), name, None) is value), None)
