"""Reads the files that offices save, and writes exports that Excel opens unchanged."""

from handlers.files.formats.sources import on_disk
from handlers.files.formats.writers import Format, Writer, open_writer
from handlers.files.readers.codes import read_codes
from handlers.files.readers.events import read_events
from handlers.files.readers.headings import Heading, headings_in
from handlers.files.readers.lists import read_list
from handlers.files.readers.named_fields import ReadOptions, TableKind, TableRow, read_table
from handlers.files.rows import CodeRow, Row
from handlers.files.tables.headings import Columns, columns_of

__all__ = [
    "CodeRow",
    "Columns",
    "Format",
    "Heading",
    "ReadOptions",
    "Row",
    "TableKind",
    "TableRow",
    "Writer",
    "columns_of",
    "headings_in",
    "on_disk",
    "open_writer",
    "read_codes",
    "read_events",
    "read_list",
    "read_table",
]
