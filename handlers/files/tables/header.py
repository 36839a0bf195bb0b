"""A table's header: which column holds which field."""

from collections import Counter
from dataclasses import dataclass, replace

from handlers.files.faults import FileError, Report, at, joined
from handlers.files.rows import column_letter, quoted, shortened
from handlers.files.tables.cells import unwrap
from handlers.files.tables.headings import Headings
from handlers.files.tables.marks import flag_heading
from handlers.files.tables.vocabulary import field_name, key, words_of
from lifecycle.wording import Sentence

_MAX_NAMED = 40


@dataclass(frozen=True)
class Column:
    """A column whose heading is known. `loose` and `chosen` are those of its `Meaning`."""

    index: int
    heading: str
    field: str
    event_type: str | None = None
    loose: bool = False
    chosen: bool = False
    stands_in: bool = False  # a customer's number, read as the contract

    @property
    def label(self) -> Sentence:
        letter = column_letter(self.index)
        return Sentence("place.column", letter=letter, heading=shortened(self.heading))

    @property
    def is_vague(self) -> bool:
        """Whether offices also use the heading for other things than its field."""
        return not self.chosen and key(self.heading) in words_of("words", "vague_headings")

    def cell(self, text: str) -> Sentence:
        return Sentence("place.cell", column=self.label, text=quoted(text))


def known_columns(headings: Headings, cells: list[str]) -> list[Column]:
    """The columns that a row names, without those that give way to another of their field."""
    columns = [
        Column(
            index, unwrap(cell), meaning.field, meaning.event_type, meaning.loose, meaning.chosen
        )
        for index, cell in enumerate(cells)
        if cell and (meaning := headings.meaning_of(cell))
    ]
    chosen = {column.field for column in columns if column.chosen} - {"note"}
    columns = [column for column in columns if column.chosen or column.field not in chosen]
    meanings = Counter((column.field, column.event_type) for column in columns)
    return [c for c in columns if not c.loose or meanings[c.field, c.event_type] == 1]


def header_score(headings: Headings, cells: list[str]) -> int:
    """How many different fields a row names."""
    return len({column.field for column in known_columns(headings, cells)})


def is_header(headings: Headings, cells: list[str]) -> bool:
    """Whether a row names enough fields, and whom the rows are about.

    A title such as 検針日,2025/6/10,検針月,6月 names fields too, but no contract.
    """
    found = {column.field for column in known_columns(headings, cells)}
    if any(unwrap(cell)[:4].isdecimal() for cell in cells):
        fewest = 3
    else:
        fewest = 1 if headings.positional else 2
    return len(found) >= fewest and not found.isdisjoint(headings.subjects)


def read_header(
    headings: Headings, cells: list[str], place: Sentence, warn: Report
) -> list[Column]:
    """The columns to read. Warns of the others, and refuses a field that is given twice."""
    columns = known_columns(headings, cells)
    fields = {column.field for column in columns}
    if unknown := unknown_headings(headings, cells):
        named = [_with_suggestion(headings, text, fields) for text in unknown[:_MAX_NAMED]]
        warn(at(place, "header.unknown", columns=listed(named, len(unknown))))
    _refuse_repeats(columns, place)
    if "contract" in fields or not headings.customer_is_contract:
        return columns
    by_point = "supply_point" in fields
    return [c if by_point and c.loose else _as_contract(c, place, warn) for c in columns]


def unknown_headings(headings: Headings, cells: list[str]) -> list[str]:
    """The headings that give no field, and of which the user has said nothing."""
    known = {column.index for column in known_columns(headings, cells)}
    others = (unwrap(cell) for index, cell in enumerate(cells) if index not in known)
    return [
        text for text in others if text and not (headings.is_chosen(text) or flag_heading(text))
    ]


def listed(columns: list[Sentence], count: int) -> Sentence:
    """Name the first of `count` columns, and say how many more there are."""
    named = joined(columns[:_MAX_NAMED])
    more = count - _MAX_NAMED
    return Sentence("header.more", columns=named, count=more) if more > 0 else named


def _with_suggestion(headings: Headings, heading: str, present: set[str]) -> Sentence:
    field = headings.mistyped_field(heading)
    if field is None or field in present:
        return quoted(heading)
    return Sentence("header.suggestion", heading=quoted(heading), field=field_name(field))


def _refuse_repeats(columns: list[Column], place: Sentence) -> None:
    seen: dict[tuple[str, str | None], Column] = {}
    for column in columns:
        if column.field == "note" or (column.field == "type" and column.is_vague):
            continue
        first = seen.setdefault((column.field, column.event_type), column)
        if first is not column:
            labels = {"first": first.label, "second": column.label}
            raise FileError(at(place, "header.repeated", field=field_name(column.field), **labels))


def _as_contract(column: Column, place: Sentence, warn: Report) -> Column:
    """Read お客さま番号 as the contract, which is what many retailers mean by it."""
    is_customer = column.field == "customer" and not column.chosen
    if not (is_customer and column.heading.startswith(("お客", "需要家"))):
        return column
    warn(at(place, "header.customer", column=column.label))
    return replace(column, field="contract", stands_in=True)
