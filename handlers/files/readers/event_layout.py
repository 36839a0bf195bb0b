"""One row under a known header, made into an event."""

import re
from functools import partial
from typing import Any, NamedTuple

import msgspec

from handlers.files.faults import CellError, FileError, Report, RowError, at, joined
from handlers.files.readers.event_types import (
    DECISIVE,
    METER_FIELDS,
    beside_the_point,
    columns_for,
    field_names,
    fields_of,
    infer_type,
    only_type,
    required_by,
)
from handlers.files.readers.row_faults import Faults, FaultyRow
from handlers.files.readers.row_type import RowTypes
from handlers.files.rows import Meter, Table, event_of, quoted
from handlers.files.tables import cells as cell_readers
from handlers.files.tables import vocabulary
from handlers.files.tables.cells import unwrap
from handlers.files.tables.dates import read_day, read_month
from handlers.files.tables.header import Column
from handlers.files.tables.headings import Headings, is_processing_date
from handlers.files.tables.layout import Layout, Reader, fault
from handlers.files.tables.marks import Mark
from handlers.files.tables.vocabulary import field_name, type_name
from lifecycle.errors import InvalidEventError
from lifecycle.interface.events import Event, MoveOut, Retraction
from lifecycle.wording import Sentence

NO_CONTRACT = "?"  # of a row that names only its supply point

_IDS = ("id", "contract", "customer", "electricity_contract_id", "retracts", "confirms")
_NUMBERS = (
    *("reading", "old_reading", "new_reading", "meter_digits", "expected_usage"),
    *("amount", "first_billed", "termination_fee", "lng", "lpg"),
)
_DAYS = (
    *("date", "previous_read_on", "next_read_on"),
    *("term_started_on", "resumed_on", "billed_through", "period_start", "period_end"),
)
_FLAGS = ("confirmed", "electricity_never_supplied", "delayed_by_retailer")
_READERS: dict[str, Reader] = {
    **dict.fromkeys(_IDS, cell_readers.read_id),
    **dict.fromkeys(_NUMBERS, cell_readers.read_whole),
    **dict.fromkeys(_FLAGS, vocabulary.read_flag),
    **{name: partial(vocabulary.read_choice, name) for name in ("opening", "reason")},
    "estimated": vocabulary.read_estimated,
    "kind": vocabulary.read_kind,
    "option": vocabulary.read_option,
    "subsidy_per_m3": cell_readers.read_sen,
    "supply_point": cell_readers.read_supply_point,
    "waive_fee": vocabulary.read_waiver,
}
_IMPORT_MONTH = re.compile("(輸入|通関|統計)年?月|import.?month", re.IGNORECASE)
_CLOSING_TYPES = ("meter_read", "move_out", "plan_change")

Fields = dict[str, Any]


class Found(msgspec.Struct, gc=False):
    """A row's event. With a `meter.supply_point`, its contract has yet to be settled."""

    event: Event
    meter: Meter | None
    has_id: bool


class _Use(NamedTuple):
    """What one type of event makes of the columns."""

    read: list[tuple[Column, Reader]]
    checked: list[Column]  # against our own readings
    point: Column | None  # of a supply point that stands for the contract
    ignored: list[Column]


