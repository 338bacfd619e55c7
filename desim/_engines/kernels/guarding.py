"""Rewrites a function so that each operation in which Numba differs from Python goes to `exact`."""

import ast
from collections.abc import Mapping
from functools import reduce
from itertools import count
from typing import Any

from desim._engines.kernels.syntax import assign, call, load

_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Pow: "pow",
    ast.LShift: "lshift",
    ast.RShift: "rshift",
    ast.Div: "truediv",
    ast.FloorDiv: "floordiv",
    ast.Mod: "mod",
    ast.BitAnd: "and_",
    ast.BitOr: "or_",
    ast.BitXor: "xor",
    ast.MatMult: "matmul",
}
#: The others differ only in place, where they could write to a field's array.
_DIFFERING = ("add", "sub", "mul", "pow", "lshift", "rshift", "and_", "or_", "xor")
_CHECKED = {
    *(f"builtins.{name}" for name in ("int", "round", "min", "max", "sum", "pow", "range")),
    *(f"operator.{name}" for name in _DIFFERING),
}
_ITERATING = {f"builtins.{name}" for name in ("list", "enumerate", "zip", "iter", "map", "filter")}
_MOST_ARGUMENTS = 3


def _is_constant(node: ast.expr) -> bool:
    """Whether Python itself works the value out, before Numba sees it."""
    parts = ast.Constant | ast.BinOp | ast.UnaryOp | ast.operator | ast.unaryop
    return all(isinstance(part, parts) for part in ast.walk(node))


def _has_slice(index: ast.expr) -> bool:
    parts = index.elts if isinstance(index, ast.Tuple) else [index]
    return any(isinstance(part, ast.Slice) for part in parts)


