"""One row under a known header, made into an event."""

import re
from collections.abc import Callable
from functools import lru_cache, partial
from hashlib import sha256

import msgspec

from handlers.files import cells as cell_readers
from handlers.files import vocabulary
from handlers.files.cells import refuse_excel_error, unwrap
from handlers.files.dates import read_day, read_month
from handlers.files.header import (
    DECISIVE,
    Column,
    columns_for,
    fields_of,
    infer_type,
    read_header,
    required_by,
)
from handlers.files.rows import CellError, NumberCell, Table, Warn, column_letter, quoted
from lifecycle.errors import InvalidEventError, LifecycleError
from lifecycle.events import Event
from lifecycle.parsing import event_from_fields

Reader = Callable[[str], object]

_IDS = ("id", "contract", "customer", "electricity_contract_id", "retracts", "confirms")
_NUMBERS = ("reading", "old_reading", "new_reading", "meter_digits", "amount", "lng", "lpg")
_DAYS = ("date", "previous_read_on", "next_read_on", "term_started_on", "resumed_on")
_READERS: dict[str, Reader] = {
    **dict.fromkeys(_IDS, cell_readers.read_id),
    **dict.fromkeys(_NUMBERS, cell_readers.read_whole),
    **dict.fromkeys(_DAYS, read_day),
    **dict.fromkeys(("confirmed", "electricity_never_supplied"), vocabulary.read_flag),
    **{name: partial(vocabulary.read_choice, name) for name in ("opening", "reason")},
    "bill_month": read_month,
    "kind": vocabulary.read_kind,
    "subsidy_per_m3": cell_readers.read_sen,
    "supply_point": cell_readers.read_supply_point,
    "waive_fee": vocabulary.read_waiver,
}
_read_type = lru_cache(maxsize=64)(partial(vocabulary.read_choice, "type"))
_canonical = msgspec.json.Encoder(order="sorted").encode
_THOUSANDS = re.compile("[1-9][0-9]{0,2},[0-9]{3}")
_QUOTE_IT = 'write 1,031 as "1,031" or 1031, and put quotation marks round text with a separator'