class EventLayout(Layout[Found]):
    """Reads each row under one header as an event."""

    numbers = _NUMBERS

    def __init__(
        self,
        table: Table,
        number: int,
        header: list[str],
        *,
        headings: Headings,
        event_type: str | None,
        plans: vocabulary.PlanNames,
        warn: Report,
    ) -> None:
        super().__init__(headings, table, number, header, warn)
        for column in beside_the_point(self.columns, event_type):
            self.columns.remove(column)
            self.once(column, "header.unknown", columns=quoted(column.heading))
        dates = dict.fromkeys(_DAYS, self.dated(read_day)) | {"bill_month": self.dated(read_month)}
        self._readers = _READERS | dates | {"plan": plans.read}
        self._uses: dict[str, _Use] = {}
        self._asked = event_type
        self._by_customer = any(column.stands_in for column in self.columns)
        self._refuse_processing_date()
        self._refuse_import_month()
        type_columns = [column for column in self.columns if column.field == "type"]
        usual = event_type
        if not usual and not type_columns:
            usual = infer_type(self.columns, self.place, warn)
        elif not usual and all(column.is_vague for column in type_columns):
            usual = only_type(self.columns)
        self._types = RowTypes(self, asked=event_type, usual=usual)
        if usual and not type_columns:
            self._require_columns(usual)

    def read(self, cells: list[str]) -> Found:
        cells = self.fitted(cells)
        fields = self._types.read(cells)
        event_type = fields["type"]
        use = self._uses.get(event_type) or self._use_of(event_type)
        faults: Faults = {}
        for column, reader in use.read:
            self._take(fields, faults, column, reader, cells)
        for column in use.ignored:
            self._ignore(column, unwrap(cells[column.index]), event_type, faults)
        if "note" in fields:
            for column in columns_for(event_type, self.columns, "note"):
                self.refuse_split(cells, column.index)
        meter = self._meter(use, fields, faults, cells) if use.checked or use.point else None
        try:
            if not faults:
                return Found(event_of(fields), meter, "id" in fields)
        except InvalidEventError as error:
            faults = FaultyRow(self.columns, cells, fields, use.point).refused(error)
        faults |= FaultyRow(self.columns, cells, fields, use.point).missing_or_out_of_range(faults)
        raise RowError(joined(faults.values(), "bar"))

    def legible(self, cells: list[str]) -> dict[str, str]:
        """The fields that can be read in a bad row, as text."""
        cells = cells + [""] * (len(self.header) - len(cells))
        try:
            fields = self._types.read(cells)
            read = self._use_of(fields["type"]).read
        except RowError:
            keys = (column for column in self.columns if column.field in ("contract", "date"))
            fields, read = {}, [(column, self._readers[column.field]) for column in keys]
        for column, reader in read:
            self._take(fields, {}, column, reader, cells)
        return {name: str(value)[:128] for name, value in fields.items()}

    def undoes(self, cells: list[str], mark: Mark) -> bool:
        found = self.read_or_none(cells)
        undoing = (Retraction, MoveOut) if mark == "cancelled" else (Retraction,)
        return found is not None and isinstance(found.event, undoing)

    def _take(
        self, fields: Fields, faults: Faults, column: Column, reader: Reader, cells: list[str]
    ) -> None:
        """Read one cell into `fields`, or its fault into `faults`."""
        if not (text := unwrap(cells[column.index])):
            return
        field = column.field
        if field == "note":
            fields[field] = f"{fields.get(field, '')}\n{reader(text)}".lstrip("\n")
            return
        try:
            value = self.value(column, reader, text)
            if value is not None and fields.setdefault(field, value) != value:
                raise CellError("cell.differs", field=field_name(field))
        except CellError as error:
            faults[field] = fault(column, text, error)

    def _meter(self, use: _Use, fields: Fields, faults: Faults, cells: list[str]) -> Meter | None:
        """What the row says of its meter, beyond the fields of its event."""
        stated: Fields = {}
        unread: Faults = {}
        for column in use.checked:
            self._take(stated, unread, column, cell_readers.read_whole, cells)
        for field, cause in unread.items():
            self.once(field, "row.unchecked", fault=cause)
        if use.point and self._by_customer and "contract" in fields:
            self._take(stated, {}, use.point, cell_readers.read_supply_point, cells)
            stated["fields"] = msgspec.to_builtins(fields)
        elif use.point and ("contract" in fields or "contract" in faults):
            self._ignore(use.point, unwrap(cells[use.point.index]), fields["type"], faults)
        elif use.point:
            self._take(stated, faults, use.point, cell_readers.read_supply_point, cells)
            if "supply_point" in stated or "supply_point" in faults:
                stated["fields"] = msgspec.to_builtins(fields)
                fields["contract"] = NO_CONTRACT
        return Meter(**stated) if stated else None

    def _use_of(self, event_type: str) -> _Use:
        """Sort the columns for one type of event, and remember the result."""
        own = fields_of(event_type)
        wanted = {c for field in own for c in columns_for(event_type, self.columns, field)}
        readers = self._readers
        if event_type == "credit":
            readers = readers | {"reason": self._read_credit_reason}
        read = [
            (column, readers.get(column.field, cell_readers.read_text))
            for column in self.columns
            if column in wanted
        ]
        rest = {c.field: c for c in self.columns if c not in wanted}
        closes = event_type in _CLOSING_TYPES
        checked = [
            rest[field] for field in METER_FIELDS - {"read_kind"} if closes and field in rest
        ]
        point = rest.get("supply_point") if "contract" in own else None
        taken = [*wanted, *checked, point, *self._types.columns]
        if event_type == "meter_read":
            taken += self._types.read_kinds
        ignored = [column for column in self.columns if column not in taken]
        use = self._uses[event_type] = _Use(read, checked, point, ignored)
        return use

    def _read_credit_reason(self, text: str) -> str:
        """Read any words, but refuse those of a move-out unless the table says it is of credits."""
        is_stated = self._asked or self._types.columns or any(c.event_type for c in self.columns)
        if not is_stated and vocabulary.choice_of("reason", text):
            raise CellError("cell.credit_or_move_out")
        return cell_readers.read_text(text)

    def _require_columns(self, event_type: str) -> None:
        use = self._use_of(event_type)
        given = {column.field for column, _ in use.read} | ({"contract"} if use.point else set())
        if missing := required_by(event_type) - given:
            if "date" in missing:
                self._refuse_processing_date(in_any_case=True)
            names = {"type": type_name(event_type), "fields": field_names(missing)}
            raise FileError(at(self.place, "header.missing", **names))

    def _refuse_processing_date(self, *, in_any_case: bool = False) -> None:
        """Refuse a table whose only date is that of handling its rows, such as 処理日."""
        heading = next(filter(is_processing_date, map(unwrap, self.header)), None)
        dated = any(column.field in ("date", "lng") for column in self.columns)
        if heading and (in_any_case or not dated):
            raise FileError(at(self.place, "header.processing_date", heading=quoted(heading)))

    def _refuse_import_month(self) -> None:
        """Refuse prices by import month. Asked for bill months, people only rename the column."""
        fields = {column.field for column in self.columns}
        heading = next(filter(_IMPORT_MONTH.search, self.header), None)
        if heading and "lng" in fields and "bill_month" not in fields:
            raise FileError(at(self.place, "price_file.by_import_month", sign=quoted(heading)))

    def _ignore(self, column: Column, text: str, event_type: str, faults: Faults) -> None:
        """Warn of a cell that the type has no field for, or refuse one that means another type."""
        if not text or (column.field in DECISIVE and vocabulary.says_no(text)):
            return
        name = type_name(event_type)
        if column.field in DECISIVE:
            faults[column.field] = Sentence("row.misplaced", cell=column.cell(text), type=name)
        else:
            self.once((column, event_type), "row.ignored", column=column.label, type=name)
