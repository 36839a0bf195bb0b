"""Files named on the command line, and standard input."""

import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Annotated

from cyclopts import Parameter

from handlers.cli.output import complain
from handlers.files import Row, columns_of, read_events
from lifecycle.interface.events import EVENT_TYPES
from lifecycle.reference import Reference, TariffVersion
from lifecycle.tariffs.loading import MAX_TARIFF_BYTES, tariff_text


def _is_event_type(_: object, name: str | None) -> None:
    if name is not None and name not in EVENT_TYPES:
        raise ValueError(f"Use one of {', '.join(EVENT_TYPES)}.")


EventType = Annotated[
    str | None,
    Parameter(name="--type", validator=_is_event_type, help="The event type of a table's rows."),
]
Encoding = Annotated[str | None, Parameter(help="The text encoding, when it cannot be detected.")]
SkipInvalid = Annotated[bool, Parameter(help="Go on with the good rows when some are bad.")]


def _is_heading_and_field(_: object, given: tuple[str, ...]) -> None:
    columns_of(given)


Column = Annotated[
    tuple[str, ...],
    Parameter(
        name="--column",
        validator=_is_heading_and_field,
        help="HEADING=FIELD says what a column is; HEADING= ignores it. May be repeated.",
    ),
]


def warn(text: str) -> None:
    complain(f"warning: {text}")


@contextmanager
def seekable(name: str) -> Iterator[tuple[Path, str]]:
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
    encoding: str | None = None,
    column: Sequence[str] = (),
) -> Iterator[Row]:
    """The rows of these files. Pipes are drained at once, as another thread may read the rows."""
    plans = {plan: versions[0].name for plan, versions in reference.tariffs.items()}
    with ExitStack() as stack:
        files = [stack.enter_context(seekable(name)) for name in names or ["-"]]
        copies = stack.pop_all()

    def rows() -> Iterator[Row]:
        with copies:
            for path, name in files:
                yield from read_events(
                    path,
                    name=name,
                    event_type=event_type,
                    plans=plans,
                    encoding=encoding,
                    columns=columns_of(column),
                    warn=warn,
                )

    return rows()


def read_tariff(path: Path) -> TariffVersion:
    with path.open("rb") as file:
        return TariffVersion.of(tariff_text(file.read(MAX_TARIFF_BYTES), str(path)), str(path))
