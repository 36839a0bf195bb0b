"""Gift codes out of files. A code is money, so no message here quotes a cell."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice, zip_longest
from pathlib import Path

import msgspec

from handlers.files.faults import CellError, FileError, Report, Warn, at, joined, speaking
from handlers.files.formats.sources import JsonSource, open_source
from handlers.files.rows import (
    MAX_TITLE_ROWS,
    CodeRow,
    NumberCell,
    Record,
    StruckCell,
    Table,
    column_letter,
    line_of,
    quoted,
    shortened,
)
from handlers.files.tables.cells import fold, plain, read_id, unwrap
from handlers.files.tables.header import listed
from handlers.files.tables.headings import Columns
from handlers.files.tables.marks import flag_heading, flags_row, mark_in
from handlers.files.tables.titles_and_totals import filled, is_footnote, is_label, texts_of
from lifecycle.errors import LifecycleError
from lifecycle.wording import Language, Sentence

_CODE = re.compile("[A-Za-z0-9][A-Za-z0-9_-]{3,127}")
_BRAND = "amazon|アマゾン|prime|プライム|gift|ギフト|card|カード|券|claim|voucher|coupon|クーポン"
_HEADING = re.compile(rf"(?P<brand>({_BRAND})*)(codes?|コード(番号)?|(?<=[券ドト])番号)(\(.*\))?")
_TITLE_WORD = re.compile(rf"{_BRAND}|codes?|list|serial|number", re.IGNORECASE)
# Enough of a code that the line must not be dropped as a title: a long mix, or long groups.
_TRACE_OF_CODE = re.compile(
    r"(?=[A-Z]*[0-9])(?=[0-9]*[A-Z])[A-Z0-9]{8}|[A-Z0-9]{4}[- ][A-Z0-9]{4,}[- ][A-Z0-9]{4}"
)
_USED = re.compile(
    "(使用|利用|登録|発行|配布|送付|引換|交換)済み?|済み?|無効|失効|期限切れ?|used|redeemed|expired|void"
)
_USED_HEADING = re.compile("(使用|利用)(済み?|日時?)(フラグ)?|(used|redeemed)(at|on)?")
_MARK = re.compile("[○〇◯●✓✔レ1]|はい|y|yes|true|.*[0-9].*[0-9].*[0-9].*")  # a tick, or a date

_Found = tuple[Sentence, str | Sentence]  # a place, and its code or why it has none

_decode = msgspec.json.Decoder(str | dict[str, object]).decode


def read_codes(
    path: Path,
    *,
    name: str | None = None,
    encoding: str | None = None,
    columns: Columns | None = None,
    warn: Warn,
    language: Language = "en",
) -> Iterator[CodeRow]:
    """Each code or bad row of a list, a table or JSON. Raises LifecycleError for a whole file."""
    name = name or str(path)
    count = 0
    renamed = _Renamer(columns or {})
    with (
        speaking(language, warn) as report,
        open_source(path, name, encoding, report, lambda c: _header_score(renamed(c))) as source,
    ):
        if isinstance(source, JsonSource):
            rows = _json_rows(source, name, report)
        else:
            rows = _table_rows(map(renamed.table, source), report)
        for place, found in rows:
            count += 1
            if isinstance(found, Sentence):
                yield CodeRow(place.worded(language), error=found.worded(language))
            else:
                yield CodeRow(place.worded(language), found)
        if not count:
            report(at(name, "file.no_codes"))


class _Renamer:
    """Gives a header's cells the names that the user chose for them."""

    def __init__(self, columns: Columns) -> None:
        if wrong := next((f for f in columns.values() if f and not _code_columns([f])), None):
            raise LifecycleError(Sentence("header.no_field", field=quoted(wrong), fields="code"))
        self._names = {fold(heading): "gift code" if f else "-" for heading, f in columns.items()}

    def __call__(self, cells: list[str]) -> list[str]:
        return [self._names.get(fold(cell), cell) for cell in cells] if self._names else cells

    def table(self, table: Table) -> Table:
        return replace(table, records=((number, self(cells)) for number, cells in table.records))


