"""The cells of a row under a known header, whatever the table is of."""

import re
from collections.abc import Callable
from functools import partial
from typing import Generic, TypeVar

from handlers.files.faults import CellError, Report, RowError, at
from handlers.files.rows import NumberCell, Table, column_letter
from handlers.files.tables.cells import read_id, refuse_excel_error, unwrap
from handlers.files.tables.dates import is_no_date, is_serial
from handlers.files.tables.header import Column, read_header
from handlers.files.tables.headings import Headings
from handlers.files.tables.marks import Mark
from lifecycle.wording import Sentence

Reader = Callable[[str], object]
T = TypeVar("T")

_THOUSANDS = re.compile("[1-9][0-9]{0,2},[0-9]{3}")
_MAX_WARNINGS = 200
_DITTO = frozenset({"〃", "″", "々", "仝", "同上", "同左", "同前", "上に同じ", "↑", "ditto"})


class Layout(Generic[T]):
    """Reads the rows under one header. Each kind of table has a subclass."""

    numbers: tuple[str, ...]  # the fields in which an unquoted 1,031 would shift the row

    def __init__(
        self, headings: Headings, table: Table, number: int, header: list[str], warn: Report
    ) -> None:
        self.headings = headings
        self.header = header
        self.table = table
        self.place = table.place(number)
        self.columns = read_header(headings, header, self.place, warn)
        self._warn = warn
        self._warned: set[object] = set()
        self._unnamed = [index for index, cell in enumerate(header) if not unwrap(cell)]

    def read(self, cells: list[str]) -> T:
        """A row's value. Raises RowError, naming all its bad cells."""
        raise NotImplementedError

    def read_or_none(self, cells: list[str]) -> T | None:
        try:
            return self.read(cells)
        except RowError:
            return None

    def undoes(self, cells: list[str], mark: Mark) -> bool:
        """Whether the row itself takes something back, so that the mark only says what it does."""
        raise NotImplementedError

    def value(self, column: Column, reader: Reader, text: str) -> object:
        """Read one cell that is not empty. Raises CellError."""
        if text in _DITTO:
            raise CellError("cell.ditto")
        if text[0] == "#":
            refuse_excel_error(text)
        value = reader(text)
        if type(text) is NumberCell and reader is read_id:
            self.once(column, "row.numeric_ids", column=column.label)
        return value

    def dated(self, reader: Reader) -> Reader:
        """Wrap a reader of days or months, to take 00000000 as none and to mind the 1904 system."""
        return partial(_read_date, reader, self.table.from_1904)

    def fitted(self, cells: list[str]) -> list[str]:
        """The row at the header's width. In CSV, a longer one has shifted cells."""
        width = len(self.header)
        if len(cells) == width and not self._unnamed:
            return cells
        if not self.table.is_sheet and len(cells) > width:
            numbers = (column for column in self.columns if column.field in self.numbers)
            if any(map(unwrap, cells[width:])) or any(self._is_split(cells, c) for c in numbers):
                remedy = Sentence("row.quote_it")
                raise RowError(
                    Sentence("row.wide", cells=len(cells), headings=width, remedy=remedy)
                )
        cells = cells + [""] * (width - len(cells))
        for index in (*self._unnamed, *range(width, len(cells))):
            if unwrap(cells[index]):
                self.refuse_split(cells, index)
                self.once(index, "row.unnamed", letter=column_letter(index))
        return cells

    def refuse_split(self, cells: list[str], index: int) -> None:
        """Refuse an unquoted 1,031 that has spilled into the free column at `index`."""
        for column in self.columns:
            is_before = column.index == index - 1 and column.field in self.numbers
            if is_before and self._is_split(cells, column):
                cell = column.cell(f"{cells[index - 1]},{cells[index]}")
                if index in self._unnamed or cells[index].startswith("0"):
                    raise RowError(
                        Sentence("row.split", cell=cell, remedy=Sentence("row.quote_it"))
                    )
                # A note may well be a room number.
                self.once((column, index), "row.number_and_note", cell=cell)

    def once(self, topic: object, key: str, **values: object) -> None:
        """Warn, unless this table has already been warned of for the topic."""
        if topic not in self._warned and len(self._warned) < _MAX_WARNINGS:
            self._warned.add(topic)
            self._warn(at(self.table.name, key, **values))

    def _is_split(self, cells: list[str], column: Column) -> bool:
        pair = f"{cells[column.index].strip()},{cells[column.index + 1].strip()}"
        return self.table.separator == "," and bool(_THOUSANDS.fullmatch(pair))


def fault(column: Column, text: str, error: CellError) -> Sentence:
    """Name a cell, and say what is wrong with it."""
    return Sentence("place.fault", cell=column.cell(text), fault=error.sentence)


def _read_date(reader: Reader, from_1904: bool, text: str) -> object:
    if is_no_date(text):
        return None
    if from_1904 and is_serial(text):
        raise CellError("date.from_1904")
    return reader(text)
