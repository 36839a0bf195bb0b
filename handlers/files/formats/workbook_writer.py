"""Rows out as xlsx, in constant memory."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

import msgspec
from xlsxwriter import Workbook  # type: ignore[import-untyped]

from handlers.files.rows import column_letter

SHEET_ROWS = 1_048_576
_CELL_UNITS = 32_767
# Short enough to fit with a marker even if every character takes two UTF-16 units.
_PIECE = 16_000
_EXACT_BELOW = 10**15


@contextmanager
def open_workbook_writer(
    out: BinaryIO, columns: Sequence[str], header: Sequence[str]
) -> Iterator["_SheetWriter"]:
    # Built aside, so that a failure leaves no workbook that looks complete.
    with TemporaryDirectory() as folder:
        path = Path(folder, "export.xlsx")
        options = {"constant_memory": True, "tmpdir": folder, "use_zip64": True}
        with Workbook(path, options) as book:
            yield _SheetWriter(book, columns, header)
        with path.open("rb") as finished:
            shutil.copyfileobj(finished, out)


class _SheetWriter:
    def __init__(self, book: Workbook, columns: Sequence[str], header: Sequence[str]) -> None:
        self._book = book
        self._columns = columns
        self._header = header
        self._heading = book.add_format({"bold": True, "bottom": 1})
        self._text = book.add_format({"num_format": "@"})
        self._yen = book.add_format({"num_format": "0"})
        self._sen = book.add_format({"num_format": "0.00##"})
        self._day = book.add_format({"num_format": "yyyy-mm-dd"})
        self._sheet = self._new_sheet()
        self._row = 0
        self._spare_column = len(columns)

    def write(self, row: Mapping[str, object]) -> None:
        self._row += 1
        if self._row == SHEET_ROWS:
            self._sheet, self._row = self._new_sheet(), 1
        self._spare_column = len(self._columns)
        for index, column in enumerate(self._columns):
            if (value := row.get(column)) is not None:
                self._write_cell(index, value)

    def _new_sheet(self) -> Any:
        sheet = self._book.add_worksheet()
        sheet.freeze_panes(1, 0)
        for index, heading in enumerate(self._header):
            sheet.set_column(index, index, max(len(heading) + 2, 18))
            sheet.write_string(0, index, heading, self._heading)
        return sheet

    def _write_cell(self, index: int, value: object) -> None:
        if isinstance(value, bool):
            self._sheet.write_boolean(self._row, index, value)
        elif isinstance(value, int | Decimal) and -_EXACT_BELOW < value < _EXACT_BELOW:
            style = self._yen if isinstance(value, int) else self._sen
            self._sheet.write_number(self._row, index, value, style)
        elif isinstance(value, datetime):
            self._write_text(index, value.isoformat())  # Excel's times have no zone
        elif isinstance(value, date):
            self._sheet.write_datetime(self._row, index, value, self._day)
        elif isinstance(value, str | Decimal):
            self._write_text(index, str(value))
        else:
            self._write_text(index, msgspec.json.encode(value).decode())

    def _write_text(self, index: int, text: str) -> None:
        """Write text. If it is too long for a cell, it goes on in spare cells and says so."""
        if len(text) > _PIECE and len(text.encode("utf-16-le")) > 2 * _CELL_UNITS:
            while len(text) > _PIECE:
                marker = f"[continued in column {column_letter(self._spare_column)}]"
                self._sheet.write_string(self._row, index, text[:_PIECE] + marker)
                index, text = self._spare_column, text[_PIECE:]
                self._spare_column += 1
        # Excel shows long text in a cell formatted as Text as ####.
        self._sheet.write_string(self._row, index, text, self._text if len(text) < 256 else None)
