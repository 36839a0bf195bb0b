"""Checks a file's rows against the contracts, and finds the contract of a row that names a meter.

Both need the other rows of the same publish, in whatever order they come: a read may be of a
contract that a later file opens. So those rows wait on disk until all have been seen.
"""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress
from datetime import date
from itertools import islice

from msgspec.structs import replace

from handlers.files import Row
from handlers.files.faults import Warn, joined
from handlers.files.rows import Meter, event_of, quoted
from handlers.usecases.publishing.known_contracts import KnownContracts
from handlers.usecases.publishing.row_checks import (
    disagreements,
    states_figures,
    width_lost,
    zeros_lost,
)
from lifecycle.batching import batched
from lifecycle.errors import DatabaseUnavailableError, InvalidEventError
from lifecycle.interface.events import ContractEvent
from lifecycle.reference import Reference
from lifecycle.store.scratch import open_scratch
from lifecycle.store.store import Store
from lifecycle.wording import Language, Sentence

_READ_AT_ONCE = 4000
_LOOKED_UP_AT_ONCE = 500


async def matched(
    rows: Iterable[Row],
    reference: Reference,
    store: Store | None,
    *,
    warn: Warn,
    language: Language = "en",
) -> AsyncIterator[list[Row]]:
    """The rows in chunks, each with its contract. Those keyed by supply point come last.

    With no store, only the rows themselves say who holds a point and what was read before.
    """
    source = iter(rows)
    with (
        open_scratch(ContractEvent) as events,
        open_scratch(str) as opened,
        open_scratch(Row) as unmatched,
        open_scratch(Row) as unchecked,
    ):
        known = KnownContracts(store, events, opened)

        def hand_over(chunk: list[Row]) -> list[Row]:
            known.add(row.event for row in chunk if row.event)
            unchecked.add((row.contract, row) for row in chunk if states_figures(row))
            return [replace(row, meter=None) if row.meter else row for row in chunk]

        while chunk := await asyncio.to_thread(lambda: list(islice(source, _READ_AT_ONCE))):
            unmatched.add(("", row) for row in chunk if _point(row))
            yield hand_over([row for row in chunk if not _point(row)])
            with suppress(DatabaseUnavailableError):  # a check must not hold up billing
                for warning in await zeros_lost(chunk, known) + await width_lost(chunk, known):
                    warn(warning.worded(language))
        waiting = (row for _, row in unmatched.items())
        for chunk in batched(waiting, _LOOKED_UP_AT_ONCE):
            yield hand_over(await _with_contracts(chunk, known, language))
        waiting = (row for _, row in unchecked.items())
        try:
            for chunk in batched(waiting, _LOOKED_UP_AT_ONCE):
                for warning in await disagreements(chunk, known, reference):
                    warn(warning.worded(language))
        except DatabaseUnavailableError:
            warn(Sentence("meter.unchecked").worded(language))


def _point(row: Row) -> str:
    return (row.meter and row.meter.supply_point) or ""


async def _with_contracts(rows: list[Row], known: KnownContracts, language: Language) -> list[Row]:
    """Give each row the contract that held its supply point on its day."""
    tenancies = await known.tenancies({_point(row) for row in rows})
    holders = [
        sorted(t.contract for t in tenancies.get(_point(row), ()) if t.covers(_day(row)))
        for row in rows
    ]
    # A row's お客さま番号 may be its contract, or a number that is nothing to us.
    numbers = {
        row.contract
        for row, held_by in zip(rows, holders, strict=True)
        if row.event and held_by and row.contract not in held_by
    }
    histories = await known.histories(sorted(numbers))
    contracts = {name for name, events in histories.items() if events} | known.gaps
    found = []
    for row, held_by in zip(rows, holders, strict=True):
        unsure = known.unsure.get(_point(row))
        if unsure and row.contract == unsure:
            found.append(_with_contract(row, [unsure], language, names_another=False))
        elif unsure and row.contract not in held_by:
            why = Sentence("gap.holder", point=_point(row), contract=quoted(unsure))
            found.append(Row(row.place, error=why.worded(language), raw=row.raw))
        else:
            names_another = row.contract in contracts
            found.append(_with_contract(row, held_by, language, names_another=names_another))
    return found


def _day(row: Row) -> date:
    assert row.meter
    return date.fromisoformat(row.meter.fields["date"])


def _with_contract(row: Row, holders: list[str], language: Language, *, names_another: bool) -> Row:
    assert row.meter
    figures = Meter(row.meter.previous_reading, row.meter.usage)
    if row.event and (not holders or row.contract in holders):
        return replace(row, meter=figures)
    if len(holders) == 1 and not names_another:
        try:
            return Row(
                row.place, event_of(row.meter.fields | {"contract": holders[0]}), meter=figures
            )
        except InvalidEventError as refusal:
            return Row(row.place, error=str(refusal), raw=row.raw)
    if names_another:
        key = "meter.other_holder"
    else:
        key = "meter.holders" if holders else "meter.no_holder"
    why = Sentence(
        key,
        point=_point(row),
        day=_day(row),
        contracts=joined(map(quoted, holders), "and"),
        contract=quoted(row.contract),
    )
    return Row(row.place, error=why.worded(language), raw=row.raw)