class Layout:
    """`read` gives a row's event, or raises InvalidEventError naming all its bad cells."""

    def __init__(
        self,
        table: Table,
        number: int,
        header: list[str],
        event_type: str | None,
        plans: vocabulary.PlanNames,
        warn: Warn,
    ) -> None:
        self.header = header
        self._table = table
        self._warn = warn
        self._warned: set[object] = set()
        self._readers = _READERS | {"plan": plans.read}
        self._unnamed = [index for index, cell in enumerate(header) if not unwrap(cell)]
        place = table.place(number)
        self.columns = read_header(header, place, warn)
        self._type_column = next((c for c in self.columns if c.field == "type"), None)
        self._type = event_type
        self._by_type: dict[str, tuple[list[tuple[Column, Reader]], list[Column]]] = {}
        if not self._type_column:
            self._type = event_type or infer_type(self.columns, place, warn)
            self._require_columns(self._type, place)

    def read(self, cells: list[str]) -> Event:
        if self._unnamed or len(cells) != len(self.header):
            cells = self._fitted(cells)
        event_type = self._type_of(cells)
        used, unused = self._by_type.get(event_type) or self._columns_of(event_type)
        fields: dict[str, object] = {"type": event_type}
        faults: dict[str, str] = {}
        for column, reader in used:
            if text := unwrap(cells[column.index]):
                try:
                    self._take(fields, column, reader, text)
                except CellError as error:
                    faults[column.field] = f"{column.label}: {quoted(text)} {error}"
        for column in unused:
            self._ignore(column, unwrap(cells[column.index]), event_type, faults)
        if "note" in fields:
            self._check_note(cells, used)
        try:
            if not faults:
                return event_from_fields(_with_id(fields))
        except InvalidEventError as error:
            faults = self._refused(error, event_type, fields, cells)
        faults = faults | self._other_faults(event_type, fields, cells, faults)
        raise InvalidEventError(" | ".join(faults.values()))

    def _take(self, fields: dict[str, object], column: Column, reader: Reader, text: str) -> None:
        field = column.field
        if field == "note":
            fields[field] = f"{fields.get(field, '')}\n{reader(text)}".lstrip("\n")
            return
        if text[0] == "#":
            refuse_excel_error(text)
        value = reader(text)
        if type(text) is NumberCell and field in _IDS:
            self._once(
                column,
                f"{column.label} holds ids as numbers, which lose leading zeros; "
                "if yours have any, format the column as Text (文字列)",
            )
        if value is not None and fields.setdefault(field, value) != value:
            raise CellError(f"differs from another column that gives the {field}; remove one")

    def _type_of(self, cells: list[str]) -> str:
        column = self._type_column
        text = unwrap(cells[column.index]) if column else ""
        if self._type and not text:
            return self._type
        label = column.label if column else "type"
        try:
            found = _read_type(text[:100])
        except CellError as error:
            raise InvalidEventError(f"{label}: {quoted(text)} {error}") from None
        if self._type not in (None, found):
            raise InvalidEventError(f"{label}: {quoted(text)} is not {self._type}; drop --type")
        return found

    def _columns_of(self, event_type: str) -> tuple[list[tuple[Column, Reader]], list[Column]]:
        """The columns that a type reads, each with its reader, and those it has no use for."""
        wanted = {
            column
            for field in fields_of(event_type)
            for column in columns_for(event_type, self.columns, field)
        }
        used = [
            (column, self._readers.get(column.field, cell_readers.read_text))
            for column in self.columns
            if column in wanted
        ]
        unused = [c for c in self.columns if c not in wanted and c.field != "type"]
        self._by_type[event_type] = used, unused
        return used, unused

    def _require_columns(self, event_type: str, place: str) -> None:
        missing = required_by(event_type) - {c.field for c, _ in self._columns_of(event_type)[0]}
        if missing:
            names = ", ".join(sorted(missing))
            raise LifecycleError(f"{place}: {event_type} needs a column for {names}; add it")

    def _fitted(self, cells: list[str]) -> list[str]:
        """The row at the header's width. In CSV, a longer one has shifted cells."""
        width = len(self.header)
        if not self._table.is_sheet and len(cells) > width:
            numbers = (column for column in self.columns if column.field in _NUMBERS)
            if any(map(unwrap, cells[width:])) or any(self._is_split(cells, c) for c in numbers):
                raise InvalidEventError(
                    f"the row has {len(cells)} cells under {width} headings; {_QUOTE_IT}"
                )
        cells = cells + [""] * (width - len(cells))
        for index in (*self._unnamed, *range(width, len(cells))):
            if unwrap(cells[index]):
                self._refuse_split(cells, index)
                self._once(index, f"column {column_letter(index)} has no heading, and is ignored")
        return cells

    def _check_note(self, cells: list[str], used: list[tuple[Column, Reader]]) -> None:
        for column, _ in used:
            if column.field == "note":
                self._refuse_split(cells, column.index)

    def _refuse_split(self, cells: list[str], index: int) -> None:
        """An unquoted 1,031 before a free column would otherwise be read as 1."""
        for column in self.columns:
            is_before = column.index == index - 1 and column.field in _NUMBERS
            if is_before and self._is_split(cells, column):
                where = f"{column.label}: {quoted(f'{cells[index - 1]},{cells[index]}')}"
                if index in self._unnamed or cells[index].startswith("0"):
                    raise InvalidEventError(f"{where} is split in two; {_QUOTE_IT}")
                # A note may well be a room number.
                self._once((column, index), f"{where} is read as a number and a note")

    def _is_split(self, cells: list[str], column: Column) -> bool:
        pair = f"{cells[column.index].strip()},{cells[column.index + 1].strip()}"
        return self._table.separator == "," and bool(_THOUSANDS.fullmatch(pair))

    def _ignore(self, column: Column, text: str, event_type: str, faults: dict[str, str]) -> None:
        if not text or (column.field in DECISIVE and vocabulary.read_waiver(text) is None):
            return
        if column.field in DECISIVE:
            faults[column.field] = (
                f"{column.label}: {quoted(text)} has no place in a {event_type}; "
                "empty the cell or correct the type"
            )
        else:
            self._once((column, event_type), f"{column.label} is ignored for {event_type}")

    def _once(self, topic: object, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            self._warn(f"{self._table.name}: {message}")

    def _refused(
        self, error: InvalidEventError, event_type: str, fields: dict[str, object], cells: list[str]
    ) -> dict[str, str]:
        field = error.field or ""
        if field and (field not in fields or _out_of_bounds(event_type, field, fields[field])):
            return {}  # _other_faults words these better
        cause = str(error).removeprefix(f"{field}: ")
        where = self._cell(event_type, field, cells) if field else "the row"
        return {field: f"{where} is refused ({cause}); correct it"}

    def _other_faults(
        self, event_type: str, fields: dict[str, object], cells: list[str], known: dict[str, str]
    ) -> dict[str, str]:
        """Missing and out-of-range values, all at once: the parser stops at the first."""
        faults = {}
        for field in fields_of(event_type).keys() - known.keys():
            if field not in fields and field in required_by(event_type):
                found = columns_for(event_type, self.columns, field)
                where = f"{found[0].label} is empty" if found else f"no column gives the {field}"
                faults[field] = f"{where}, and a {event_type} needs it; fill it in"
            elif field in fields and (limit := _out_of_bounds(event_type, field, fields[field])):
                where = self._cell(event_type, field, cells)
                faults[field] = f"{where} is out of range ({limit}); correct it"
        return dict(sorted(faults.items()))

    def _cell(self, event_type: str, field: str, cells: list[str]) -> str:
        for column in columns_for(event_type, self.columns, field):
            if text := unwrap(cells[column.index]):
                return f"{column.label}: {quoted(text)}"
        return field


def _out_of_bounds(event_type: str, field: str, value: object) -> str | None:
    try:
        msgspec.convert(value, fields_of(event_type)[field].type)
    except msgspec.ValidationError as error:
        return re.sub(r"^Expected `\w+` (of )?", "must be ", str(error))
    return None


def _with_id(fields: dict[str, object]) -> dict[str, object]:
    """Changing this digest would turn every file imported before into new events."""
    if "id" not in fields:
        fields["id"] = f"row-{sha256(_canonical(fields)).hexdigest()[:24]}"
    return fields
