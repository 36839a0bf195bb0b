"""The rows of tables: find the header, read the rows, and pass over what is not data."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Generic, TypeVar

import msgspec

from handlers.files.rows import MAX_TITLE_ROWS, Record, Table, quoted
from handlers.files.tables.cells import unwrap
from handlers.files.tables.header import header_score, is_header
from handlers.files.tables.layout import Layout
from handlers.files.tables.stacked_header import continues, is_stray_heading, stacked
from handlers.files.tables.titles_and_totals import filled, is_footnote, is_label, texts_of
from handlers.files.tables.vocabulary import Headings
from handlers.files.wording import FileError, Report, RowError, Wording, at, say
from lifecycle.interface.limits import MAX_EVENT_BYTES

T = TypeVar("T")

_MAX_HEADER_ROWS = 4
_TOTALS = ("合計", "小計", "総計", "総合計", "計", "Total", "TOTAL", "total")


class Line(msgspec.Struct, Generic[T]):
    """A row of data: its value, or why it has none."""

    layout: Layout[T]
    number: int
    cells: list[str]
    value: T | RowError

    @property
    def place(self) -> Wording:
        return self.layout.table.place(self.number)

    @property
    def raw(self) -> bytes:
        return msgspec.json.encode([str(cell) for cell in self.cells])[:MAX_EVENT_BYTES]


class _Records:
    """A table's records that are not blank, with a look at those to come."""

    def __init__(self, table: Table) -> None:
        self._source = filled(table)
        self._ahead: deque[Record] = deque()

    def __iter__(self) -> Iterator[Record]:
        while record := self._ahead.popleft() if self._ahead else next(self._source, None):
            yield record

    def ahead(self, count: int) -> list[list[str]]:
        self._ahead.extend(islice(self._source, max(count - len(self._ahead), 0)))
        return [cells for _, cells in self._ahead]

    def skip(self, count: int) -> None:
        for _ in range(count):
            self._ahead.popleft()


@dataclass(frozen=True)
class TableReader(Generic[T]):
    """`check_margin` sees the titles and footnotes of each table, and may refuse it."""

    headings: Headings
    layout_for: Callable[[Table, int, list[str]], Layout[T]]
    warn: Report
    check_margin: Callable[[Layout[T], list[str]], None] = lambda _layout, _texts: None

    def read(self, tables: Iterable[Table], name: str) -> Iterator[Line[T]]:
        headless: list[Wording] = []
        found = False
        for table in tables:
            records = _Records(table)
            titles: list[Record] = []
            for number, cells in islice(records, MAX_TITLE_ROWS + 1):
                if header := self._header(cells, records):
                    found = True
                    yield from self._lines(self.layout_for(table, number, header), titles, records)
                    break
                titles.append((number, cells))
            else:
                if titles:
                    headless.append(
                        say("place.message", place=table.name, message=self._none(titles))
                    )
        if not found:
            cause = headless[0] if headless else say("header.empty", name=name)
            raise FileError(say("header.needed", cause=cause, example=self.headings.example))
        for cause in headless:
            self.warn(say("header.sheet_skipped", cause=cause))

    def _header(self, cells: list[str], records: _Records) -> list[str] | None:
        """The header that starts with `cells`, if one does. Its other rows are taken."""
        header, taken = cells, 0
        for lower in records.ahead(_MAX_HEADER_ROWS - 1):
            if not continues(self.headings, header, lower):
                break
            is_title = len(texts_of(header)) == 1 and not header_score(self.headings, header)
            if is_title and not is_header(self.headings, lower):
                break
            header, taken = stacked(self.headings, header, lower), taken + 1
        if not (is_header(self.headings, header) or is_header(self.headings, cells)):
            return None
        records.skip(taken)
        return header

    def _lines(
        self, layout: Layout[T], titles: list[Record], records: _Records
    ) -> Iterator[Line[T]]:
        table = layout.table
        title_texts = [texts_of(cells) for _, cells in titles]
        self.check_margin(layout, [table.title, *(text for row in title_texts for text in row)])
        for number, cells in titles:
            if len(texts_of(cells)) > 2 and _reads(layout, cells):
                yield Line(layout, number, cells, RowError(say("row.above_header")))
        contract = _contract_index(layout)
        for number, cells in records:
            try:
                value = layout.read(cells)
            except RowError as error:
                # Only a row that is no data can be anything else, so good rows pay nothing here.
                if texts_of(cells) in title_texts:
                    continue
                if _is_margin(layout, cells):
                    self.check_margin(layout, texts_of(cells))
                    self.warn(
                        at(table.place(number), "row.margin", text=quoted(texts_of(cells)[0]))
                    )
                elif not (header := self._later_header(cells, records)):
                    if is_stray_heading(cells):
                        raise FileError(at(table.place(number), "header.stray")) from None
                    yield Line(layout, number, cells, error)
                elif header != layout.header:
                    layout = self.layout_for(table, number, header)
                    self.check_margin(layout, [table.title])
                    contract = _contract_index(layout)
            else:
                if contract < len(cells) and unwrap(cells[contract]) in _TOTALS:
                    self.warn(at(table.place(number), "row.total"))
                else:
                    yield Line(layout, number, cells, value)

    def _later_header(self, cells: list[str], records: _Records) -> list[str] | None:
        """Among data, a bad row must not be taken for the top of a header."""
        if any(unwrap(cell)[-1:].isdecimal() for cell in cells) and not is_header(
            self.headings, cells
        ):
            return None
        return self._header(cells, records)

    def _none(self, titles: list[Record]) -> Wording:
        key = "header.none_within" if len(titles) > MAX_TITLE_ROWS else "header.none"
        none = say(key, limit=MAX_TITLE_ROWS)
        _, cells = max(titles, key=lambda record: header_score(self.headings, record[1]))
        if not header_score(self.headings, cells):
            return none
        return say("header.nearest", none=none, row=quoted(",".join(cells)))


def _contract_index(layout: Layout[T]) -> int:
    return next((c.index for c in layout.columns if c.field == "contract"), sys.maxsize)


def _reads(layout: Layout[T], cells: list[str]) -> bool:
    try:
        layout.read(cells)
    except RowError:
        return False
    return True


def _is_margin(layout: Layout[T], cells: list[str]) -> bool:
    """A label opens the row, and no contract or day beside it suggests faulty data."""
    first = next(index for index, cell in enumerate(cells) if unwrap(cell))

    def holds(*fields: str) -> bool:
        indexes = (column.index for column in layout.columns if column.field in fields)
        return any(first < index < len(cells) and unwrap(cells[index]) for index in indexes)

    if is_label(cells[first]):
        return not (holds("contract", "supply_point", "bill_month") and holds("date", "lng"))
    return is_footnote(cells[first]) and len(texts_of(cells)) == 1
