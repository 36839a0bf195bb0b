"""The one reader of event files."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from handlers.files.header import header_score
from handlers.files.rows import CellError, Row, Warn, quoted
from handlers.files.sources import JsonSource, open_source
from handlers.files.tables import TableReader
from handlers.files.vocabulary import PlanNames, read_choice
from lifecycle.errors import InvalidEventError, LifecycleError
from lifecycle.limits import MAX_EVENT_BYTES
from lifecycle.parsing import parse_event


def read_events(
    path: Path,
    *,
    name: str | None = None,
    event_type: str | None = None,
    plans: Mapping[str, str],
    encoding: str | None = None,
    warn: Warn,
) -> Iterator[Row]:
    """Each event or bad row of a JSON, CSV, TSV or xlsx file, in constant memory.

    `plans` maps plan ids to names. `event_type` is for tables: JSON events state their own.
    A fault of the whole file raises LifecycleError, possibly after some rows.
    """
    name = name or str(path)
    reader = TableReader(_type_named(event_type), PlanNames(plans), warn)
    with open_source(path, name, encoding, warn, header_score) as source:
        rows = (
            _json_rows(source, name)
            if isinstance(source, JsonSource)
            else reader.read(source, name)
        )
        if (first := next(rows, None)) is None:
            warn(f"{name}: holds no events")
            return
        yield first
        yield from rows


def _type_named(text: str | None) -> str | None:
    try:
        return None if text is None else read_choice("type", text)
    except CellError as error:
        raise LifecycleError(f"--type {quoted(text or '')} {error}") from None


def _json_rows(source: JsonSource, name: str) -> Iterator[Row]:
    for line, data in source.values:
        place = f"{name}, line {line}"
        try:
            row = Row(place, parse_event(data))
        except InvalidEventError as error:
            # The parser's own message would give the size of a line that was cut.
            too_large = f"event is over the limit of {MAX_EVENT_BYTES:,} bytes; write one a line"
            cause = too_large if len(data) > MAX_EVENT_BYTES else str(error)
            row = Row(place, error=cause, raw=data[:MAX_EVENT_BYTES])
        yield row
