"""Plain values as CSV cells that a spreadsheet will not run, and that read back unchanged."""

import re
from typing import Any

from desim._tracing.values import from_json, to_json

_WORDS = {"true": True, "false": False, "null": None} | {w: float(w) for w in ("inf", "nan")}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
#: Where a spreadsheet splits rows at semicolons, a formula could start after one.
_FORMULA_AFTER_SEMICOLON = re.compile(r';(?=[\s"\\]*[-=+@])')


def to_cell(value: Any) -> str:
    if isinstance(value, str):
        if value.isprintable() and value == value.rstrip() and ";" not in value:
            return value if value[:1].isalpha() and value.lower() not in _WORDS else f"'{value}"
    elif type(value) is int or (type(value) is float and value != float("-inf")):
        return repr(value)
    return _FORMULA_AFTER_SEMICOLON.sub(r"\\u003b", to_json(value))


def from_cell(cell: str, decimal_comma: bool) -> Any:
    if cell[0] == "'":
        return cell[1:]
    if cell[0] in '"[{':
        return from_json(cell)
    if cell[0].isalpha():
        return _WORDS.get(cell.lower(), cell)
    figures = cell.replace(",", ".") if decimal_comma else cell
    if not _NUMBER.fullmatch(figures):
        raise ValueError(f"{cell[:60]!r} is not a number, and text like it is saved after a '")
    return int(figures) if figures.lstrip("+-").isdigit() else float(figures)