def _json_rows(source: JsonSource, name: str, warn: Report) -> Iterator[_Found]:
    named: set[str] = {"code"}
    for line, data in source.values:
        place = line_of(name, line)
        try:
            value = _decode(data)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            value = {}
        entry = {"code": value} if isinstance(value, str) else value
        if not isinstance(code := entry.get("code"), str):
            yield place, Sentence("gift_code.not_json")
            continue
        if (keys := [key for key in entry if key not in named]) and len(named) < MAX_TITLE_ROWS:
            named.update(keys)
            _name_ignored([quoted(key if _is_heading(key) else "…") for key in keys], place, warn)
        if _is_used((key, str(value)) for key, value in entry.items() if key != "code"):
            warn(at(place, "gift_code.used"))
        else:
            yield place, _code(code)


def _code(cell: str) -> str | Sentence:
    if isinstance(cell, NumberCell):
        return Sentence("gift_code.number")
    try:
        code = read_id(unwrap(cell))
    except CellError as error:
        return Sentence("gift_code.fault", fault=error.sentence)
    if not code:
        return Sentence("gift_code.empty")
    return code if _CODE.fullmatch(code) else Sentence("gift_code.malformed")


def _is_heading(text: str) -> bool:
    """Whether text is safe to show in a message, as it cannot be a code."""
    return bool(text) and not re.search("[A-Z0-9]{4}[-_ ]?[A-Z0-9]{4}|[0-9]{4}", plain(text))


def _name_ignored(columns: list[Sentence], place: Sentence, warn: Report) -> None:
    if columns:
        warn(at(place, "gift_code.ignored", columns=listed(columns, len(columns))))


def _is_used(beside: Iterable[tuple[str, str]]) -> bool:
    """Whether a code is used or void, by the heading and text of each other cell in its row."""
    for heading, cell in beside:
        text = fold(cell[:20])
        if _USED.fullmatch(text) or mark_in(cell):
            return True
        if _USED_HEADING.fullmatch(fold(heading[:20])) and _MARK.fullmatch(text):
            return True
        if text and flag_heading(heading) and flags_row(heading, cell):
            return True
    return False


def _column(index: int, heading: str = "") -> Sentence:
    key = "place.column" if _is_heading(heading) else "gift_code.column"
    return Sentence(key, letter=column_letter(index), heading=shortened(heading))


def _add_header(key: str) -> Sentence:
    return Sentence(key, remedy=Sentence("gift_code.add_header"))


def _code_columns(cells: list[str]) -> list[int]:
    """Columns headed as codes. ギフトコード outranks a bare コード, which may be a product's."""
    found = {i: m for i, cell in enumerate(cells) if (m := _HEADING.fullmatch(fold(cell[:100])))}
    if not found or any(_TRACE_OF_CODE.search(c) for i, c in enumerate(cells) if i not in found):
        return []  # beside a code, the word ギフトコード is data
    return [index for index, match in found.items() if match["brand"]] or list(found)


def _header_score(cells: list[str]) -> int:
    return len(cells) if _code_columns(cells) else 0


def _table_rows(tables: Iterable[Table], warn: Report) -> Iterator[_Found]:
    for table in tables:
        if table.is_example:
            warn(at(table.name, "workbook.example"))
            continue
        records = filled(table)
        head = list(islice(records, MAX_TITLE_ROWS + 1))
        start = next((i for i, (_, cells) in enumerate(head) if _code_columns(cells)), None)
        if start is None:
            start = _first_of_list(head)
            body = _listed(table, head[start:], records, warn)
        else:
            body = _under_header(table, chain(head[start:], records), warn)
        for number, cells in head[:start]:
            yield from _title(table.place(number), cells, warn)
        yield from body


def _may_hold_code(cells: list[str]) -> bool:
    texts = [plain(text) for text in texts_of(cells)]
    alone = len(texts) == 1 and _CODE.fullmatch(texts[0]) and not _is_wording(texts[0])
    return bool(alone) or any(map(_TRACE_OF_CODE.search, texts))


