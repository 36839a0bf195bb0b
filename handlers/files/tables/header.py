"""A table's header: which column holds which field."""

from collections import Counter
from dataclasses import dataclass, replace

from handlers.files.rows import column_letter, quoted, shortened
from handlers.files.tables.cells import unwrap
from handlers.files.tables.vocabulary import Headings, field_name, key, words_of
from handlers.files.wording import FileError, Report, Wording, at, joined, say

_MAX_NAMED = 40


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    field: str
    event_type: str | None
    loose: bool = False

    @property
    def label(self) -> Wording:
        letter = column_letter(self.index)
        return say("place.column", letter=letter, heading=shortened(self.heading))

    @property
    def may_be_no_type(self) -> bool:
        return key(self.heading) in words_of("words", "loose_type")

    def cell(self, text: str) -> Wording:
        return say("place.cell", column=self.label, text=quoted(text))


def known_columns(headings: Headings, cells: list[str]) -> list[Column]:
    columns = [
        Column(index, unwrap(cell), meaning.field, meaning.event_type, meaning.loose)
        for index, cell in enumerate(cells)
        if cell and (meaning := headings.meaning_of(cell))
    ]
    meanings = Counter((column.field, column.event_type) for column in columns)
    return [c for c in columns if not c.loose or meanings[c.field, c.event_type] == 1]


def header_score(headings: Headings, cells: list[str]) -> int:
    return len({column.field for column in known_columns(headings, cells)})


def is_header(headings: Headings, cells: list[str]) -> bool:
    """A title such as 検針日,2025/6/10,検針月,6月 names fields too, but no contract."""
    found = {column.field for column in known_columns(headings, cells)}
    has_values = any(unwrap(cell)[:4].isdecimal() for cell in cells)
    return len(found) >= (3 if has_values else 2) and not found.isdisjoint(headings.subjects)


def read_header(headings: Headings, cells: list[str], place: Wording, warn: Report) -> list[Column]:
    columns = known_columns(headings, cells)
    known = {column.index for column in columns}
    unknown = [text for i, cell in enumerate(cells) if i not in known and (text := unwrap(cell))]
    if unknown:
        fields = {column.field for column in columns}
        named = listed(
            [_with_suggestion(headings, text, fields) for text in unknown[:_MAX_NAMED]],
            len(unknown),
        )
        warn(at(place, "header.unknown", columns=named))
    _refuse_repeats(columns, place)
    if any(column.field == "contract" for column in columns):
        return columns
    by_point = any(column.field == "supply_point" for column in columns)
    return [c if by_point and c.loose else _as_contract(c, place, warn) for c in columns]


def listed(columns: list[Wording], count: int) -> Wording:
    """The first of `count` columns."""
    named = joined(columns[:_MAX_NAMED])
    more = count - _MAX_NAMED
    return say("header.more", columns=named, count=more) if more > 0 else named


def _with_suggestion(headings: Headings, heading: str, present: set[str]) -> Wording:
    field = headings.nearest_field(heading)
    if field is None or field in present:
        return quoted(heading)
    return say("header.suggestion", heading=quoted(heading), field=field_name(field))


def _refuse_repeats(columns: list[Column], place: Wording) -> None:
    seen: dict[tuple[str, str | None], Column] = {}
    for column in columns:
        if column.field == "note" or column.may_be_no_type:
            continue
        first = seen.setdefault((column.field, column.event_type), column)
        if first is not column:
            labels = {"first": first.label, "second": column.label}
            raise FileError(at(place, "header.repeated", field=field_name(column.field), **labels))


def _as_contract(column: Column, place: Wording, warn: Report) -> Column:
    """Many retailers call the number of a contract お客さま番号."""
    if column.field != "customer" or not column.heading.startswith(("お客", "需要家")):
        return column
    warn(at(place, "header.customer", column=column.label))
    return replace(column, field="contract")
