"""Rewrites one function's syntax tree from `Model` and `Run` terms into runtime calls."""

import ast
from collections import deque
from types import FunctionType, ModuleType
from typing import Any, Protocol

from desim._engines.kernels.selection import BrokenKernel
from desim._engines.kernels.source import Slot, Translation, look_up
from desim._engines.kernels.syntax import expression, load, statement

_SIGNATURES = {
    "draw": ("name",),
    "fired": ("name",),
    "start": ("name", "tag"),
    "cancel": ("name", "tag"),
    "wait": ("until",),
    "observe": ("name", "value"),
}
_DEFAULTS = {"tag": "0.0", "until": "_runtime.inf"}
#: These serve traces and tallies, which only the SimPy engine keeps.
_IGNORED = ("log", "tally")
_REMOVING = ("pop", "popleft", "heappop", "heappushpop", "heapreplace", "next")
_LIBRARIES = ("math", "numpy", "heapq", "operator", "numba")


class Linker(Protocol):
    """What rewriting one function needs of the translation that it is part of."""

    result: Translation
    integer_inputs: frozenset[str]
    fields_are_none: dict[str, bool]

    def method(self, name: str) -> str:
        """The module's name for a method of the model."""

    def outside(self, function: FunctionType, name: str) -> str:
        """The module's expression for a global or enclosed name."""


def _has_effect(node: ast.AST, run: str | None) -> bool:
    """Whether evaluating `node` may draw, or change a variable."""
    match node:
        case ast.Call(ast.Attribute(ast.Name(owner), method)) if owner == run:
            return method in _SIGNATURES
        case ast.Call(ast.Attribute(_, name) | ast.Name(name), arguments, keywords):
            given = [*arguments, *(keyword.value for keyword in keywords)]
            return name in _REMOVING or any(getattr(each, "id", "") == run for each in given)
    return isinstance(node, ast.NamedExpr)


