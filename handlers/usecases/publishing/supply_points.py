"""Rows that name a meter rather than a contract, and what a row says of our own readings.

Both need the other rows of the same publish, in whatever order they come: a read may be of a
contract that a later file opens. So they wait on disk until all have been seen.
"""

import asyncio
from collections.abc import AsyncIterator, Collection, Iterable, Iterator, Sequence
from datetime import date
from itertools import islice
from typing import TypeVar

from msgspec.structs import replace

from handlers.files import Row
from handlers.files.rows import Meter, event_of, quoted
from handlers.files.wording import Warn, Wording, at, joined, say
from lifecycle.errors import DatabaseUnavailableError, InvalidEventError
from lifecycle.explain.lines import Language
from lifecycle.interface.events import (
    ContractEvent,
    FuelPrices,
    MeterExchange,
    MoveOut,
    Retraction,
    Signup,
)
from lifecycle.reference import Reference
from lifecycle.rules.amendments import standing_events
from lifecycle.rules.fold import fold
from lifecycle.rules.state import Outcome
from lifecycle.store.scratch import Scratch, open_scratch
from lifecycle.store.sql.database import Database
from lifecycle.store.store import Store
from projections.contracts.meters import LastReading, Tenancy, last_readings, tenancies
from projections.follower.following import caught_up
from projections.history.known_history import load_pasts

T = TypeVar("T")

_CHUNK = 4000
_LOOKED_UP_AT_ONCE = 500


async def matched(
    rows: Iterable[Row],
    reference: Reference,
    store: Store | None,
    *,
    warn: Warn,
    language: Language = "en",
) -> AsyncIterator[list[Row]]:
    """The rows in chunks, read in a thread. Those keyed by supply point come last.

    With no store, only the rows themselves say who holds a point and what was read before.
    """
    source = iter(rows)
    with (
        open_scratch(ContractEvent) as events,
        open_scratch(str) as opened,
        open_scratch(Row) as unmatched,
        open_scratch(Row) as unchecked,
    ):
        known = _Known(store, events, opened)

        def passed(chunk: list[Row]) -> list[Row]:
            known.add(row.event for row in chunk if row.event)
            unchecked.add((_contract(r), r) for r in chunk if r.event and _states_figures(r.meter))
            return [replace(row, meter=None) if row.meter else row for row in chunk]

        while chunk := await asyncio.to_thread(lambda: list(islice(source, _CHUNK))):
            unmatched.add(("", row) for row in chunk if _point(row))
            yield passed([row for row in chunk if not _point(row)])
        for chunk in _chunks(row for _, row in unmatched.items()):
            held = await known.tenancies({_point(row) for row in chunk})
            yield passed([_with_contract(row, held, language) for row in chunk])
        for chunk in _chunks(row for _, row in unchecked.items()):
            try:
                warnings = await _disagreements(chunk, known, reference)
            except DatabaseUnavailableError:
                warn(say("meter.unchecked").said(language))  # a check must not hold up billing
                break
            for warning in warnings:
                warn(warning.said(language))


def _chunks(items: Iterator[T]) -> Iterator[list[T]]:
    while chunk := list(islice(items, _LOOKED_UP_AT_ONCE)):
        yield chunk


def _point(row: Row) -> str:
    return (row.meter and row.meter.supply_point) or ""


def _contract(row: Row) -> str:
    return getattr(row.event, "contract", "")


def _states_figures(meter: Meter | None) -> bool:
    return meter is not None and (meter.previous_reading, meter.usage) != (None, None)


