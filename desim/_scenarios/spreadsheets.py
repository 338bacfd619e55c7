"""DataFrames as CSV and XLSX files, in which text stays text."""

import csv
import math
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, BinaryIO, TextIO

from desim._scenarios.table import label_text

if TYPE_CHECKING:
    import pandas as pd

#: A spreadsheet may split rows at semicolons, tabs and line ends too, even within quotes.
_FORMULA_START = re.compile(r'(^|[;\t\r\n])(?=[\s"]*[-=+@])')
MOST_ROWS, MOST_COLUMNS = 1_048_575, 16_384
_WIDEST_COLUMN = 60

Cell = str | int | float | bool | None


def _cell(value: Any) -> Cell:
    import pandas as pd

    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return None
    if isinstance(value, int | float):
        return value
    # A lone surrogate, as from a file name in another encoding, cannot be written.
    return label_text(value).encode(errors="backslashreplace").decode()


def _lines(frame: "pd.DataFrame") -> Iterator[list[Cell]]:
    yield [_cell(name) for name in frame.columns]
    for row in zip(*(column.tolist() for _, column in frame.items()), strict=True):
        yield [_cell(value) for value in row]


def write_csv(file: TextIO, frame: "pd.DataFrame") -> None:
    file.write("\N{BYTE ORDER MARK}")  # Without it, Excel does not read UTF-8.
    csv.writer(file).writerows(
        [_FORMULA_START.sub(r"\1'", cell) if isinstance(cell, str) else cell for cell in line]
        for line in _lines(frame)
    )


def write_workbook(file: BinaryIO, sheets: Mapping[str, "pd.DataFrame"]) -> None:
    from xlsxwriter import Workbook

    with Workbook(file, {"in_memory": True}) as workbook:
        bold = workbook.add_format({"bold": True})
        for title, frame in sheets.items():
            sheet, widths = workbook.add_worksheet(title), [10] * len(frame.columns)
            for row, line in enumerate(_lines(frame)):
                for column, cell in enumerate(line):
                    style = None if row else bold
                    if isinstance(cell, bool):
                        sheet.write_boolean(row, column, cell, style)
                    elif isinstance(cell, int | float) and math.isfinite(cell):
                        sheet.write_number(row, column, cell, style)
                    elif cell is not None and cell != "":
                        _write_text(sheet, row, column, str(cell), style)
                        widths[column] = max(widths[column], len(str(cell)))
            for column, width in enumerate(widths):
                sheet.set_column(column, column, min(width + 2, _WIDEST_COLUMN))
            sheet.freeze_panes(1, 1)


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    # XlsxWriter takes text of this shape for its own markup, and would not escape it.
    if text.startswith("<r>") and text.endswith("</r>"):
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *filter(None, [style]))
    else:
        sheet.write_string(row, column, text, style)
