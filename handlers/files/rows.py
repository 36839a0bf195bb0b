"""What the readers hand over, to their callers and to each other."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any

import msgspec
from msgspec import Struct

from lifecycle.interface.events import EVENT_TYPES, Event
from lifecycle.interface.parsing import event_from_fields
from lifecycle.wording import Language, Sentence, Text

# A row may be larger than its event: it also holds the columns that we ignore.
MAX_ROW_CHARS = 128 * 1024
MAX_TITLE_ROWS = 100

Record = tuple[int, list[str]]

_EVENT_FIELDS = {"type"}.union(*(shape.__struct_fields__ for shape in EVENT_TYPES.values()))
_canonical = msgspec.json.Encoder(order="sorted").encode


class Meter(Struct, gc=False, array_like=True):
    """What a row says of its meter, for a caller that knows the contracts.

    A row with a `supply_point` names no contract, or only a customer's number in its place.
    `fields` are then its event's.
    """

    previous_reading: int | None = None
    usage: int | None = None
    supply_point: str | None = None
    fields: dict[str, Any] = {}


class Row(Struct, frozen=True, gc=False):
    """An event, or why the row at `place` is none.

    A bad row keeps its `raw` bytes, and as text those of its fields that are `legible`.
    """

    place: str
    event: Event | None = None
    error: str | None = None
    raw: bytes = b""
    meter: Meter | None = None
    legible: dict[str, str] | None = None

    @property
    def contract(self) -> str:
        """The event's contract. It is empty for fuel prices and for a bad row."""
        return getattr(self.event, "contract", "")


@dataclass(frozen=True, slots=True)
class CodeRow:
    """A gift code, or why the row at `place` is none. A code is money, so repr leaves it out."""

    place: str
    code: str | None = field(default=None, repr=False)
    error: str | None = None


@dataclass(frozen=True, slots=True)
class Table:
    """A CSV file or one sheet, as numbered records of text cells."""

    name: Text
    records: Iterator[Record]
    separator: str | None = None
    title: str = ""
    is_example: bool = False
    from_1904: bool = False

    @property
    def is_sheet(self) -> bool:
        return self.separator is None

    def place(self, number: int) -> Sentence:
        return Sentence(
            "place.row" if self.is_sheet else "place.line", name=self.name, number=number
        )


class Places:
    """The places of a table's rows, or a file's lines, in one language. Worded only once."""

    def __init__(self, first: Sentence, language: Language) -> None:
        """`first` is the place of row or line 1."""
        self._before, _, self._after = first.worded(language).rpartition("1")

    def of(self, number: int) -> str:
        return f"{self._before}{number}{self._after}"


class NumberCell(str):
    """A sheet's cell that Excel holds as a number, so any leading zeros are gone."""

    __slots__ = ()


class DateCell(str):
    """A sheet's cell that Excel holds as a date."""

    __slots__ = ()


class StruckCell(str):
    """A sheet's cell whose text is struck through, wholly or in part."""

    __slots__ = ()


def event_of(fields: dict[str, object]) -> Event:
    """Make an event of a row's fields. With no id, it is named by their digest.

    Changing this digest would turn every file imported before into new events.
    """
    if "id" not in fields:
        fields = fields | {"id": f"row-{sha256(_canonical(fields)).hexdigest()[:24]}"}
    return event_from_fields(fields)


def refused(place: str, data: bytes, error: str, field: str | None = None) -> Row:
    """The bad row of an event's JSON. All of it is legible but the `field` at fault."""
    try:
        fields = msgspec.json.decode(data, type=dict[str, Any])
    except (ValueError, RecursionError, msgspec.DecodeError):
        fields = {}
    legible = {
        name: str(value)[:128]
        for name, value in fields.items()
        if name in _EVENT_FIELDS and name != field and value is not None
    }
    return Row(place, error=error, raw=data, legible=legible)


def line_of(name: str, number: int | None) -> Sentence:
    return Sentence("place.line", name=name, number=number)


def column_letter(index: int) -> str:
    """A for 0, AA for 26."""
    before, last = divmod(index, 26)
    return (column_letter(before - 1) if before else "") + chr(ord("A") + last)


def shortened(text: str) -> str:
    """A cell made short and printable, for a message."""
    shown = "".join(char if char.isprintable() else " " for char in text[:60])
    return f"{shown}…" if len(text) > 60 else shown


def quoted(text: str) -> Sentence:
    return Sentence("join.quoted", text=shortened(text))
