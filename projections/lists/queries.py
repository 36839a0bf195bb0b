"""Reading the projections. A list is a query of the database, which first catches up."""

from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
from msgspec.structs import astuple

from lifecycle.errors import InvalidEventError, LifecycleError, NotFoundError
from lifecycle.interface.views import ContractView, NoticeView, ParkedView, TotalsView, View
from lifecycle.journal.account import History
from lifecycle.journal.decisions import PARKED_KEY, Term
from lifecycle.reference import Reference
from lifecycle.rules.editions import described
from lifecycle.rules.pending import supply_if_waiting
from lifecycle.store.heads import Journal
from lifecycle.store.redis.partition import JOURNALS_AT_ONCE
from lifecycle.store.sql.history import copied_records
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.contracts.tables import CONTRACTS, TERMS, contract_rows
from projections.contracts.view import contract_view
from projections.follower.following import caught_up
from projections.lists.coming_notices import coming_notices, count_coming_notices
from projections.lists.listings import LISTINGS as LISTINGS
from projections.lists.listings import Filter as Filter
from projections.lists.listings import Listing
from projections.lists.selection import Position as Position
from projections.lists.selection import Selection
from projections.months.totals import stored_totals
from projections.queue.alerts import with_watched_alerts
from projections.reference import notices

_AT_ONCE = 1000
_PAST_THE_TABLE = "\n"  # the contract in the position of a notice that is in no table


@dataclass(frozen=True)
class Tally:
    """Of a whole filtered list."""

    count: int
    sums: dict[str, int]


async def get_contract(store: Store, contract: str) -> ContractView:
    journal = await store.journal(contract)
    if not (journal.records or journal.head):
        raise NotFoundError(Sentence("refused.no_contract", contract=contract))
    view = await _contract_view(store, journal, await store.reference.current())
    return (await with_watched_alerts(store, [view]))[0]


async def search_contracts(store: Store, text: str, limit: int) -> list[ContractView]:
    """Contracts whose id, customer or supply point starts with `text`."""
    database, found = await caught_up(store), []
    for column in ("contract", "customer", "supply_point"):
        selection = Selection(CONTRACTS, column, always_set=True)
        selection.where_starts(column, text)
        found += [position.contract for position, _ in await selection.page(database, None, limit)]
    return await contract_views(store, list(dict.fromkeys(found))[:limit])


async def monthly_totals(store: Store, wanted: Filter) -> list[TotalsView]:
    totals = (TotalsView(*row) for row in await stored_totals(await caught_up(store)))
    return [
        row
        for row in totals
        if wanted.month in (None, row.bill_month) and wanted.plan in (None, row.plan)
    ]


async def every(store: Store, name: str, wanted: Filter) -> AsyncIterator[View]:
    await caught_up(store)
    size = 2 * JOURNALS_AT_ONCE if LISTINGS[name].shape is ContractView else _AT_ONCE
    views, after = await _page(store, name, wanted, None, size, 0)
    while True:
        for view in views:
            yield view
        if after is None:
            return
        views, after = await _page(store, name, wanted, after, size, 0)


async def page(
    store: Store, name: str, wanted: Filter, after: Position | None, limit: int, offset: int = 0
) -> tuple[list[View], Position | None]:
    """Up to `limit` views, and where to go on from; None at the end."""
    await caught_up(store)
    return await _page(store, name, wanted, after, limit, offset)


async def tally(store: Store, name: str, wanted: Filter) -> Tally:
    listing = LISTINGS[name]
    selection = listing.selection(wanted)
    rows, *sums = await selection.count_and_sums(await caught_up(store), listing.summed)
    if listing.shape is NoticeView:
        rows += await count_coming_notices(store, wanted, store.today())
    return Tally(rows, dict(zip(listing.summed, sums, strict=True)))


async def counts(store: Store, *names: str) -> list[int]:
    """How long each of these lists is, unfiltered."""
    database = await caught_up(store)
    selections = (LISTINGS[name].selection(Filter()) for name in names)
    return [(await selection.count_and_sums(database, ()))[0] for selection in selections]


async def contract_views(store: Store, contracts: Sequence[str]) -> list[ContractView]:
    journals, reference = await store.journals(contracts), await store.reference.current()
    views = [await _contract_view(store, journals[contract], reference) for contract in contracts]
    return await with_watched_alerts(store, views)


async def _contract_view(store: Store, journal: Journal, reference: Reference) -> ContractView:
    """A view is read from the journal itself. A damaged one shows what had been copied of it."""
    contract = journal.contract
    if not journal.damage:
        history = History.of(journal.entries)
        events = list(history.events.values())
        ledger = described(history.ledger, events, reference)
        return contract_view(contract, ledger.values(), supply_if_waiting(events, reference))
    copied = await copied_records(await caught_up(store), {contract: 0})
    ledger = History.of(Journal(contract, None, copied[contract] or journal.records).entries).ledger
    snapshot = journal.head.usable_snapshot() if journal.head else None
    if snapshot and PARKED_KEY in snapshot.rows:
        ledger[PARKED_KEY] = snapshot.rows[PARKED_KEY]
    return contract_view(contract, ledger.values())


async def _page(
    store: Store, name: str, wanted: Filter, after: Position | None, limit: int, offset: int
) -> tuple[list[View], Position | None]:
    listing = LISTINGS[name]
    selection, rows = listing.selection(wanted), []
    past_the_table = after is not None and after.contract == _PAST_THE_TABLE
    if after and not (_is_offset(after.value) if past_the_table else selection.fits(after)):
        raise InvalidEventError("cursor: it is not a `next` of this list and sort", "cursor")
    if not past_the_table:
        rows = await selection.page(store.database, after, limit + 1, offset)
    views = await _views(store, listing, [row for _, row in rows[:limit]])
    positions = [position for position, _ in rows]
    if len(rows) <= limit and listing.shape is NoticeView:
        start = int(after.value or 0) if after and past_the_table else 0
        if offset and not rows:
            start = offset - (await selection.count_and_sums(store.database, ()))[0]
        rest = await coming_notices(store, wanted, store.today(), start, limit + 1 - len(rows))
        views += rest[: limit - len(views)]
        positions += [Position(start + n + 1, _PAST_THE_TABLE, "") for n in range(len(rest))]
    return views, positions[limit - 1] if len(positions) > limit else None


async def _views(store: Store, listing: Listing, rows: list[dict[str, Any]]) -> list[View]:
    if listing.shape is ContractView:
        return list(await contract_views(store, [row["contract"] for row in rows]))
    if listing.source is None:
        return [ParkedView(row["contract"], row["parked"]) for row in rows]
    try:
        if listing.shape is not NoticeView:
            return [listing.source.view(row) for row in rows]
        known = await contract_rows(store.database, [row["contract"] for row in rows])
        return [_term_notice(row, known[row["contract"]].supply_point) for row in rows]
    except (msgspec.DecodeError, KeyError, TypeError):
        raise LifecycleError(Sentence("refused.damaged_row")) from None


def _term_notice(row: dict[str, Any], supply_point: str | None) -> NoticeView:
    term = Term(*astuple(TERMS.view(row)), renewed=True)  # type: ignore[misc]
    return notices.term_notice(row["contract"], term, supply_point)


def _is_offset(value: object) -> bool:
    return isinstance(value, int) and 0 <= value < 2**62