class _Known:
    """The store and the rows together."""

    def __init__(
        self, store: Store | None, events: Scratch[ContractEvent], opened: Scratch[str]
    ) -> None:
        self._store = store
        self._db: Database | None = None
        self._events = events
        self._opened = opened  # contracts, by the supply point of their signup

    def add(self, events: Iterable[ContractEvent | FuelPrices]) -> None:
        kept = [event for event in events if not isinstance(event, FuelPrices)]
        self._events.add((event.contract, event) for event in kept)
        signups = (event for event in kept if isinstance(event, Signup))
        self._opened.add((s.supply_point, s.contract) for s in signups if s.supply_point)

    async def tenancies(self, points: Collection[str]) -> dict[str, list[Tenancy]]:
        stored = await tenancies(await self._database(self._store), points) if self._store else []
        found = {tenancy.contract: tenancy for tenancy in stored}
        opened = {contract for some in self._opened.under(points).values() for contract in some}
        moved = [
            contract
            for contract, events in self._events.under(found.keys() | opened).items()
            if any(isinstance(event, Signup | MoveOut | Retraction) for event in events)
        ]
        moved += [tenancy.contract for tenancy in stored if tenancy.first_day is None]
        for contract, events in (await self.histories(moved)).items():
            found.pop(contract, None)
            if tenancy := _tenancy(events):
                found[contract] = tenancy
        by_point: dict[str, list[Tenancy]] = {}
        for tenancy in found.values():
            by_point.setdefault(tenancy.supply_point, []).append(tenancy)
        return by_point

    async def last_readings(self, contracts: Collection[str]) -> dict[str, LastReading]:
        """Of those contracts for which the rows hold just one event."""
        alone = [c for c, events in self._events.under(contracts).items() if len(events) == 1]
        if not (self._store and alone):
            return {}
        return await last_readings(await self._database(self._store), alone)

    async def _database(self, store: Store) -> Database:
        self._db = self._db or await caught_up(store)
        return self._db

    async def histories(self, contracts: Sequence[str]) -> dict[str, list[ContractEvent]]:
        pasts = await load_pasts(self._store, contracts) if self._store and contracts else {}
        histories, sent = {}, self._events.under(contracts)
        for contract in contracts:
            by_id: dict[str, ContractEvent] = {}
            for event in (*(pasts[contract].events if contract in pasts else ()), *sent[contract]):
                by_id.setdefault(event.id, event)
            histories[contract] = list(by_id.values())
        return histories


def _tenancy(events: Sequence[ContractEvent]) -> Tenancy | None:
    """Of two signups or two move-outs, the one recorded first stands."""
    standing = standing_events(events, Outcome())
    signup = next((event for event in standing if isinstance(event, Signup)), None)
    if not (signup and signup.supply_point):
        return None
    ends = (e.date for e in standing if isinstance(e, MoveOut) and e.date >= signup.date)
    return Tenancy(signup.contract, signup.supply_point, signup.date, next(ends, None))


def _with_contract(row: Row, held: dict[str, list[Tenancy]], language: Language) -> Row:
    assert row.meter
    point, day = _point(row), date.fromisoformat(row.meter.fields["date"])
    holders = sorted(
        tenancy.contract
        for tenancy in held.get(point, ())
        if (tenancy.first_day or day) <= day <= (tenancy.moved_out_on or day)
    )
    if len(holders) != 1:
        key = "meter.holders" if holders else "meter.no_holder"
        error = say(key, point=point, day=day, contracts=joined(map(quoted, holders), "and"))
        return Row(row.place, error=error.said(language), raw=row.raw)
    try:
        event = event_of(row.meter.fields | {"contract": holders[0]})
    except InvalidEventError as refusal:
        return Row(row.place, error=str(refusal), raw=row.raw)
    return Row(row.place, event, meter=Meter(row.meter.previous_reading, row.meter.usage))


async def _disagreements(rows: list[Row], known: _Known, reference: Reference) -> list[Wording]:
    """Nearly every row follows on from the last reading. Only the others need their history."""
    last = await known.last_readings({_contract(row) for row in rows})
    doubtful = [row for row in rows if not _follows(row, last.get(_contract(row)))]
    histories = await known.histories(sorted({_contract(row) for row in doubtful}))
    closed = {contract: _closed(events, reference) for contract, events in histories.items()}
    warnings = []
    for row in doubtful:
        assert row.meter
        assert not isinstance(row.event, FuelPrices | None)
        previous, usage = closed[row.event.contract].get(row.event.date, ([], None))
        name, stated = quoted(row.event.contract), row.meter
        if previous and stated.previous_reading not in (None, *previous):
            figures = {"stated": stated.previous_reading, "ours": previous[0]}
            warnings.append(at(row.place, "meter.previous_reading", contract=name, **figures))
        if usage is not None and stated.usage not in (None, usage):
            warnings.append(
                at(row.place, "meter.usage", contract=name, stated=stated.usage, ours=usage)
            )
    return warnings


def _follows(row: Row, last: LastReading | None) -> bool:
    reading = getattr(row.event, "reading", None)
    if not (last and row.meter) or reading is None:
        return False
    ours = (last.reading, reading - last.reading)
    stated = (row.meter.previous_reading, row.meter.usage)
    is_next = getattr(row.event, "date", last.on) > last.on
    return is_next and all(said in (None, own) for said, own in zip(stated, ours, strict=True))


def _closed(
    events: list[ContractEvent], reference: Reference
) -> dict[date, tuple[list[int], int | None]]:
    """By closing day: the readings that may be called a period's previous one, and its usage."""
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
            closed[period.closed_on] = [r for r in readings if r is not None], period.usage
    return closed
