"""The one reader of event files."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import groupby
from operator import attrgetter
from pathlib import Path

from handlers.files.faults import CellError, FileError, Report, RowError, Warn, at, speaking
from handlers.files.formats.sources import JsonSource, open_source
from handlers.files.readers.event_layout import NO_CONTRACT, EventLayout, Found
from handlers.files.readers.fuel_prices import PricesSeen, refuse_trade_statistics
from handlers.files.rows import Places, Row, line_of, quoted, refused
from handlers.files.tables.data_rows import Line, TableReader
from handlers.files.tables.header import header_score
from handlers.files.tables.headings import Columns, event_headings
from handlers.files.tables.vocabulary import PlanNames, read_choice
from lifecycle.errors import InvalidEventError
from lifecycle.interface.events import Credit, FuelPrices, MoveOut, ServiceFee
from lifecycle.interface.limits import MAX_EVENT_BYTES
from lifecycle.interface.parsing import parse_event
from lifecycle.interface.refusals import says_no
from lifecycle.wording import Language, Sentence

_MAX_FEES_COMPARED = 100_000


def read_events(
    path: Path,
    *,
    name: str | None = None,
    event_type: str | None = None,
    plans: Mapping[str, str],
    encoding: str | None = None,
    columns: Columns | None = None,
    warn: Warn,
    language: Language = "en",
) -> Iterator[Row]:
    """Each event or bad row of a JSON, CSV, TSV or xlsx file, in constant memory.

    `plans` maps plan ids to names. `event_type` is for tables: JSON events state their own.
    A fault of the whole file raises LifecycleError, possibly after some rows.
    """
    name = name or str(path)
    with speaking(language, warn) as report:
        headings = event_headings().with_columns(columns)
        layout_for = partial(
            EventLayout,
            headings=headings,
            event_type=_type_named(event_type),
            plans=PlanNames(plans),
            warn=report,
        )
        with open_source(path, name, encoding, report, partial(header_score, headings)) as source:
            if isinstance(source, JsonSource):
                rows = _json_rows(source, name, report, language)
            else:
                reader = TableReader(headings, layout_for, report, refuse_trade_statistics)
                rows = _table_rows(reader.read(source, name), report, language)
            if (first := next(rows, None)) is None:
                report(at(name, "file.no_events"))
                return
            yield first
            yield from rows


def _type_named(text: str | None) -> str | None:
    try:
        return None if text is None else read_choice("type", text)
    except CellError as error:
        option = Sentence("file.type_option", text=quoted(text or ""), fault=error.sentence)
        raise FileError(option) from None


def _json_rows(source: JsonSource, name: str, warn: Report, language: Language) -> Iterator[Row]:
    places = Places(line_of(name, 1), language)
    for line, data in source.values:
        try:
            event = parse_event(data)
        except InvalidEventError as error:
            # The parser's own message would give the size of a line that was cut.
            too_large = Sentence("json.long_event", limit=MAX_EVENT_BYTES).worded(language)
            cause = too_large if len(data) > MAX_EVENT_BYTES else str(error)
            yield refused(places.of(line), data[:MAX_EVENT_BYTES], cause, error.field)
        else:
            if isinstance(event, MoveOut):
                _warn_of_waiver(event, event.contract, line_of(name, line), warn)
            yield Row(places.of(line), event)


def _table_rows(lines: Iterator[Line[Found]], warn: Report, language: Language) -> Iterator[Row]:
    prices = PricesSeen(warn)
    fees: set[int] = set()
    unmatched = Sentence("meter.unmatched").worded(language)
    for layout, under_it in groupby(lines, key=attrgetter("layout")):
        places = Places(layout.table.place(1), language)
        for line in under_it:
            found, place = line.value, places.of(line.number)
            event = None if isinstance(found, RowError) else found.event
            if isinstance(found, Found) and isinstance(event, FuelPrices):
                prices.add(line, event, found.has_id)
            if layout.table.is_example:
                layout.once("example", "workbook.example")
                continue
            if isinstance(found, RowError):
                assert isinstance(layout, EventLayout)
                error, legible = found.sentence.worded(language), layout.legible(line.cells)
                yield Row(place, error=error, raw=line.raw, legible=legible)
                continue
            point = found.meter and found.meter.supply_point
            if isinstance(event, MoveOut):
                _warn_of_waiver(
                    event,
                    point if event.contract == NO_CONTRACT and point else event.contract,
                    line.place,
                    warn,
                )
            elif isinstance(event, ServiceFee | Credit):
                key = "row.twin_credit" if isinstance(event, Credit) else "row.twin_fee"
                _warn_of_twin(hash((event, point)), fees, at(line.place, key), warn)
            if point and getattr(event, "contract", "") == NO_CONTRACT:
                yield Row(place, error=unmatched, raw=line.raw, meter=found.meter)
            else:
                yield Row(place, event, raw=line.raw if point else b"", meter=found.meter)


def _warn_of_waiver(event: MoveOut, whose: str, place: Sentence, warn: Report) -> None:
    """Show a person each waiver, since no list of the ways to say no is complete."""
    if event.waive_fee and not says_no(event.waive_fee):  # one that says no is rejected
        warn(at(place, "row.waiver", contract=quoted(whose), cause=quoted(event.waive_fee)))


def _warn_of_twin(fee: int, seen: set[int], warning: Sentence, warn: Report) -> None:
    """Warn of a fee or credit that equals an earlier one: it counts once, but two may be meant."""
    if fee in seen:
        warn(warning)
    elif len(seen) < _MAX_FEES_COMPARED:
        seen.add(fee)
