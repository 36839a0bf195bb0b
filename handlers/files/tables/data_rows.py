"""The one reader of tables: finds the header, reads the rows, and passes over what is not data."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Generic, TypeVar

import msgspec

from handlers.files.faults import FileError, Report, RowError, at
from handlers.files.rows import MAX_TITLE_ROWS, Record, Table, quoted
from handlers.files.tables.cells import unwrap
from handlers.files.tables.header import header_score, is_header
from handlers.files.tables.headings import Headings
from handlers.files.tables.layout import Layout
from handlers.files.tables.left_out import MarkFinder
from handlers.files.tables.marks import mark_in
from handlers.files.tables.no_header import why_no_header
from handlers.files.tables.stacked_header import continues, is_stray_heading, stacked
from handlers.files.tables.titles_and_totals import (
    filled,
    is_footnote,
    is_label,
    is_total,
    texts_of,
)
from handlers.files.tables.vocabulary import key
from lifecycle.interface.limits import MAX_EVENT_BYTES
from lifecycle.wording import Sentence

T = TypeVar("T")

_MAX_HEADER_ROWS = 4
_MAX_FOOTER_ROWS = 20
_MAX_LEFT_OUT_NAMED = 20


class Line(msgspec.Struct, Generic[T]):
    """A row of data: its value, or why it has none."""

    layout: Layout[T]
    number: int
    cells: list[str]
    value: T | RowError

    @property
    def place(self) -> Sentence:
        return self.layout.table.place(self.number)

    @property
    def raw(self) -> bytes:
        return msgspec.json.encode([str(cell) for cell in self.cells])[:MAX_EVENT_BYTES]


class Records:
    """A table's records that are not blank, with a look at those to come."""

    def __init__(self, table: Table) -> None:
        self._source = filled(table)
        self._ahead: deque[Record] = deque()

    def __iter__(self) -> Iterator[Record]:
        while record := self._ahead.popleft() if self._ahead else next(self._source, None):
            yield record

    def ahead(self, count: int) -> list[list[str]]:
        """The cells of up to `count` records to come."""
        self._ahead.extend(islice(self._source, max(count - len(self._ahead), 0)))
        return [cells for _, cells in islice(self._ahead, count)]

    def skip(self, count: int) -> None:
        for _ in range(count):
            self._ahead.popleft()

    def put_back(self, records: list[Record]) -> None:
        self._ahead.extendleft(reversed(records))


def find_header(headings: Headings, records: Records) -> tuple[list[Record], Record | None]:
    """Take a table's titles and its header. With no header, all that was looked at are titles."""
    titles: list[Record] = []
    for number, cells in islice(records, MAX_TITLE_ROWS + 1):
        if header := _header_from(headings, cells, records):
            return titles, (number, header)
        titles.append((number, cells))
    return titles, None


def _header_from(headings: Headings, cells: list[str], records: Records) -> list[str] | None:
    """The header that starts with `cells`, if one does. Its other rows are taken."""
    header, taken = cells, 0
    for lower in records.ahead(_MAX_HEADER_ROWS - 1):
        if not continues(headings, header, lower):
            break
        is_title = len(texts_of(header)) == 1 and not header_score(headings, header)
        if is_title and not is_header(headings, lower):
            break
        header, taken = stacked(headings, header, lower), taken + 1
    if not (is_header(headings, header) or is_header(headings, cells)):
        return None
    records.skip(taken)
    return header


