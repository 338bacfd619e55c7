"""Makes every loop of a kernel count its passes, so that Ctrl-C can end it.

Each translated function takes the run as a hidden first argument. A function that is passed around
as a value gets None there, because Numba cannot give it a hidden one.
"""

import ast
from collections.abc import Collection
from typing import Any

from desim._engines.kernels.syntax import after, call, load

HIDDEN_RUN = "_polled"


def as_value(name: str) -> str:
    """The source of a translated function's stand-in, which needs no hidden argument."""
    return f"@_part\ndef {name}_as_value(*args):\n    return {name}(None, *args)\n"


class Polls(ast.NodeTransformer):
    def __init__(self, function: ast.FunctionDef, translated: Collection[str]) -> None:
        self._function, self._translated = function, translated
        self._run: ast.expr = load(HIDDEN_RUN)
        called = {node.func for node in ast.walk(function) if isinstance(node, ast.Call)}
        names = (node for node in ast.walk(function) if isinstance(node, ast.Name))
        self._values = {name.id for name in names if name not in called}

    def rewrite(self) -> None:
        arguments = self._function.args
        (arguments.posonlyargs or arguments.args).insert(0, ast.arg(HIDDEN_RUN))
        self.generic_visit(self._function)

    def _tick(self) -> ast.expr:
        return call("_runtime.tick", self._run)

    def visit_Name(self, node: ast.Name) -> Any:
        return load(f"{node.id}_as_value") if node.id in self._translated else node

    def visit_Call(self, node: ast.Call) -> Any:
        function = node.func
        self.generic_visit(node)
        if isinstance(function, ast.Name) and function.id in self._translated:
            node.func, node.args = function, [self._run, *node.args]
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef | ast.Lambda) -> Any:
        run = self._run
        if isinstance(node, ast.Lambda) or node.name in self._values:
            self._run = ast.Constant(None)
        self.generic_visit(node)
        self._run = run
        return node

    visit_Lambda = visit_FunctionDef

    def visit_While(self, node: ast.While | ast.For) -> Any:
        self.generic_visit(node)
        node.body.insert(0, ast.Expr(self._tick()))
        return node

    visit_For = visit_While

    def visit_ListComp(self, node: ast.ListComp | ast.SetComp | ast.DictComp) -> Any:
        self.generic_visit(node)
        # Numba makes arrays of nested comprehensions only if they have no conditions.
        for loop in node.generators:
            if loop.ifs:
                loop.ifs[0] = after(self._tick(), loop.ifs[0])
        if isinstance(node, ast.DictComp):
            node.value = after(self._tick(), node.value)
        elif not isinstance(node.elt, ast.ListComp):
            node.elt = after(self._tick(), node.elt)
        return node

    visit_SetComp = visit_DictComp = visit_ListComp
