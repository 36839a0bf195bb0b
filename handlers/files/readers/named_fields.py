"""Reads any table of named fields, other than events and gift codes."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple, Required, TypedDict

import msgspec

from handlers.files.faults import CellError, FileError, Report, RowError, Warn, at, joined, speaking
from handlers.files.formats.sources import JsonSource, open_source
from handlers.files.readers.event_types import field_names
from handlers.files.rows import Places, Table, line_of, quoted
from handlers.files.tables import cells as cell_readers
from handlers.files.tables.cells import plain, read_id, read_text, unwrap
from handlers.files.tables.data_rows import Line, TableReader
from handlers.files.tables.dates import read_day, read_month
from handlers.files.tables.header import header_score
from handlers.files.tables.headings import Columns, Headings, headings_of
from handlers.files.tables.layout import Layout, Reader, fault
from handlers.files.tables.marks import Mark
from handlers.files.tables.vocabulary import field_name, key
from lifecycle.wording import Language, Sentence

Values = dict[str, Any]


def _read_rate_table(text: str) -> str:
    """The letter of a rate table: B, Ｂ, 料金表B and B表 are all B."""
    return plain(text).upper().removeprefix("料金表").removesuffix("表").strip()


_IDS = ("contract", "customer", "bill", "event")
# These are signed, since a row that cancels a bill is negative.
_WHOLE = (
    *("total", "usage", "days", "gas_charge"),
    *("service_fees", "clawback", "termination_fee", "tax_included"),
)
_WITH_SEN = ("basic_charge", "volumetric_charge", "unit_price", "adjustment_per_m3")
# Any other field is text.
_READERS: dict[str, Reader] = {
    **dict.fromkeys(_IDS, read_id),
    **dict.fromkeys(_WHOLE, partial(cell_readers.read_whole, signed=True)),
    **dict.fromkeys(_WITH_SEN, partial(cell_readers.read_decimal, signed=True)),
    "revision": cell_readers.read_whole,
    # Some systems print what is taken off with a minus sign.
    "discount": lambda text: abs(cell_readers.read_whole(text, signed=True)),
    "subsidy_per_m3": lambda text: abs(cell_readers.read_decimal(text, signed=True)),
    "table": _read_rate_table,
    "bill_month": read_month,
    "due_on": read_day,
    "subject": lambda text: text,  # an id, a day or a month: its reader knows which
}
_HELD = ("held", "保留")
_decode = msgspec.json.Decoder(Values, float_hook=Decimal).decode


@dataclass(frozen=True, kw_only=True)
class TableKind:
    """The fields of a table. Their headings are in vocabulary.toml.

    Each row has all that are `required`, and at least one of `one_of`. In a table with a `total`,
    a bill whose status is held is passed over, since it has no amount yet.
    """

    required: tuple[str, ...] = ()
    one_of: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    positional: tuple[str, ...] = ()  # the columns of a file that has no header, if it may
    row: str = "header.row"  # the key of the word for one row, in messages

    @property
    def fields(self) -> tuple[str, ...]:
        return (*self.one_of, *self.required, *self.optional)

    def headings(self) -> Headings:
        example = joined(map(field_name, (*self.one_of[:1], *self.required)), "cell")
        return Headings(
            known=headings_of({*self.fields, "customer", "status"}),
            subjects=frozenset({"contract", "customer", *self.one_of}),
            example=example,
            positional=self.positional,
            customer_is_contract="customer" not in self.fields,
        )

    def lacking(self, given: set[str]) -> set[str]:
        """The fields that a header or row with only these still needs."""
        missing = set(self.required) - given
        return missing | set(self.one_of[:1]) if given.isdisjoint(self.one_of) else missing

    def is_held(self, status: object) -> bool:
        return "total" in self.fields and status in _HELD


class TableRow(NamedTuple):
    """A row's values by field, without its empty cells; or why the row at `place` has none."""

    place: str
    values: Values
    error: str | None = None


class ReadOptions(TypedDict, total=False):
    """How a file is read: what every reader takes besides its path."""

    name: str | None  # what to call it in messages
    encoding: str | None
    columns: Columns | None
    warn: Required[Warn]
    language: Language