@dataclass(frozen=True)
class TableReader(Generic[T]):
    """Reads the tables of one file.

    `check_margin` sees the titles and footnotes of each table, and may refuse it.
    """

    headings: Headings
    layout_for: Callable[[Table, int, list[str]], Layout[T]]
    warn: Report
    check_margin: Callable[[Layout[T], list[str]], None] = lambda _layout, _texts: None

    def read(self, tables: Iterable[Table], name: str) -> Iterator[Line[T]]:
        headless: list[Sentence] = []
        headers: list[list[str]] = []
        for table in tables:
            records = Records(table)
            titles, header = find_header(self.headings, records)
            if titles and not header and self.headings.positional:
                records.put_back(titles)
                header, titles = (0, self._positional_header(titles)), []
            if header:
                headers.append(header[1])
                yield from self._lines(self.layout_for(table, *header), titles, records)
            elif titles:
                why = why_no_header(self.headings, titles)
                headless.append(Sentence("place.message", place=table.name, message=why))
        if not headers:
            cause = headless[0] if headless else Sentence("header.empty", name=name)
            raise FileError(Sentence("header.needed", cause=cause, example=self.headings.example))
        for cause in headless:
            self.warn(Sentence("header.sheet_skipped", cause=cause))
        present = {key(unwrap(cell)) for header in headers for cell in header}
        for heading in sorted(self.headings.chosen.keys() - present):
            self.warn(at(name, "header.absent", heading=quoted(heading)))

    def _positional_header(self, rows: list[Record]) -> list[str]:
        unnamed = max(len(cells) for _, cells in rows) - len(self.headings.positional)
        return [*self.headings.positional, *[""] * unnamed]

    def _lines(
        self, layout: Layout[T], titles: list[Record], records: Records
    ) -> Iterator[Line[T]]:
        table = layout.table
        title_texts = [texts_of(cells) for _, cells in titles]
        yield from self._check_titles(layout, titles)
        marks = MarkFinder(layout)
        left_out = last_number = 0
        for number, cells in records:
            follows_gap, last_number = 0 < last_number < number - 1, number
            try:
                # Another table's header may have a heading that is also a mark, such as 削除.
                if (why := marks.why_left_out(cells)) and not is_header(self.headings, cells):
                    left_out += 1
                    if left_out <= _MAX_LEFT_OUT_NAMED:
                        self.warn(Sentence("place.message", place=table.place(number), message=why))
                    continue
                value = layout.read(cells)
            except RowError as error:
                # Only a row that is no data can be anything else, so good rows pay nothing here.
                if texts_of(cells) in title_texts:
                    continue
                if footer := _take_footer(layout, cells, records, follows_gap=follows_gap):
                    self.check_margin(layout, footer)
                    self.warn(at(table.place(number), "row.margin", text=quoted(footer[0])))
                elif not (header := self._later_header(cells, records)):
                    if is_stray_heading(cells):
                        raise FileError(at(table.place(number), "header.stray")) from None
                    yield Line(layout, number, cells, error)
                elif header != layout.header:
                    layout = self.layout_for(table, number, header)
                    self.check_margin(layout, [table.title])
                    marks = MarkFinder(layout)
            else:
                yield Line(layout, number, cells, value)
        if left_out > _MAX_LEFT_OUT_NAMED:
            self.warn(at(table.name, "row.left_out", count=left_out))

    def _check_titles(self, layout: Layout[T], titles: list[Record]) -> Iterator[Line[T]]:
        """Warn of a title that calls its table an example, and refuse data above the header."""
        texts = [text for _, cells in titles for text in texts_of(cells)]
        self.check_margin(layout, [layout.table.title, *texts])
        for text in texts:
            if mark_in(text) == "example":
                layout.once(text, "row.mentions_mark", cell=quoted(text))
        for number, cells in titles:
            if len(texts_of(cells)) > 2 and layout.read_or_none(cells) is not None:
                yield Line(layout, number, cells, RowError(Sentence("row.above_header")))

    def _later_header(self, cells: list[str], records: Records) -> list[str] | None:
        """The header of a further table, if it starts here. A bad row is not taken for one."""
        has_figures = any(unwrap(cell)[-1:].isdecimal() for cell in cells)
        if has_figures and not is_header(self.headings, cells):
            return None
        return _header_from(self.headings, cells, records)


def _take_footer(
    layout: Layout[T], cells: list[str], records: Records, *, follows_gap: bool
) -> list[str]:
    """The texts of the total or remark that starts with a row that is no data, if one does.

    Lone cells from a blank row to the end of the table are one footer, whatever they say.
    """
    texts = texts_of(cells)
    if follows_gap and len(texts) == 1:
        rest = [texts_of(lower) for lower in records.ahead(_MAX_FOOTER_ROWS)]
        if 0 < len(rest) < _MAX_FOOTER_ROWS and all(len(lower) == 1 for lower in rest):
            records.skip(len(rest))
            return texts + [text for (text,) in rest]
    return texts if _is_margin(layout, cells) else []


def _is_margin(layout: Layout[T], cells: list[str]) -> bool:
    """Whether a row is labelled as a total or remark, with no contract and day to say otherwise."""
    texts = [unwrap(cell) for cell in cells]
    first = next(index for index, text in enumerate(texts) if text)
    label = first if is_label(texts[first]) else None
    if label is None:
        label = next((index for index, text in enumerate(texts) if is_total(text)), None)
    if label is None:
        return is_footnote(texts[first]) and len(texts_of(cells)) == 1

    def holds(*fields: str) -> bool:
        indexes = (column.index for column in layout.columns if column.field in fields)
        return any(index != label and index < len(texts) and texts[index] for index in indexes)

    return not (holds("contract", "supply_point", "bill_month") and holds("date", "lng"))
