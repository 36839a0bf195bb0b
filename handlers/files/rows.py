"""What the readers hand over, to their callers and to each other."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from msgspec import Struct

from lifecycle.events import Event

# A row may be larger than its event: it also holds the columns that we ignore.
MAX_ROW_CHARS = 128 * 1024
MAX_TITLE_ROWS = 100

Warn = Callable[[str], None]
Record = tuple[int, list[str]]


class Row(Struct, frozen=True, gc=False):
    """An event, or why the row at `place` is none. Only a bad row keeps its `raw` bytes."""

    place: str
    event: Event | None = None
    error: str | None = None
    raw: bytes = b""


@dataclass(frozen=True, slots=True)
class CodeRow:
    """A gift code, or why the row at `place` is none. A code is money, so repr leaves it out."""

    place: str
    code: str | None = field(default=None, repr=False)
    error: str | None = None


@dataclass(frozen=True, slots=True)
class Table:
    """A CSV file or one sheet, as numbered records of text cells."""

    name: str
    records: Iterator[Record]
    separator: str | None = None

    @property
    def is_sheet(self) -> bool:
        return self.separator is None

    def place(self, number: int) -> str:
        return f"{self.name}, {'row' if self.is_sheet else 'line'} {number}"


class NumberCell(str):
    """A sheet's cell that Excel holds as a number, so any leading zeros are gone."""

    __slots__ = ()


class DateCell(str):
    """A sheet's cell that Excel holds as a date."""

    __slots__ = ()


class CellError(ValueError):
    """Why a cell cannot be read, and what to do. It never quotes the cell."""


def column_letter(index: int) -> str:
    """A for 0, AA for 26."""
    before, last = divmod(index, 26)
    return (column_letter(before - 1) if before else "") + chr(ord("A") + last)


def quoted(text: str) -> str:
    """A cell made short and printable, for a message."""
    shown = "".join(char if char.isprintable() else " " for char in text[:60])
    return f'"{shown}…"' if len(text) > 60 else f'"{shown}"'
