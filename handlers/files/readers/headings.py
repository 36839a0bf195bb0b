"""Lists a file's headings, so that a person can say what its columns are."""

from contextlib import suppress
from functools import partial
from pathlib import Path

from msgspec import Struct

from handlers.files.faults import FileError
from handlers.files.formats.sources import JsonSource, open_source
from handlers.files.tables.cells import unwrap
from handlers.files.tables.data_rows import Records, find_header
from handlers.files.tables.header import header_score, known_columns
from handlers.files.tables.headings import event_headings
from handlers.files.tables.no_header import likeliest_header

_MOST_LISTED = 100


class Heading(Struct, frozen=True):
    """`field` is what it means to the reader. `chosen` is what the user said: "" to ignore it."""

    heading: str
    field: str | None
    chosen: str | None = None


def headings_in(path: Path, encoding: str | None) -> list[Heading]:
    """The first header of a table of events, or the row that is most like one. JSON has none."""
    headings, cells = event_headings(), list[str]()
    score = partial(header_score, headings)
    with suppress(FileError), open_source(path, "", encoding, lambda _: None, score) as source:
        for table in () if isinstance(source, JsonSource) else source:
            titles, header = find_header(headings, Records(table))
            if header:
                cells = header[1]
                break
            if titles and not cells:
                cells = likeliest_header(headings, titles)
    fields = {column.index: column.field for column in known_columns(headings, cells)}
    found = (Heading(str(unwrap(cell)), fields.get(index)) for index, cell in enumerate(cells))
    return [each for each in found if each.heading][:_MOST_LISTED]