class Guard(ast.NodeTransformer):
    def __init__(self, imports: Mapping[str, str], variables: set[str], used: set[Any]) -> None:
        """`imports` gives the library's name for each of ours; `used` gathers the operations."""
        self._imports, self._variables, self._used = imports, variables, used
        self._numbers = count()

    def _path(self, node: ast.expr) -> str:
        """Such as `math.log` or `builtins.int`; empty for the model's own functions."""
        if isinstance(node, ast.Attribute) and (owner := self._path(node.value)):
            return "" if owner.startswith("builtins.") else f"{owner}.{node.attr}"
        if isinstance(node, ast.Name) and node.id not in self._variables:
            return self._imports.get(node.id, f"builtins.{node.id}")
        return ""

    def _operation(self, path: str, *arguments: ast.expr) -> ast.expr:
        if path in ("operator.pow", "builtins.pow") and len(arguments) == 2:
            match arguments[1]:
                case ast.UnaryOp(ast.USub()):  # Nearly always a fraction, even of two integers.
                    base = ast.BinOp(arguments[0], ast.Mult(), ast.Constant(1.0))
                    arguments = base, arguments[1]
        name = f"_{path.replace('.', '_')}_{len(arguments)}"
        self._used.add((name, path, len(arguments)))
        return call(name, *arguments)

    def _truth(self, node: ast.expr) -> ast.expr:
        if isinstance(node, ast.BoolOp):
            node.values = [self._truth(value) for value in node.values]
        may_be_a_field = isinstance(node, ast.Name | ast.Subscript | ast.Call)
        return call("_exact.truth", node) if may_be_a_field else node

    def _ordered(self, node: ast.expr) -> ast.expr:
        may_be_a_set = isinstance(node, ast.Name | ast.Set | ast.BinOp) or (
            isinstance(node, ast.Call) and self._path(node.func) == "builtins.set"
        )
        return call("_exact.ordered", node) if may_be_a_set else node

    def _held(self, node: ast.expr, lines: list[ast.stmt]) -> ast.expr:
        """`node`, evaluated once in `lines` if it could not be evaluated twice."""
        if isinstance(node, ast.Name | ast.Constant):
            return node
        name = f"_held_{next(self._numbers)}"
        lines.append(assign(name, node))
        return load(name)

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        if _is_constant(node):
            return node
        self.generic_visit(node)
        name = _OPERATORS[type(node.op)]
        if name not in _DIFFERING:
            return node
        return self._operation(f"operator.{name}", node.left, node.right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not):
            node.operand = self._truth(node.operand)
        return node

    def visit_If(self, node: Any) -> Any:
        self.generic_visit(node)
        node.test = self._truth(node.test)
        return node

    visit_While = visit_IfExp = visit_Assert = visit_If

    def visit_For(self, node: Any) -> Any:
        self.generic_visit(node)
        node.iter = self._ordered(node.iter)
        return node

    def visit_comprehension(self, node: ast.comprehension) -> Any:
        # Numba makes an array of nested comprehensions only if it sees their ranges.
        if isinstance(node.iter, ast.Call) and self._path(node.iter.func) == "builtins.range":
            self.generic_visit(node.iter)
        else:
            node.iter = self._ordered(self.visit(node.iter))
        node.ifs = [self._truth(self.visit(test)) for test in node.ifs]
        return node

    def visit_Call(self, node: ast.Call) -> Any:
        path = self._path(node.func)
        self.generic_visit(node)
        arguments = node.args
        if path.startswith("numpy."):
            return call("_exact.from_numpy", node)
        if node.keywords or any(isinstance(each, ast.Starred) for each in arguments):
            return node
        if path in ("builtins.min", "builtins.max") and len(arguments) > 2:
            return reduce(lambda best, other: self._operation(path, best, other), arguments)
        if path == "builtins.float" and len(arguments) == 1 and not _is_constant(arguments[0]):
            return self._operation(path, *arguments)
        if (path in _CHECKED or path.startswith("math.")) and 0 < len(arguments) <= _MOST_ARGUMENTS:
            return self._operation(path, *arguments)
        if path in _ITERATING:
            node.args = [self._ordered(each) for each in arguments]
        elif path == "builtins.bool":
            node.args = [self._truth(each) for each in arguments]
        match node:
            case ast.Call(ast.Attribute(owner, "copy"), []):
                return call("_exact.copied", owner)
            case ast.Call(ast.Attribute(owner, "pop") as method, []):
                method.value = self._ordered(owner)
            case ast.Call(ast.Attribute(owner, "sort" | "fill") as method):
                method.value = call("_exact.writable", owner)
        return node

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        self.generic_visit(node)
        if isinstance(node.value, ast.Attribute) and node.value.attr == "flat":
            node.slice = call("_exact.flat_index", node.value.value, node.slice)
        if isinstance(node.slice, ast.Slice) and isinstance(node.ctx, ast.Load):
            return call("_exact.sliced", node)
        return node

    def _store(self, target: ast.expr, value: ast.expr, lines: list[ast.stmt]) -> None:
        """Adds the statements that assign `value` to `target`, in Python's order."""
        if isinstance(target, ast.Tuple | ast.List) and _has_item(target):
            names = [f"_held_{next(self._numbers)}" for _ in target.elts]
            parts: list[ast.expr] = [ast.Name(name, ast.Store()) for name in names]
            lines.append(assign(ast.Tuple(parts, ast.Store()), value))
            for part, name in zip(target.elts, names, strict=True):
                self._store(part, load(name), lines)
        elif isinstance(target, ast.Subscript) and not _has_slice(target.slice):
            value = self._held(value, lines)
            target.value = self._held(target.value, lines)
            lines += [assign(target, value), ast.Expr(call("_exact.stored", target.value, value))]
        else:
            lines.append(assign(target, value))

    def visit_Assign(self, node: ast.Assign) -> Any:
        self.generic_visit(node)
        if not any(map(_has_item, node.targets)):
            return node
        lines: list[ast.stmt] = []
        value = node.value if len(node.targets) == 1 else self._held(node.value, lines)
        for target in node.targets:
            self._store(target, value, lines)
        return lines

    def visit_AugAssign(self, node: ast.AugAssign) -> Any:
        self.generic_visit(node)
        target = node.target
        lines: list[ast.stmt] = []
        if isinstance(target, ast.Name):
            before: ast.expr = load(target.id)
        elif isinstance(target, ast.Subscript) and not _has_slice(target.slice):
            target.value = self._held(target.value, lines)
            target.slice = self._held(target.slice, lines)
            before = ast.Subscript(target.value, target.slice, ast.Load())
        else:
            return node
        path = f"operator.i{_OPERATORS[type(node.op)].rstrip('_')}"
        self._store(target, self._operation(path, before, node.value), lines)
        return lines


def _has_item(target: ast.expr) -> bool:
    return any(isinstance(part, ast.Subscript) for part in ast.walk(target))
