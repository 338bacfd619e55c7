"""The sheets of a workbook, each as CSV text whose line numbers are its row numbers."""

import csv
import datetime
import io
import zipfile
import zlib

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from desim._errors import UsageError, unknown_name
from desim.data import _source
from desim.data._header import places
from desim.data._source import ZIP, Source, too_large


def cell_text(cell: object, mark: str) -> str:
    """A typed cell as text that can be read in only one way."""
    if isinstance(cell, float):
        return str(cell).removesuffix(".0").replace(".", mark)
    if isinstance(cell, datetime.timedelta):
        return str(pd.Timedelta(cell))
    return " ".join(str(cell).splitlines())


def _check_unpacked_size(name: str, raw: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _source.MOST_BYTES:
            raise too_large(name, unpacked=True)
        # Those sizes are only declared. Unpacking shows whether they are true.
        if damaged := archive.testzip():
            raise zipfile.BadZipFile(f"its part {damaged} is damaged")


def _sheet(name: str, book: CalamineWorkbook, title: str, mark: str) -> Source:
    sheet, name = book.get_sheet_by_name(title), f"{name}, sheet {title!r}"
    last_row, last_column = sheet.end or (0, 0)
    if (last_row + 1) * (last_column + 1) > _source.MOST_BYTES / 8:
        raise UsageError(f"{name}: it spans too many cells. Delete those far from the table.")
    text = io.StringIO()
    rows = sheet.to_python(skip_empty_area=False)
    csv.writer(text).writerows([cell_text(cell, mark) for cell in row] for row in rows)
    return Source(name, text.getvalue(), counts="row")


def read_sheets(name: str, raw: bytes, sheet: str | None, mark: str) -> dict[str, Source]:
    """The sheet of this name, or else all that are visible."""
    try:
        if raw.startswith(ZIP):
            _check_unpacked_size(name, raw)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        titles = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        if sheet is not None:
            titles = [book.sheet_names[i] for i in places(str(sheet), book.sheet_names)]
            if not titles:
                raise unknown_name("sheet", sheet, book.sheet_names, name)
        return {title: _sheet(name, book, title, mark) for title in titles}
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise UsageError(
            f"{name}: it cannot be read as a workbook ({error}). If it is a zip archive, unpack it."
        ) from None
