"""Pieces of syntax tree, made from templates."""

import ast
from typing import Any


def statement(template: str, *parts: ast.AST | str | int) -> Any:
    texts = [f"({ast.unparse(part)})" if isinstance(part, ast.AST) else part for part in parts]
    return ast.parse(template.format(*texts)).body[0]


def expression(template: str, *parts: ast.AST | str | int) -> Any:
    return statement(template, *parts).value


def call(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(expression(function), list(arguments), [])


def load(name: str) -> ast.Name:
    return ast.Name(name, ast.Load())


def assign(target: ast.expr | str, value: ast.expr) -> ast.Assign:
    return ast.Assign([ast.Name(target, ast.Store()) if isinstance(target, str) else target], value)


def after(first: ast.expr, value: ast.expr) -> ast.expr:
    """An expression that evaluates `first`, and then gives `value`."""
    return ast.Subscript(ast.Tuple([first, value], ast.Load()), ast.Constant(1), ast.Load())
