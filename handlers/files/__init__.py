"""Events and gift codes in from the files offices save; exports out to files that open."""

from handlers.files.codes import read_codes
from handlers.files.events import read_events
from handlers.files.rows import CodeRow, Row
from handlers.files.writers import Format, Writer, open_writer

__all__ = ["CodeRow", "Format", "Row", "Writer", "open_writer", "read_codes", "read_events"]