def _is_wording(text: str) -> bool:
    return not _TITLE_WORD.sub("", text).strip("-_")


def _title(place: Sentence, cells: list[str], warn: Report) -> Iterator[_Found]:
    if _may_hold_code(cells):
        yield place, _add_header("gift_code.title_or_code")
    else:
        warn(at(place, "gift_code.title"))


def _first_of_list(head: list[Record]) -> int:
    """Where the codes start in a list with no header."""
    texts = [plain(texts_of(cells)[0]) for _, cells in head]
    start = next((i for i, (_, cells) in enumerate(head) if _may_hold_code(cells)), 0)
    if not texts or not _CODE.fullmatch(first := texts[start]):
        return start
    return start + 1 if _stands_out(first, texts[start + 1 : start + 6]) else start


def _stands_out(first: str, following: list[str]) -> bool:
    """Whether the first line may be a title: a word or name above codes of another shape."""
    lengths = {len(text) for text in following}
    if not following or len(first) in lengths or following[0][:4] == first[:4]:
        return False
    is_name = first.isalpha() or first.lower() == first or bool(_TITLE_WORD.search(first))
    return is_name or (len(following) > 1 and len(lengths) == 1)


def _listed(
    table: Table, head: list[Record], rest: Iterator[Record], warn: Report
) -> Iterator[_Found]:
    if table.is_sheet and head and not any(_may_hold_code(cells) for _, cells in head):
        warn(at(table.name, "gift_code.no_column"))
        return
    if head and all(len(texts_of(cells)) > 1 for _, cells in head):
        raise FileError(
            at(table.name, "gift_code.columns", remedy=Sentence("gift_code.add_header"))
        )
    for number, cells in chain(head, rest):
        place, texts = table.place(number), texts_of(cells)
        if _is_margin(cells):
            warn(at(place, "gift_code.margin"))
        elif any(isinstance(cell, StruckCell) and cell for cell in cells):
            warn(at(place, "row.struck"))
        elif len(texts) > 1:
            yield place, _add_header("gift_code.cells")
        elif not _code_columns(cells):
            yield place, _code(texts[0])


def _under_header(table: Table, records: Iterator[Record], warn: Report) -> Iterator[_Found]:
    index = 0
    headings: list[str] = []
    named: set[int] = set()
    for number, cells in records:
        place = table.place(number)
        if columns := _code_columns(cells):
            if len(columns) > 1:
                letters = joined(map(column_letter, columns), "and")
                raise FileError(at(place, "gift_code.two_columns", letters=letters))
            index, headings = columns[0], cells
            _name_ignored(_unnamed_so_far(cells, index, named, is_header=True), place, warn)
        elif _is_margin(cells):
            warn(at(place, "gift_code.margin"))
        elif not table.is_sheet and texts_of(cells[len(headings) :]):
            yield place, Sentence("gift_code.wide")
        else:
            _name_ignored(_unnamed_so_far(cells, index, named), place, warn)
            row = enumerate(zip_longest(headings, cells, fillvalue=""))
            if _is_used(cell for column, cell in row if column != index):
                warn(at(place, "gift_code.used"))
            elif isinstance(code := cells[index] if index < len(cells) else "", StruckCell):
                warn(at(place, "row.struck"))
            else:
                yield place, _code(code)


def _unnamed_so_far(
    cells: list[str], code_index: int, named: set[int], *, is_header: bool = False
) -> list[Sentence]:
    """The ignored columns that this row is the first to fill."""
    new = [i for i, cell in enumerate(cells) if i != code_index and i not in named and unwrap(cell)]
    named.update(new)
    return [_column(index, unwrap(cells[index]) if is_header else "") for index in new]


def _is_margin(cells: list[str]) -> bool:
    first, *others = texts_of(cells)
    if _TRACE_OF_CODE.search(plain(" ".join([first, *others]))):
        return False
    if any(_CODE.fullmatch(text) and not text.isdecimal() for text in others):
        return False
    return is_label(first) or is_footnote(first)
