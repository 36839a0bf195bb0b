"""Events and gift codes in from the files offices save; exports out to files that open."""

from handlers.files.formats.writers import Format, Writer, open_writer
from handlers.files.readers.codes import read_codes
from handlers.files.readers.events import read_events
from handlers.files.rows import CodeRow, Row

__all__ = ["CodeRow", "Format", "Row", "Writer", "open_writer", "read_codes", "read_events"]
