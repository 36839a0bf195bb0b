"""Says what a table looks like when no header is found in it."""

from handlers.files.faults import CellError
from handlers.files.rows import MAX_TITLE_ROWS, Record, quoted
from handlers.files.tables.dates import read_month
from handlers.files.tables.header import header_score, is_header
from handlers.files.tables.headings import Headings
from handlers.files.tables.titles_and_totals import texts_of
from lifecycle.wording import Sentence


def why_no_header(headings: Headings, rows: list[Record]) -> Sentence:
    too_far = len(rows) > MAX_TITLE_ROWS
    none = Sentence("header.none_within" if too_far else "header.none", limit=MAX_TITLE_ROWS)
    if any(is_header(headings, " ".join(cells).split()) for _, cells in rows if len(cells) == 1):
        return Sentence("header.fixed_width", none=none)
    cells = likeliest_header(headings, rows)
    if not header_score(headings, cells):
        return none
    if sum(map(_is_month, texts_of(cells))) > 1:
        return Sentence("header.months_across", none=none)
    return Sentence("header.nearest", none=none, row=quoted(",".join(cells)))


def likeliest_header(headings: Headings, rows: list[Record]) -> list[str]:
    """The first of the rows that name the most fields, and then have the most cells."""
    candidates = (cells for _, cells in rows)
    return max(candidates, key=lambda cells: (header_score(headings, cells), len(texts_of(cells))))


def _is_month(text: str) -> bool:
    """Whether a heading is a month or a day, with or without its year."""
    try:
        read_month(text)
    except CellError:
        return text[0].isdecimal() and "月" in text
    return True
