"""Files named on the command line, to read or to write, and standard input."""

import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Annotated

from cyclopts import Parameter

from handlers.cli.output import complain, warn, written_whole
from handlers.files import Format, ReadOptions, Row, Writer, columns_of, open_writer, read_events
from handlers.files.readers.bills import BillRow
from handlers.files.rows import CodeRow
from lifecycle.interface.events import EVENT_TYPES
from lifecycle.reference import Reference
from lifecycle.reference_items import TariffVersion
from lifecycle.tariffs.loading import MAX_TARIFF_BYTES, tariff_text

_FORMATS: dict[str, Format] = {".csv": "csv", ".xlsx": "xlsx"}


def _is_event_type(_: object, name: str | None) -> None:
    if name is not None and name not in EVENT_TYPES:
        raise ValueError(f"Use one of {', '.join(EVENT_TYPES)}.")


EventType = Annotated[
    str | None,
    Parameter(name="--type", validator=_is_event_type, help="The event type of a table's rows."),
]
SkipInvalid = Annotated[bool, Parameter(help="Go on with the good rows when some are bad.")]


def _is_heading_and_field(_: object, given: tuple[str, ...]) -> None:
    columns_of(given)


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """The options of every command that reads a table.

    Args:
        encoding: The text encoding, when it cannot be detected.
        column: HEADING=FIELD says what a column is; HEADING= ignores it. May be repeated.
    """

    encoding: str | None = None
    column: Annotated[tuple[str, ...], Parameter(validator=_is_heading_and_field)] = ()

    @contextmanager
    def open(self, file: str) -> Iterator[tuple[Path, ReadOptions]]:
        """A path for a file that was named, and the options to give its reader."""
        with _seekable(file) as (path, name):
            columns = columns_of(self.column)
            yield path, ReadOptions(name=name, encoding=self.encoding, columns=columns, warn=warn)


AS_DETECTED = TableOptions()


def name_bad_row(row: Row | BillRow | CodeRow) -> None:
    complain(f"{row.place}: {row.error}")


@contextmanager
def _seekable(name: str) -> Iterator[tuple[Path, str]]:
    """A regular file for `name`, and what to call it. Pipes and `-` are copied to one."""
    path = Path(name)
    if name != "-" and not (path.is_fifo() or path.is_char_device()):
        yield path, name
        return
    with NamedTemporaryFile() as copy, sys.stdin.buffer if name == "-" else path.open("rb") as pipe:
        shutil.copyfileobj(pipe, copy)
        copy.flush()
        yield Path(copy.name), "standard input" if name == "-" else name


def event_rows(
    names: Sequence[str],
    reference: Reference,
    event_type: str | None = None,
    table: TableOptions = AS_DETECTED,
) -> Iterator[Row]:
    """The rows of these files. Pipes are drained at once, as another thread may read the rows."""
    plans = {plan: versions[0].name for plan, versions in reference.tariffs.items()}
    with ExitStack() as stack:
        files = [stack.enter_context(table.open(name)) for name in names or ["-"]]
        copies = stack.pop_all()

    def rows() -> Iterator[Row]:
        with copies:
            for path, options in files:
                yield from read_events(path, event_type=event_type, plans=plans, **options)

    return rows()


def read_tariff(path: Path) -> TariffVersion:
    with path.open("rb") as file:
        return TariffVersion.of(tariff_text(file.read(MAX_TARIFF_BYTES), str(path)), str(path))


def format_of(path: Path | None) -> Format:
    """The format that a file's suffix asks for."""
    return _FORMATS.get(path.suffix.lower() if path else "", "jsonl")


@contextmanager
def rows_written(
    path: Path | None, columns: Sequence[str], format: Format | None = None
) -> Iterator[Writer]:
    """A writer of rows to a file that appears whole, by default in the format of its suffix."""
    with written_whole(path) as out, open_writer(format or format_of(path), out, columns) as writer:
        yield writer
