"""Reads values typed on the command line. They are parsed, and never run as code."""

import ast
import inspect
import math
import sys
import warnings
from collections.abc import Callable, Iterable
from decimal import Decimal, InvalidOperation
from typing import Any

import click

import desim
from desim._errors import EstimateWarning, UsageError, unknown_name

_WORDS = {"inf": math.inf, "nan": math.nan, "true": True, "false": False, "none": None}
_READERS = ("read_column", "read_log", "read_rates", "read_times")
_LOG_METHODS = ("dropna", "durations", "order_by", "rates", "times", "values", "where")
_MOST_STEPS = 100_000
_DEEPEST = 50
#: Beyond this, a float cannot tell a whole number from the next.
_LARGEST_END = 2**53


def assignments(option: str, texts: Iterable[str], read: Callable[[str], Any]) -> dict[str, Any]:
    """Each NAME=VALUE, with its value read."""
    found = {}
    for text in texts:
        name, equals, rest = (part.strip() for part in text.partition("="))
        if not (name and equals and rest) or "(" in name:
            raise UsageError(f"{option} takes NAME=VALUE, not {text!r}.")
        if name in found:
            raise UsageError(f"{option} is given twice for {name}.")
        try:
            found[name] = read(rest)
        except UsageError as error:
            raise UsageError(f"{option} {name}: {error}") from None
    return found


def value(text: str) -> Any:
    """A number, word, text, list or dict, or a call that makes a distribution or reads a file."""
    return _value(parse(text))


def call(text: str) -> tuple[list[Any], dict[str, Any]]:
    """The arguments in `(…)`."""
    node = parse(f"f{text}")
    if not isinstance(node, ast.Call) or not isinstance(node.func, ast.Name):
        raise UsageError(f"Cannot read the arguments {text!r}.")
    return _arguments(node)


def choices(text: str) -> list[Any]:
    """`A,B,C`, or `LOW:HIGH` or `LOW:HIGH:STEP` with both ends included."""
    numbers = _range(text)
    if numbers is None:
        listed = value(text)
        return list(listed) if isinstance(listed, tuple | list) else [listed]
    low, high, step = (*numbers, Decimal(1))[:3]
    kind = int if _is_integer_range(text) else float
    if kind is float and len(numbers) == 2:
        raise UsageError(f"A range of real numbers needs a step, as in {text}:0.1.")
    if step <= 0 or not 0 <= high - low < _MOST_STEPS * step:
        raise UsageError(f"{text} must rise from LOW to HIGH, in at most {_MOST_STEPS:,} steps.")
    return [kind(low + count * step) for count in range(int((high - low) / step) + 1)]


def search_space(text: str) -> Any:
    """Like `choices`, but `LOW:HIGH` is any integer, or any real number, between the two."""
    numbers = _range(text)
    if numbers is None or len(numbers) == 3:
        return choices(text)
    if _is_integer_range(text):
        if max(map(abs, numbers)) > _LARGEST_END:
            raise UsageError(
                f"The ends of a range of integers must lie within ±{_LARGEST_END:.0e}."
            )
        return range(int(numbers[0]), int(numbers[1]) + 1)
    return float(numbers[0]), float(numbers[1])


def _is_integer_range(text: str) -> bool:
    """As typed: 1:3 is a range of integers, and 1.0:3.0 one of real numbers."""
    return all(part.strip().lstrip("+-").isdigit() for part in text.split(":"))


def _fits_a_float(number: Decimal) -> bool:
    return number.is_finite() and math.isfinite(number)


def _range(text: str) -> list[Decimal] | None:
    try:
        numbers = [Decimal(part) for part in text.split(":")]
    except InvalidOperation:
        return None
    return numbers if len(numbers) in (2, 3) and all(map(_fits_a_float, numbers)) else None


