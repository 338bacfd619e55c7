"""Results as text, HTML and JSON: significant digits, and tables."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def significant(value: float, error: float) -> str:
    """`value`, rounded at the first digit of `error`, the half-width of its interval."""
    if not (math.isfinite(value) and 0 < error < math.inf) or value == 0:
        return f"{value:.12g}" if error == 0 else f"{value:.3g}"
    last = math.floor(math.log10(error))
    first = int(f"{value:e}".partition("e")[2])
    digits = min(max(first - last, 0), 14)
    if -4 <= first < 7:
        return f"{round(value, digits - first):.{max(digits - first, 0)}f}"
    return f"{value:.{digits}e}"


def interval_text(low: float, high: float) -> str:
    """Both ends, to one digit more than the value between them gets."""
    error = (high - low) / 20
    return f"[{significant(low, error)}, {significant(high, error)}]"


def figure_texts(
    value: float, interval: tuple[float, float], confidence: float
) -> tuple[str, str, str]:
    """The value, the name of its interval, and the interval."""
    low, high = interval
    name = f"{100 * confidence:g}% confidence interval"
    return significant(value, (high - low) / 2), name, interval_text(low, high)


def warning_lines(warnings: Iterable[str]) -> list[str]:
    return [f"Warning: {warning}" for warning in warnings]


def json_ready(value: Any) -> Any:
    """Lists for tuples, and None for NaN and infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: json_ready(member) for key, member in value.items()}
    if isinstance(value, tuple | list):
        return [json_ready(member) for member in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def text_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], *, mirrored: bool = False
) -> str:
    """Columns in line: the first flush left and the others flush right, unless `mirrored`."""
    lines = [header, *rows]
    widths = [max(len(line[i]) for line in lines) for i in range(len(header))]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if bool(i) != mirrored else cell.ljust(width)
            for i, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )


def html_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], notes: Sequence[str] = ()
) -> str:
    """A table for notebooks, with `notes` below it. All text is escaped."""

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    below = "".join(f"<p>{escape(note)}</p>" for note in notes)
    return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>{below}"


def distinct_names(names: Iterable[str], taken: Iterable[str], kind: str) -> dict[str, str]:
    """A column name for each of a user's `names`: itself, or "name (kind)" if that is `taken`."""
    given, used = list(names), set(taken)
    columns: dict[str, str] = {}
    for name in given:
        column = name
        while column in used or (column != name and column in given):
            column += f" ({kind})"
        used.add(columns.setdefault(name, column))
    return columns


def data_frame(rows: Iterable[Mapping[str, Any]], columns: Iterable[str] = ()) -> "pd.DataFrame":
    """A column for each name in `columns` or in any row."""
    import pandas as pd

    def series(cells: list[Any]) -> "pd.Series[Any]":
        # Left to itself, pandas turns whole numbers with gaps between them into floats.
        given = [cell for cell in cells if cell is not None]
        if 0 < len(given) < len(cells) and all(type(cell) is int for cell in given):
            return pd.Series(cells, dtype="Int64" if max(map(abs, given)) < 2**63 else object)
        return pd.Series(cells)

    listed = list(rows)
    names = dict.fromkeys(columns) | {name: None for row in listed for name in row}
    return pd.DataFrame({name: series([row.get(name) for row in listed]) for name in names})


class Report(ABC):
    """A result that prints as a title, a table, some notes and its warnings.

    Each also has a `to_dataframe`, with the figures as numbers.
    """

    __slots__ = ()
    warnings: tuple[str, ...]

    @abstractmethod
    def _layout(self) -> tuple[str, list[str], list[list[str]], list[str]]:
        """The title, which may be empty, the header, the rows and the notes."""

    def __str__(self) -> str:
        title, header, rows, notes = self._layout()
        lines = [text_table(header, rows), *notes, *warning_lines(self.warnings)]
        return "\n".join([title, *lines] if title else lines)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        title, header, rows, notes = self._layout()
        table = html_table(header, rows, [*notes, *warning_lines(self.warnings)])
        return f"<p>{escape(title)}</p>{table}" if title else table
