"""Gives a flag to each variable that may be read before it is assigned, and checks it there."""

import ast
from collections.abc import Iterator
from typing import Any

from desim._engines.kernels.syntax import after, assign, call, load

_SCOPES = (ast.FunctionDef, ast.Lambda)
_JUMPS = (ast.Return, ast.Raise, ast.Break, ast.Continue)


def _names(node: ast.AST, context: type) -> Iterator[ast.Name]:
    """The function's own variables that `node` loads, or stores."""
    if isinstance(node, ast.Name) and isinstance(node.ctx, context):
        yield node
    elif not isinstance(node, _SCOPES):
        loops = getattr(node, "generators", ())
        inner = {name.id for loop in loops for name in _names(loop.target, ast.Store)}
        for child in ast.iter_child_nodes(node):
            yield from (name for name in _names(child, context) if name.id not in inner)


def _head(node: ast.stmt) -> ast.AST:
    """The part of a statement that runs before its blocks."""
    if isinstance(node, ast.If | ast.While):
        return node.test
    return node.iter if isinstance(node, ast.For) else node


def _stored(node: ast.AST) -> set[str]:
    return {name.id for name in _names(node, ast.Store)}


def _flag(name: str) -> str:
    return f"_has_{name}"


class _Flags(ast.NodeTransformer):
    def __init__(self, function: ast.FunctionDef) -> None:
        arguments = {each.arg for each in ast.walk(function.args) if isinstance(each, ast.arg)}
        outer = {n for each in function.body if isinstance(each, ast.Nonlocal) for n in each.names}
        stored = {name for each in function.body for name in _stored(each)}
        self._variables = stored - arguments - outer
        self._doubtful: set[ast.Name] = set()
        self._search(function.body, set())
        self.flagged = {name.id for name in self._doubtful}

    def _search(self, block: list[ast.stmt], known: set[str]) -> set[str]:
        """Notes the doubtful reads, and gives the variables that surely have a value afterwards."""
        for node in block:
            head = _head(node)
            inline = {each.target.id for each in ast.walk(head) if isinstance(each, ast.NamedExpr)}
            reads = [*_names(head, ast.Load)]
            if isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Name):
                reads.append(node.target)
            self._doubtful |= {n for n in reads if n.id in self._variables - known}
            known = known | (_stored(head) - inline)
            if isinstance(node, ast.If):
                known = self._search(node.body, known) & self._search(node.orelse, known)
            elif isinstance(node, ast.For | ast.While):
                counters = _stored(node.target) if isinstance(node, ast.For) else set()
                self._search(node.body, known | counters)
                self._search(node.orelse, known)
            elif isinstance(node, _JUMPS):
                return self._variables
        return known

    def _marks(self, target: ast.AST) -> list[ast.stmt]:
        names = sorted(_stored(target) & self.flagged)
        return [assign(_flag(name), ast.Constant(True)) for name in names]

    def _check(self, name: ast.Name) -> ast.Call:
        return call("_exact.assigned", load(_flag(name.id)))

    def visit_Name(self, node: ast.Name) -> Any:
        doubtful = node in self._doubtful and isinstance(node.ctx, ast.Load)
        return after(self._check(node), node) if doubtful else node

    def visit_Call(self, node: ast.Call) -> Any:
        # Numba learns an empty list's type from `append`, but only on the bare name.
        match node.func:
            case ast.Attribute(ast.Name() as name) if name in self._doubtful:
                self._doubtful.remove(name)
                self.generic_visit(node)
                return after(self._check(name), node)
        return self.generic_visit(node)

    def visit_NamedExpr(self, node: ast.NamedExpr) -> Any:
        self.generic_visit(node)
        if node.target.id in self.flagged:
            mark = ast.NamedExpr(ast.Name(_flag(node.target.id), ast.Store()), ast.Constant(True))
            both = ast.Tuple([node.value, mark], ast.Load())
            node.value = ast.Subscript(both, ast.Constant(0), ast.Load())
        return node

    def visit_Assign(self, node: ast.Assign) -> Any:
        marks = [mark for target in node.targets for mark in self._marks(target)]
        return [self.generic_visit(node), *marks]

    def visit_AugAssign(self, node: ast.AugAssign) -> Any:
        if isinstance(node.target, ast.Name) and node.target in self._doubtful:
            return [ast.Expr(self._check(node.target)), self.generic_visit(node)]
        return self.generic_visit(node)

    def visit_For(self, node: ast.For) -> Any:
        self.generic_visit(node)
        node.body[:0] = self._marks(node.target)
        return node


def check_assignments(function: ast.FunctionDef) -> None:
    """Rewrites `function`, and those that are defined within it."""
    for scope in [node for node in ast.walk(function) if isinstance(node, ast.FunctionDef)]:
        flags = _Flags(scope)
        flags.generic_visit(scope)
        scope.body[:0] = [
            assign(_flag(name), ast.Constant(False)) for name in sorted(flags.flagged)
        ]