def read_table(
    path: Path,
    kind: TableKind,
    *,
    name: str | None = None,
    encoding: str | None = None,
    columns: Columns | None = None,
    warn: Warn,
    language: Language = "en",
) -> Iterator[TableRow]:
    """Each row of a CSV, TSV, xlsx or JSON file, in constant memory.

    A fault of the whole file raises LifecycleError, possibly after some rows.
    """
    name = name or str(path)
    with speaking(language, warn) as report:
        headings = kind.headings().with_columns(columns)
        with open_source(path, name, encoding, report, partial(header_score, headings)) as source:
            if isinstance(source, JsonSource):
                found = _json_rows(source, kind, headings, Places(line_of(name, 1), language))
            else:
                layout_for = partial(_FieldsLayout, kind, headings, report)
                lines = TableReader(headings, layout_for, report).read(source, name)
                found = _table_rows(lines, language)
            for place, values in found:
                if isinstance(values, RowError):
                    yield TableRow(place, {}, values.sentence.worded(language))
                elif values:
                    yield TableRow(place, values)


_Found = Iterator[tuple[str, Values | RowError]]


def _table_rows(lines: Iterator[Line[Values]], language: Language) -> _Found:
    for layout, under_it in groupby(lines, key=attrgetter("layout")):
        if layout.table.is_example:
            layout.once("example", "workbook.example")
            continue
        places = Places(layout.table.place(1), language)
        yield from ((places.of(line.number), line.value) for line in under_it)


class _FieldsLayout(Layout[Values]):
    numbers = (*_WHOLE, *_WITH_SEN)

    def __init__(
        self,
        kind: TableKind,
        headings: Headings,
        warn: Report,
        table: Table,
        number: int,
        header: list[str],
    ) -> None:
        super().__init__(headings, table, number, header, warn)
        if missing := kind.lacking({column.field for column in self.columns}):
            names = {"type": Sentence(kind.row), "fields": field_names(missing)}
            raise FileError(at(self.place, "header.missing", **names))
        readers = _READERS | {"bill_month": self.dated(read_month), "due_on": self.dated(read_day)}
        wanted = (column for column in self.columns if column.field in kind.fields)
        self._read = [(column, readers.get(column.field, read_text)) for column in wanted]
        self._status = [column.index for column in self.columns if column.field == "status"]
        self._kind = kind

    def read(self, cells: list[str]) -> Values:
        cells = self.fitted(cells)
        if any(self._kind.is_held(unwrap(cells[index])) for index in self._status):
            return {}
        values: Values = {}
        faults: dict[str, Sentence] = {}
        for column, reader in self._read:
            text = unwrap(cells[column.index])
            try:
                if text and (value := self.value(column, reader, text)) is not None:
                    values[column.field] = value
            except CellError as error:
                faults[column.field] = fault(column, text, error)
        for field in sorted(self._kind.lacking({*values, *faults})):
            label = next((c.label for c in self.columns if c.field == field), field_name(field))
            where = Sentence("row.empty", column=label)
            faults[field] = Sentence("row.required", where=where, type=Sentence(self._kind.row))
        if faults:
            raise RowError(joined(faults.values(), "bar"))
        return values

    def undoes(self, cells: list[str], mark: Mark) -> bool:
        return bool((self.read_or_none(cells) or {}).get("total", 0) < 0)


def _json_rows(source: JsonSource, kind: TableKind, headings: Headings, places: Places) -> _Found:
    for line, data in source.values:
        try:
            given = _decode(data)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            given = {}
        try:
            yield places.of(line), _json_values(given, kind, headings)
        except RowError as error:
            yield places.of(line), error


def _json_values(given: Values, kind: TableKind, headings: Headings) -> Values:
    """The fields of a JSON object. Its other keys are passed over, so an export can be read."""
    if kind.is_held(given.get("status")):
        return {}
    named = {"bill": given.get("id"), **given}  # a bill's view calls it `id`
    for name, value in given.items() if headings.chosen else ():
        if key(name) in headings.chosen:
            meaning = headings.meaning_of(name)
            named.update({meaning.field: value} if meaning else {name: None})
    texts = {
        field: str(named[field]) for field in kind.fields if named.get(field) not in (None, "")
    }
    if kind.lacking(set(texts)):
        fields = ", ".join((*kind.one_of[:1], *kind.required))
        raise RowError(Sentence("json.lacks_fields", fields=" and ".join(fields.rsplit(", ", 1))))
    values: Values = {}
    for field, text in texts.items():
        try:
            # An id in JSON is exact, as it is in an event.
            values[field] = text if field in _IDS else _READERS.get(field, read_text)(text)
        except CellError as error:
            cell = Sentence("place.cell", column=field, text=quoted(text))
            raise RowError(Sentence("place.fault", cell=cell, fault=error.sentence)) from None
    return values
