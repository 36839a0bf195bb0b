"""Another system's bills, out of the same kinds of file as events."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from functools import partial
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct

from handlers.files.formats.sources import JsonSource, open_source
from handlers.files.readers.event_types import field_names
from handlers.files.rows import Places, Table, line_of, quoted
from handlers.files.tables.cells import plain, read_decimal, read_id, read_whole, unwrap
from handlers.files.tables.data_rows import Line, TableReader
from handlers.files.tables.dates import read_day, read_month
from handlers.files.tables.header import header_score
from handlers.files.tables.layout import Layout, Reader, fault
from handlers.files.tables.vocabulary import bill_headings
from handlers.files.wording import (
    CellError,
    FileError,
    Report,
    RowError,
    Warn,
    at,
    joined,
    say,
    speaking,
)
from lifecycle.explain.lines import Language


class Figures(Struct, frozen=True, array_like=True, gc=False):
    """A bill's figures, named as in a bill view. None where they are not given."""

    total: int
    usage: int | None = None
    days: int | None = None
    discount: int | None = None
    gas_charge: int | None = None
    service_fees: int | None = None
    clawback: int | None = None
    termination_fee: int | None = None
    tax_included: int | None = None
    basic_charge: Decimal | None = None
    volumetric_charge: Decimal | None = None
    unit_price: Decimal | None = None
    adjustment_per_m3: Decimal | None = None
    subsidy_per_m3: Decimal | None = None
    table: str | None = None
    due_on: date | None = None


class StatedBill(NamedTuple):
    contract: str
    bill_month: str
    figures: Figures


class BillRow(NamedTuple):
    """A bill, or why the row at `place` is none."""

    place: str
    bill: StatedBill | None = None
    error: str | None = None


def _read_table(text: str) -> str:
    """B, Ｂ, 料金表B and B表 are one table."""
    return plain(text).upper().removeprefix("料金表").removesuffix("表").strip()


def _read_deduction(text: str) -> Decimal:
    """Some systems print what is taken off with a minus sign."""
    return abs(read_decimal(text, signed=True))


# A row that cancels a bill is negative.
_WHOLE = (
    *("total", "usage", "days", "gas_charge"),
    *("service_fees", "clawback", "termination_fee", "tax_included"),
)
_WITH_SEN = ("basic_charge", "volumetric_charge", "unit_price", "adjustment_per_m3")
_READERS: dict[str, Reader] = {
    **dict.fromkeys(_WHOLE, partial(read_whole, signed=True)),
    **dict.fromkeys(_WITH_SEN, partial(read_decimal, signed=True)),
    "discount": lambda text: abs(read_whole(text, signed=True)),
    "subsidy_per_m3": _read_deduction,
    "contract": read_id,
    "bill_month": read_month,
    "due_on": read_day,
    "table": _read_table,
}
_HELD = ("held", "保留")  # such a bill has no amount yet, so it is no bill to compare
_REQUIRED = frozenset({"contract", "bill_month", "total"})
_decode = msgspec.json.Decoder(dict[str, Any], float_hook=Decimal).decode


def read_bills(
    path: Path,
    *,
    name: str | None = None,
    encoding: str | None = None,
    warn: Warn,
    language: Language = "en",
) -> Iterator[BillRow]:
    """Each bill or bad row, in constant memory. Raises LifecycleError for a whole file."""
    name = name or str(path)
    headings = bill_headings()
    with (
        speaking(language, warn) as report,
        open_source(path, name, encoding, report, partial(header_score, headings)) as source,
    ):
        if isinstance(source, JsonSource):
            found = _json_bills(source, name, language)
        else:
            reader = TableReader(headings, partial(_BillLayout, warn=report), report)
            found = _table_bills(reader.read(source, name), language)
        count = 0
        for place, value in found:
            count += 1
            if isinstance(value, RowError):
                yield BillRow(place, error=value.wording.said(language))
            elif value:
                yield BillRow(place, value)
        if not count:
            raise FileError(at(name, "file.no_bills"))


_Found = Iterator[tuple[str, StatedBill | RowError | None]]


def _table_bills(lines: Iterator[Line[StatedBill | None]], language: Language) -> _Found:
    for layout, under_it in groupby(lines, key=attrgetter("layout")):
        if layout.table.is_example:
            layout.once("example", "workbook.example")
            continue
        places = Places(layout.table.place(1), language)
        yield from ((places.of(line.number), line.value) for line in under_it)


class _BillLayout(Layout[StatedBill | None]):
    numbers = (*_WHOLE, *_WITH_SEN)

    def __init__(self, table: Table, number: int, header: list[str], *, warn: Report) -> None:
        super().__init__(bill_headings(), table, number, header, warn)
        if missing := _REQUIRED - {column.field for column in self.columns}:
            names = {"type": say("header.bill"), "fields": field_names(missing)}
            raise FileError(at(self.place, "header.missing", **names))
        readers = _READERS | {"bill_month": self.dated(read_month), "due_on": self.dated(read_day)}
        self._read = [(c, readers[c.field]) for c in self.columns if c.field in readers]
        self._status = [column.index for column in self.columns if column.field == "status"]

    def read(self, cells: list[str]) -> StatedBill | None:
        cells = self.fitted(cells)
        if any(unwrap(cells[index]) in _HELD for index in self._status):
            return None
        fields: dict[str, Any] = {}
        faults = []
        for column, reader in self._read:
            text = unwrap(cells[column.index])
            try:
                fields[column.field] = self.value(column, reader, text) if text else None
            except CellError as error:
                faults.append(fault(column, text, error))
                continue
            if fields[column.field] is None and column.field in _REQUIRED:
                where = say("row.empty", column=column.label)
                faults.append(say("row.required", where=where, type=say("header.bill")))
        if faults:
            raise RowError(joined(faults, "bar"))
        return _bill(fields)


def _json_bills(source: JsonSource, name: str, language: Language) -> _Found:
    places = Places(line_of(name, 1), language)
    for line, data in source.values:
        try:
            given = _decode(data)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            given = {}
        try:
            yield places.of(line), _json_bill(given)
        except RowError as error:
            yield places.of(line), error


def _json_bill(given: dict[str, Any]) -> StatedBill | None:
    """Other keys are passed over, so that an export of bills can be compared as it is."""
    if given.get("status") in _HELD:
        return None
    texts = {f: str(given[f]) for f in _READERS if given.get(f) not in (None, "")}
    if not texts.keys() >= _REQUIRED:
        raise RowError(say("json.not_a_bill"))
    fields: dict[str, Any] = {"contract": texts.pop("contract")}
    for field, text in texts.items():
        try:
            fields[field] = _READERS[field](text)
        except CellError as error:
            cell = say("place.cell", column=field, text=quoted(text))
            raise RowError(say("place.fault", cell=cell, fault=error.wording)) from None
    return _bill(fields)


def _bill(fields: dict[str, Any]) -> StatedBill:
    return StatedBill(fields.pop("contract"), fields.pop("bill_month"), Figures(**fields))
