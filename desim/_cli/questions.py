"""Reads a target that is written as in Python. It is parsed, and never run as code."""

import ast
from typing import Any

import desim
from desim._cli import values
from desim._errors import UsageError

_KINDS = ("Reaches", "FallsTo", "Given", "Ratio")


def target(text: str) -> "desim.Target":
    """Names may go without quotes, as in `Given(loss, Reaches(length, 20) | FallsTo(stock, 0))`."""
    try:
        found = _part(values.parse(text))
        if not isinstance(found, desim.Target):
            raise _unreadable(text)
    except UsageError as error:
        raise UsageError(f"--target: {error}") from None
    return found


def _unreadable(text: str) -> UsageError:
    return UsageError(
        f"Cannot read {text[:80]!r}. Write Reaches(name, level), FallsTo(name, level), "
        f"Given(output, event) or Ratio(output, output), and join events as a | b, a & b or "
        f"a.before(b)."
    )


def _event(node: ast.expr) -> Any:
    if not hasattr(found := _part(node), "before"):
        raise UsageError(f"Only events can be joined, and {ast.unparse(node)} is none.")
    return found


def _part(node: ast.expr) -> Any:
    match node:
        case ast.Name(name):
            return name
        case ast.BinOp(first, ast.BitOr(), second):
            return _event(first) | _event(second)
        case ast.BinOp(first, ast.BitAnd(), second):
            return _event(first) & _event(second)
        case ast.Call(ast.Attribute(first, "before"), [second], []):
            return _event(first).before(_event(second))
        case ast.Call(function) if ast.unparse(function).removeprefix("desim.") in _KINDS:
            kind = getattr(desim, ast.unparse(function).removeprefix("desim."))
            keywords = {str(each.arg): _part(each.value) for each in node.keywords}
            try:
                return kind(*map(_part, node.args), **keywords)
            except TypeError as error:
                raise UsageError(f"Cannot read {ast.unparse(node)[:80]!r}: {error}.") from None
        case ast.Constant() | ast.UnaryOp() | ast.BinOp(op=ast.Div()):
            return values.value(ast.unparse(node))
    raise _unreadable(ast.unparse(node))