class Rewriter(ast.NodeTransformer):
    def __init__(
        self,
        linker: Linker,
        function: FunctionType,
        is_method: bool,
        is_entry: bool = False,
    ) -> None:
        self._linker, self._result, self._function = linker, linker.result, function
        self._is_entry = is_entry
        arguments = function.__code__.co_varnames[: function.__code__.co_argcount]
        self._self = arguments[0] if is_method else None
        self._run = arguments[1] if is_entry else "run" if "run" in arguments else None
        self._queues: dict[str, int] = {}
        self.variables: set[str] = set()

    def rewrite(self, tree: ast.FunctionDef) -> ast.FunctionDef:
        tree.decorator_list, tree.returns = [], None
        for node in ast.walk(tree):
            if isinstance(node, ast.arg):
                node.annotation = None
                self.variables.add(node.arg)
            elif isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
                self.variables.add(node.id)
            elif isinstance(node, ast.FunctionDef) and node is not tree:
                self.variables.add(node.name)
            elif isinstance(node, ast.Yield | ast.YieldFrom | ast.Global | ast.Try):
                raise self._refuse(node, "yield, global and try cannot be compiled")
        self._check_syntax(tree)
        self.generic_visit(tree)
        return tree

    def _check_syntax(self, tree: ast.FunctionDef) -> None:
        """Refuses what Numba takes, but would give another meaning."""
        for parent in ast.walk(tree):
            for node in ast.iter_child_nodes(parent):
                read_at_once = isinstance(parent, ast.Subscript | ast.For | ast.comprehension)
                match node:
                    case ast.Attribute(_, "flat") if not (read_at_once or self._path(node)):
                        raise self._refuse(node, "index .flat at once, or use .ravel()")
                    case ast.Delete(targets) if any(isinstance(t, ast.Name) for t in targets):
                        raise self._refuse(node, "a variable cannot be deleted in compiled code")
                    case ast.Call(ast.Name("sorted") | ast.Attribute(_, "sort"), _, keywords) if (
                        any(keyword.arg == "key" for keyword in keywords)
                    ):
                        raise self._refuse(node, "a compiled sort by key is not stable; sort pairs")

    def _refuse(self, node: Any, reason: str) -> BrokenKernel:
        code = self._function.__code__
        line = code.co_firstlineno + node.lineno - 1
        return BrokenKernel(f"{reason} ({code.co_filename}, line {line})")

    def _slot(self, node: ast.AST, kind: str, name: str) -> str:
        if self._self is None:
            raise self._refuse(node, "only the model's methods can use its inputs")
        if Slot(kind, name) not in self._result.slots:
            self._result.slots.append(Slot(kind, name))
        return f"{self._self}[{self._result.slots.index(Slot(kind, name))}]"

    def _path(self, node: ast.AST) -> str | None:
        """`service.mean` for `self.service.mean`."""
        if not isinstance(node, ast.Attribute):
            return None
        if isinstance(node.value, ast.Name) and node.value.id == self._self:
            return node.attr
        inner = self._path(node.value)
        return inner and f"{inner}.{node.attr}"

    def _run_member(self, node: ast.AST) -> str | None:
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            return node.attr if node.value.id == self._run else None
        return None

    def _queue(self, node: ast.AST) -> str | None:
        return node.id if isinstance(node, ast.Name) and node.id in self._queues else None

    def _is_deque(self, node: ast.expr) -> bool:
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            return getattr(look_up(self._function, node.value.id), node.attr, None) is deque
        return isinstance(node, ast.Name) and look_up(self._function, node.id) is deque

    def _input(self, node: ast.expr) -> tuple[str, bool]:
        """An input's index, and whether its variates are integers."""
        integers = self._linker.integer_inputs
        match node:
            case ast.Constant(str(name)) if self._linker.fields_are_none.get(name):
                return "_runtime.member(0, 0, 0)", False  # An optional input that is left out.
            case ast.Constant(str(name)):
                return self._slot(node, "input", name), name in integers
            case ast.JoinedStr(
                [ast.Constant(str(prefix)), ast.FormattedValue(index), ast.Constant("]")]
            ) if prefix.endswith("["):
                first, count = (self._slot(node, kind, prefix[:-1]) for kind in ("first", "length"))
                member = f"_runtime.member({first}, {count}, {ast.unparse(self.visit(index))})"
                return member, f"{prefix}]" in integers
        raise self._refuse(node, "an input's name must be written out, as 'x' or f'x[{i}]'")

    def _arguments(self, node: ast.Call, method: str) -> list[ast.expr]:
        names = _SIGNATURES[method]
        given: dict[str | None, ast.expr] = dict(zip(names, node.args, strict=False))
        given |= {keyword.arg: keyword.value for keyword in node.keywords}
        if len(node.args) > len(names) or not set(names) - set(_DEFAULTS) <= set(given) <= {*names}:
            raise self._refuse(node, f"run.{method} takes {', '.join(names)}")
        return [given[name] if name in given else expression(_DEFAULTS[name]) for name in names]

    def _run_call(self, node: ast.Call, method: str, as_float: bool = False) -> Any:
        if method not in _SIGNATURES or method == "observe":
            raise self._refuse(node, f"run.{method} cannot be used like this in compiled code")
        run, arguments = f"{self._run}, _PLAIN", self._arguments(node, method)
        if method == "wait":
            return expression("_runtime.wait({}, float({}))", run, self.visit(arguments[0]))
        index, is_integer = self._input(arguments[0])
        if method == "draw":
            kind = "int" if is_integer and not as_float else ""
            return expression("{}(_runtime.draw({}, {}))", kind, run, index)
        if method == "fired":
            return expression("{}.fired == {}", str(self._run), index)
        tag = self.visit(arguments[1])
        return expression("_runtime.{}({}, {}, float({}))", method, run, index, tag)

    def _queue_call(self, node: ast.Call, queue: str, method: str) -> Any:
        arguments = [self.visit(argument) for argument in node.args]
        match method, arguments:
            case "append", [item]:
                where = f"{self._run}, {self._queues[queue]}, {queue}"
                return expression("_queues.append({}, float({}))", where, item)
            case "remove", [item]:
                return expression("_queues.remove({}, float({}))", queue, item)
            case "pop" | "popleft", []:
                return expression("_queues.{}({})", method, queue)
        raise self._refuse(node, f"a compiled deque has no method {method}")

    def visit_Call(self, node: ast.Call) -> Any:
        match node:  # Variates are held as floats, so this one need not become an integer first.
            case ast.Call(ast.Name("float"), [ast.Call(inner) as draw]) if (
                self._run_member(inner) == "draw"
            ):
                return self._run_call(draw, "draw", as_float=True)
        function = node.func
        if method := self._run_member(function):
            return self._run_call(node, method)
        if isinstance(function, ast.Attribute) and (queue := self._queue(function.value)):
            return self._queue_call(node, queue, function.attr)
        if isinstance(function, ast.Name) and function.id == "len" and len(node.args) == 1:
            if queue := self._queue(node.args[0]):
                return expression("{}.count", queue)
            if path := self._path(node.args[0]):
                return expression(self._slot(node, "length", path))
        if path := self._path(function):
            node.func = ast.Constant(None)
            self.generic_visit(node)
            node.func = load(self._linker.method(path))
            node.args.insert(0, load(str(self._self)))
            return node
        return self.generic_visit(node)

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        if path := self._path(node):
            return expression(self._slot(node, "value", path))
        if self._run_member(node) not in (None, "now", "tag"):
            raise self._refuse(node, f"run.{node.attr} is not available in compiled code")
        if node.attr == "random":
            raise self._refuse(node, "random numbers must come from the model's inputs")
        if isinstance(node.value, ast.Name) and node.value.id not in self.variables:
            module = look_up(self._function, node.value.id)
            # Compiled code is cached by its source, which would not show another module's changes.
            if isinstance(module, ModuleType) and module.__name__.split(".")[0] not in _LIBRARIES:
                raise self._refuse(node, f"compiled code cannot use the module {module.__name__}")
        return self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> Any:
        match node:
            case ast.Compare(left, [ast.Is() | ast.IsNot() as test], [ast.Constant(None)]):
                is_none = self._linker.fields_are_none.get(self._path(left) or "")
                if is_none is not None:
                    return ast.Constant(is_none == isinstance(test, ast.Is))
        return self.generic_visit(node)

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        if (queue := self._queue(node.value)) and isinstance(node.ctx, ast.Load):
            return expression("_queues.item_at({}, {})", queue, self.visit(node.slice))
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> Any:
        if node.id in self._queues:
            raise self._refuse(
                node, "a compiled deque offers only len(), [i], append, pop, popleft and remove"
            )
        if node.id in self.variables:
            return node
        return expression("{}", self._linker.outside(self._function, node.id))

    def visit_AnnAssign(self, node: ast.AnnAssign) -> Any:
        if node.value is None:
            return ast.Pass()
        return self.visit(ast.copy_location(ast.Assign([node.target], node.value), node))

    def visit_Assign(self, node: ast.Assign) -> Any:
        match node:
            case ast.Assign([ast.Name(name)], ast.Call(function, [], [])) if (
                self._run and self._is_deque(function)
            ):
                self._queues.setdefault(name, self._result.queue_count)
                self._result.queue_count += 1
                return statement("{} = _queues.new({}, {})", name, self._run, self._queues[name])
        return self.generic_visit(node)

    def visit_Expr(self, node: ast.Expr) -> Any:
        call = node.value
        method = self._run_member(call.func) if isinstance(call, ast.Call) else None
        if method in _IGNORED:
            if any(_has_effect(inner, self._run) for inner in ast.walk(call)):
                raise self._refuse(node, f"draw, pop or assign before run.{method}, not inside it")
            return ast.Pass()
        if method != "observe" or not isinstance(call, ast.Call):
            return self.generic_visit(node)
        name, value = self._arguments(call, method)
        if not self._is_entry or not isinstance(name, ast.Constant):
            raise self._refuse(node, "run.observe belongs in the kernel itself, with a plain name")
        if name.value not in self._result.levels:
            self._result.levels.append(str(name.value))
        where = f"{self._run}, _PLAIN, {self._result.levels.index(str(name.value))}"
        return statement("if _runtime.observe({}, float({})): return", where, self.visit(value))

    def visit_FunctionDef(self, node: ast.FunctionDef) -> Any:
        was_entry, self._is_entry = self._is_entry, False
        node.returns = None
        self.generic_visit(node)
        self._is_entry = was_entry
        return node

    def visit_Return(self, node: ast.Return) -> Any:
        if not self._is_entry:
            return self.generic_visit(node)
        outputs = node.value or ast.Dict([], [])
        keys = outputs.keys if isinstance(outputs, ast.Dict) else [None]
        names = [str(key.value) for key in keys if isinstance(key, ast.Constant)]
        if self._result.outputs is None:
            self._result.outputs = names
        known = self._result.outputs
        if len(names) < len(keys) or set(names) != set(known):
            raise self._refuse(node, "each return must write out a dict with the same names")
        assert isinstance(outputs, ast.Dict)
        puts = [
            statement("_runtime.put({}, {}, float({}))", str(self._run), known.index(name), value)
            for name, value in zip(names, map(self.visit, outputs.values), strict=True)
        ]
        return [*puts, ast.Return()]
