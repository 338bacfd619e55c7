"""Rows that sum up other rows: totals, subtotals and averages, whatever they are called.

Such a row shows by its label, by a gap in a column that names the other rows, or by its figure.
Any one of these can be chance, so it takes two, or a sum too exact for chance.
"""

import re
from collections.abc import Sequence

import numpy as np

from desim._types import Floats
from desim.data._column import Column, choice
from desim.data._numbers import marks_of, parse_numbers
from desim.data._stamps import length
from desim.data._table import Table
from desim.data._texts import Mask, each_distinct

TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum):?", re.IGNORECASE)
LABEL = re.compile(
    r"\b((sub|sous)?-?(to?ta+l[se]?|totaux)|sum|summa|suma|somme|somma|soma|\w*summe|\w*gesamt\w*"
    r"|average|avg|mean|median|mittelwert|durchschnitt|moyenne|m[eé]dia|promedio|gemiddelde"
    r"|razem|celkem|toplam|итого|всего)\b|[合小总総][计計]|平均",
    re.IGNORECASE,
)
#: Too common as words to count anywhere but in place of a row's number or date.
STATISTIC = re.compile(
    r"(min|max)(imum)?|count|n|mode|range|var(iance)?|sd|st(andar)?d?\.? ?dev\w*|std", re.IGNORECASE
)
#: A number, a date, a time or a period.
SERIAL = re.compile(r"[-+−]?\d([^a-z]|[apAP]\.?[mM]|to|h)*")
#: A report with subtotals has one near an end, so only then are all its rows searched.
ENDS = 500
#: A sum below this, in units of the last digit, too often equals the next value by chance.
LARGE = 20


def _labelled(columns: Sequence[Column], rows: Sequence[int] | slice) -> Mask:
    found = [each_distinct(c.cells[rows], lambda text: bool(LABEL.search(text))) for c in columns]
    # A word that most rows have is part of the data.
    return np.asarray(np.any([each & (each.mean() <= 0.5) for each in found], axis=0))


def _unnamed(key: Column, rows: Sequence[int] | slice) -> Mask:
    """The rows without a number, a date or a time where the others have one; or without text."""
    figures = np.array([bool(SERIAL.fullmatch(cell)) for cell in key.cells[rows]])
    blank: Mask = key.blank[rows]
    return ~figures if figures.mean() >= 0.5 else blank & (blank.mean() < 0.5)


def _figures(column: Column) -> tuple[Floats, float]:
    """The values, with 0 for what is none, and one unit of their last digit."""
    if any(":" in cell for cell in column.sample):
        return np.nan_to_num(each_distinct(column.cells, length)), 1.0
    mark = "," if any(marks_of(cell) == [","] for cell in column.sample) else "."
    digits = max(len(cell.partition(mark)[2]) for cell in column.sample)
    return np.nan_to_num(parse_numbers(column.cells, mark), posinf=0, neginf=0), 10.0**-digits


def _summing(values: Floats, digit: float, suspects: Mask, named: Mask, known: Mask) -> Mask:
    """The suspects that hold the sum of the rows since the last one, or of all other rows.

    Those that are `named` may hold the mean instead, and those already `known` anything.
    """
    sums, counts = np.cumsum(np.where(suspects, 0, values)), np.cumsum(~suspects)
    rows = np.flatnonzero(suspects)
    # Suspects in a row, such as a total and an average, share the block above them.
    before = rows[np.maximum(np.searchsorted(counts[rows], counts[rows]) - 1, 0)]
    fresh = counts[before] < counts[rows]
    block = (sums[rows] - sums[before] * fresh, counts[rows] - counts[before] * fresh)
    found, telling = np.zeros(len(values), dtype=bool), False
    for total, count in (block, (sums[-1], counts[-1])):
        # A spreadsheet adds up decimals that it does not show.
        slack = digit * np.sqrt(count) / 2 * (digit < 1)
        is_sum = np.isclose(values[rows], total, rtol=1e-9, atol=slack)
        is_mean = np.isclose(values[rows], total / np.maximum(count, 1), rtol=1e-9, atol=digit / 2)
        matches = (is_sum | (is_mean & (count >= 3) & named[rows])) & (values[rows] != 0)
        found[rows] |= matches
        telling |= bool(np.any(matches & (count >= 2) & (named[rows] | (total >= LARGE * digit))))
    # Data may match by chance, but not in every suspect, and not so as to open or close the table.
    filled = np.flatnonzero(values)
    opens = found[0] and found.sum() == 1 and values[0] > values[1:].max()
    closes = opens or (len(filled) and found[filled[-1]])
    return found & bool(telling and closes and np.all((found | known | ~suspects)[filled]))