def parse(text: str) -> ast.expr:
    try:
        tree = ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise UsageError(f"Cannot read {text[:80]!r}. Check its brackets and quotes.") from None
    layer: list[ast.AST] = [tree]
    for _ in range(_DEEPEST):
        layer = [child for node in layer for child in ast.iter_child_nodes(node)]
    if layer:
        raise UsageError(f"Cannot read {text[:80]!r}: it is nested too deeply.")
    return tree


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(int() as number) if number > sys.float_info.max:
            raise UsageError(f"A number above {sys.float_info.max:.1e} is too large.")
        case ast.Constant(bool() | int() | float() | str() | None as constant):
            return constant
        case ast.Name(word):
            return _WORDS.get(word.lower(), word)
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return _number(operand) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(above, ast.Div(), below) if _number(below):
            return _number(above) / _number(below)
        case ast.Tuple(members) | ast.List(members):
            return tuple(map(_value, members))
        case ast.Dict(keys, members) if all(isinstance(k, ast.Constant | ast.Name) for k in keys):
            return _once((_value(k), _value(v)) for k, v in zip(keys, members, strict=True) if k)
        case ast.Call():
            return _made(node)
    raise UsageError(
        f"Cannot read {ast.unparse(node)[:80]!r}: a value is a number, a text, a list or a "
        f"distribution such as Exponential(rate=2)."
    )


def _number(node: ast.expr) -> float:
    number = _value(node)
    if not isinstance(number, int | float):
        raise UsageError(f"{ast.unparse(node)!r} is not a number. Put quotes round a file's name.")
    return number


def _once(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    found = {}
    for key, member in pairs:
        if key in found:
            raise UsageError(f"{key} is given twice.")
        found[key] = member
    return found


def _arguments(node: ast.Call) -> tuple[list[Any], dict[str, Any]]:
    keywords = _once((str(keyword.arg), _value(keyword.value)) for keyword in node.keywords)
    return [_value(argument) for argument in node.args], keywords


def _made(node: ast.Call) -> Any:
    name = ast.unparse(node.func).removeprefix("desim.").removeprefix("data.")
    if isinstance(node.func, ast.Attribute) and isinstance(node.func.value, ast.Call):
        log, name = _made(node.func.value), node.func.attr
        if name not in _LOG_METHODS or not isinstance(log, desim.data.Log):
            raise unknown_name("method of a log", name, _LOG_METHODS)
        maker = getattr(log, name)
    else:
        maker = _maker(name)
    positional, keywords = _arguments(node)
    if name.startswith("scipy.stats.") and any(
        isinstance(argument, str | dict | None) for argument in (*positional, *keywords.values())
    ):
        raise UsageError(f"The parameters of {name} must be numbers.")
    try:
        return maker(*positional, **keywords)
    except TypeError as error:
        hint = " Name each parameter, as in Exponential(rate=2)." if positional else ""
        raise UsageError(f"{name} cannot take these arguments: {error}.{hint}") from None


def _best_fit(*values: Any, **options: Any) -> Any:
    """The user sees no ranking, so must be told what was chosen, and whether it will do."""
    ranking = desim.data.fit(*values, **options)
    best = ranking.best
    click.echo(f"fit() chose {best.law!r}, from {ranking.n:,} values.", err=True)
    if best.poor:
        warnings.warn(
            f"The data reject {best.law!r}, the best that fit() found (p = {best.p_value:.2g}). "
            f"Use Empirical(values=...) in its place, and see `desim fit` for the ranking.",
            EstimateWarning,
            stacklevel=1,
        )
    return best.law


def _is_maker(name: str) -> bool:
    kind = getattr(desim, name) if name in dir(desim) and name[0].isupper() else None
    if not isinstance(kind, type) or inspect.isabstract(kind):
        return False
    return name == "LevelTilt" or issubclass(kind, desim.Distribution)


def _maker(name: str) -> Any:
    if _is_maker(name):
        return getattr(desim, name)
    if name in _READERS:
        return getattr(desim.data, name)
    if name == "fit":
        return _best_fit
    if name.startswith("scipy.stats."):
        from scipy import stats

        kinds = (stats.rv_continuous, stats.rv_discrete)
        distributions = {
            f"scipy.stats.{k}": distribution
            for k, distribution in vars(stats).items()
            if isinstance(distribution, kinds)
        }
        if name not in distributions:
            raise unknown_name("distribution", name, distributions)
        return distributions[name]
    raise unknown_name("distribution", name, ["fit", *_READERS, *filter(_is_maker, dir(desim))])
