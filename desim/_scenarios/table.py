"""The table of an experiment, as cells of text."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

from desim._display import interval_text, significant, text_table
from desim._estimators.estimate import Estimate

#: By scenario and output.
Estimates = Mapping[Hashable, Mapping[str, Estimate]]

_PAGE_WIDTH = 100
#: An interval that is narrower than this share of its value allows only for rounding.
ROUNDING = 1e-12


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]

    def transposed(self, corner: str) -> "Table":
        header, *rows = map(list, zip(self.header, *self.rows, strict=True))
        return Table([corner, *header[1:]], rows)

    def text(self) -> str:
        """Columns that do not fit across the page go on below, beside the first one again."""
        lines = [list(map(printable, line)) for line in (self.header, *self.rows)]
        parts = ([[line[0], *line[columns]] for line in lines] for columns in _pages(lines))
        return "\n\n".join(text_table(header, rows) for header, *rows in parts)


def printable(cell: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in cell)


def _pages(lines: Sequence[Sequence[str]]) -> Iterator[slice]:
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    start, used = 1, first
    for place, width in enumerate(widths, start=1):
        if used + 2 + width > _PAGE_WIDTH and place > start:
            yield slice(start, place)
            start, used = place, first
        used += 2 + width
    yield slice(start, None)


def outputs_of(estimates: Estimates) -> list[str]:
    return list(next(iter(estimates.values())))


def varied_in(parameters: Mapping[Hashable, Mapping[str, object]]) -> str:
    """What the labels stand for."""
    return ", ".join(next(iter(parameters.values()))) or "scenario"


def label_text(label: Hashable) -> str:
    if isinstance(label, tuple):
        return ", ".join(map(label_text, label))
    return f"{label:.12g}" if isinstance(label, float) else str(label)


def label_in_list(label: Hashable) -> str:
    text = label_text(label)
    return f"({text})" if "," in text else text


def figure_text(estimate: Estimate) -> str:
    """The value with the half-width of its confidence interval, or with both ends if lopsided."""
    (low, high), value = estimate.interval, estimate.value
    reach = (high - low) / 2
    if math.isnan(value):
        return "-"
    if not reach < math.inf:
        return significant(value, reach)
    if reach <= ROUNDING * abs(value):
        return significant(value, 0)
    if not math.isclose(high - value, reach, rel_tol=0.01):
        return f"{significant(value, reach / 10)} {interval_text(low, high)}"
    return f"{significant(value, reach / 10)} ± {significant(reach, reach / 10)}"


def cell_text(estimate: Estimate, shared: Sequence[str]) -> str:
    """`shared` are the warnings about the whole experiment, which mark no cell."""
    count = f" (n = {estimate.n:,})" if estimate.undefined and estimate.n else ""
    return figure_text(estimate) + count + " (!)" * any(w not in shared for w in estimate.warnings)


def by_scenario(estimates: Estimates, varied: str, shared: Sequence[str]) -> Table:
    """A column for each scenario, unless they are so many that they read better as rows."""
    outputs = outputs_of(estimates)
    rows = [
        [label_text(label), *(cell_text(each, shared) for each in own.values())]
        for label, own in estimates.items()
    ]
    table = Table([varied, *outputs], rows)
    return table if len(rows) > max(len(outputs), 4) else table.transposed(varied)