def _closing_blocks(values: Floats, digit: float, fewest: int) -> Mask:
    """The rows that cut the whole column into blocks, each of which ends with its sum."""
    found, start = np.zeros(len(values), dtype=bool), 0
    if values.min() < 0 or values[-1] < LARGE * digit:
        return found
    sums, most = np.concatenate([[0.0], np.cumsum(values)]), values.max()
    if np.isclose(values[-1], sums[-2], rtol=1e-9, atol=0):
        found[-1] = np.count_nonzero(values) > fewest
        return found
    while start < len(values):
        end = start
        if start < len(values) - 1 or not np.isclose(values[-1], values[found].sum(), rtol=1e-9):
            limit = np.searchsorted(sums, sums[start] + 1.001 * most, side="right")
            rows = np.arange(start + 2, min(limit, len(values)))
            exact = np.isclose(values[rows], sums[rows] - sums[start], rtol=1e-9, atol=0)
            if not (exact := exact & (values[rows] > 0)).any():
                return np.zeros_like(found)
            end = int(rows[exact.argmax()])
        found[end], start = True, end + 1
    return found & bool(found.sum() > 1)


def holds_figures(column: Column) -> bool:
    read = [bool(marks_of(cell)) or length(cell) >= 0 for cell in column.sample]
    return 2 * sum(read) > len(read)


def _names_last_row(key: Column) -> bool:
    """Whether the last row has a number, date or time of its own, which is no sum itself."""
    *before, last = parse_numbers(key.cells[-4:], ".")
    return bool(SERIAL.fullmatch(key.cells[-1])) and not last >= sum(before) > len(key) * 3


def summary_rows(table: Table, measured: Sequence[Column]) -> Mask:
    """The rows that sum up the figures of others in any of the `measured` columns."""
    columns = list(table)
    others = [column for column in columns if column not in measured]
    key = (others or columns)[0]
    found, suspects, labelled = np.zeros((3, len(table)), dtype=bool)
    found[-1] = any(TOTAL.fullmatch(column.cells[-1]) for column in columns)
    ends = np.unique(np.r_[-ENDS:ENDS] % len(table)).tolist()
    worded = [column for column in columns if _labelled([column], ends).any()]
    if worded or _unnamed(key, ends).any():
        suspects = _unnamed(key, slice(None))
        for row in np.flatnonzero(suspects & ~key.blank):
            found[row] |= bool(STATISTIC.fullmatch(key.cells[row].rstrip(".:")))
        if worded:
            labelled = _labelled(worded, slice(None))
            if labelled[-1] or not labelled[1:].any():
                found |= suspects & labelled & labelled[suspects].all()
            found |= suspects & _labelled([key], slice(None))
            suspects |= labelled
    open_ended = not (others and _names_last_row(key))
    for column in filter(holds_figures, measured) if open_ended or suspects.any() else ():
        values, digit = _figures(column)
        with np.errstate(all="ignore"):
            if suspects.any():
                found |= _summing(values, digit, suspects, labelled | ~key.blank, found)
            if open_ended:
                found |= _closing_blocks(values, digit, 3 if others else 5)
            # Under a grand total, subtotals may stand below their rows or above them.
            for rest in (np.flatnonzero(~found)[::step] for step in (1, -1) if found.any()):
                if len(rest) and values[rest].sum() > 1.5 * values.max():
                    found[rest] = _closing_blocks(values[rest], digit, len(rest))
    return np.asarray(found)


def without_totals(
    table: Table, measured: Sequence[Column], rows: Mask, totals: str | None
) -> Mask:
    """The chosen `rows`, less those that sum up others if `totals` says so."""
    choice("totals", totals, (None, "skip", "keep"))
    if totals == "keep":
        return rows
    found = summary_rows(table, measured) & rows
    if totals == "skip":
        return rows & ~found
    # Whoever chooses only such rows wants them.
    if found.any() and (rows.all() or (rows & ~found).any()):
        more = f", as do {found.sum() - 1} more" if found.sum() > 1 else ""
        raise table.source.error(
            int(table.lines[found.argmax()]),
            f"this row looks like a total or an average of others{more}. "
            'Pass totals="skip" to leave such rows out, or totals="keep" if they are data.',
        )
    return rows
