"""Warnings for rows that can be published, but disagree with what is known of their contracts."""

from datetime import date
from typing import NamedTuple

from handlers.files import Row
from handlers.files.faults import at
from handlers.files.rows import quoted
from handlers.usecases.publishing.known_contracts import KnownContracts
from lifecycle.interface.events import ContractEvent, FuelPrices, MeterExchange, Signup
from lifecycle.reference import Reference
from lifecycle.rules.fold import fold
from lifecycle.wording import Sentence
from projections.contracts.meters import LastReading

_ZEROS_NAMED = 20  # for each chunk of rows


class _Period(NamedTuple):
    """Our own figures for a period: each reading that may be called its previous, and its usage."""

    previous_readings: list[int]
    usage: int | None


async def zeros_lost(rows: list[Row], known: KnownContracts) -> list[Sentence]:
    """Warn of a contract such as 104 that is unknown, when 00104 is known."""
    places = {
        row.contract: row.place
        for row in rows
        if row.contract.isdecimal() and not isinstance(row.event, Signup)
    }
    found = list((await known.with_zeros(places)).items())
    return [
        at(places[number], "meter.zeros_lost", contract=quoted(number), known=quoted(contract))
        for number, contract in found[:_ZEROS_NAMED]
    ]


async def width_lost(rows: list[Row], known: KnownContracts) -> list[Sentence]:
    """Warn of a contract that is stored in full width too, which a table cannot name."""
    wide = await known.full_width()
    return [
        at(row.place, "meter.narrowed", contract=quoted(row.contract), known=quoted(known_as))
        for row in rows
        if (known_as := wide.get(row.contract))
    ][:_ZEROS_NAMED]


def states_figures(row: Row) -> bool:
    """Whether a valid row gives its previous reading or its usage."""
    if not (row.event and row.meter):
        return False
    return row.meter.previous_reading is not None or row.meter.usage is not None


async def disagreements(
    rows: list[Row], known: KnownContracts, reference: Reference
) -> list[Sentence]:
    """Warn of each previous reading or usage that is not ours."""
    # Nearly every row follows on from the last reading. Only the others need their history.
    last = await known.last_readings({row.contract for row in rows})
    doubtful = [row for row in rows if not _follows(row, last.get(row.contract))]
    histories = await known.histories(sorted({row.contract for row in doubtful}))
    periods = {name: _by_closing_day(events, reference) for name, events in histories.items()}
    warnings = []
    for row in doubtful:
        assert row.meter
        assert not isinstance(row.event, FuelPrices | None)
        if row.contract in known.gaps:
            warnings.append(at(row.place, "gap.unchecked", contract=quoted(row.contract)))
            continue
        previous, usage = periods[row.contract].get(row.event.date, _Period([], None))
        name, stated = quoted(row.contract), row.meter
        if previous and stated.previous_reading not in (None, *previous):
            figures = {"stated": stated.previous_reading, "ours": previous[0]}
            warnings.append(at(row.place, "meter.previous_reading", contract=name, **figures))
        if usage is not None and stated.usage not in (None, usage):
            warnings.append(
                at(row.place, "meter.usage", contract=name, stated=stated.usage, ours=usage)
            )
    return warnings


def _follows(row: Row, last: LastReading | None) -> bool:
    """Whether a row comes after the last reading, and its figures agree with that."""
    reading = getattr(row.event, "reading", None)
    if not (last and row.meter) or reading is None:
        return False
    return (
        getattr(row.event, "date", last.on) > last.on
        and row.meter.previous_reading in (None, last.reading)
        and row.meter.usage in (None, reading - last.reading)
    )


def _by_closing_day(events: list[ContractEvent], reference: Reference) -> dict[date, _Period]:
    by_id = {event.id: event for event in events}
    closed = {}
    for period in fold(events, reference).periods:
        opening = [by_id[name] for name in period.events[:-1] if name in by_id]
        # After an exchange, some give the old meter's last read and some the new meter's start.
        readings = [
            event.new_reading
            if isinstance(event, MeterExchange)
            else getattr(event, "reading", None)
            for event in opening
        ]
        if period.days:
            closed[period.closed_on] = _Period([r for r in readings if r is not None], period.usage)
    return closed
