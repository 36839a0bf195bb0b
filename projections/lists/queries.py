"""Reading the projections. A list is a query of the database, which first catches up."""

from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import msgspec
from msgspec.structs import astuple, replace

from lifecycle.errors import LifecycleError, NotFoundError
from lifecycle.interface.views import ContractView, NoticeView, ParkedView, TotalsView, View
from lifecycle.journal.decisions import PARKED_KEY, Parked, Term
from lifecycle.journal.snapshot import History
from lifecycle.reference import Reference
from lifecycle.rules.editions import with_missing_details
from lifecycle.rules.pending import supply_if_waiting
from lifecycle.store.heads import Journal
from lifecycle.store.redis.partition import JOURNALS_AT_ONCE
from lifecycle.store.sql.history import copied_records
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.contracts.tables import TERMS, contract_rows
from projections.contracts.view import contract_view
from projections.follower.following import caught_up
from projections.lists.coming_notices import coming_notices, count_coming_notices
from projections.lists.listings import LISTINGS, NOT_VOID, Filter, Listing
from projections.months.closed import closed_months, read_close
from projections.months.totals import no_totals, stored_totals
from projections.paging import (
    MOST_SKIPPED,
    Paged,
    Start,
    every_item,
    page_of,
    position_and_offset,
    wrong_cursor,
)
from projections.queue.alerts import with_watched_alerts
from projections.reference import notices

_AT_ONCE = 1000
_LAST_CHARACTER = "\U0010ffff"


@dataclass(frozen=True)
class Tally:
    """The count and sums of a whole filtered list."""

    count: int
    sums: dict[str, int]


async def get_contract(store: Store, contract: str) -> ContractView:
    journal = await store.journal(contract)
    if not (journal.records or journal.head):
        raise NotFoundError(Sentence("refused.no_contract", contract=contract))
    view = await _contract_view(store, journal, await store.reference.current())
    return (await with_watched_alerts(store, [view]))[0]


async def search_contracts(store: Store, text: str, limit: int) -> list[ContractView]:
    """Contracts whose id, customer or supply point starts with `text`, in either case."""
    database, found = await caught_up(store), []
    start = text.encode().lower().decode()  # A to Z only, as both databases' lower() does
    for indexed in ("lower(contract)", "lower(customer)", "supply_point"):
        sql = f"SELECT contract FROM contracts WHERE {indexed} BETWEEN ? AND ? AND {NOT_VOID} "
        sql += f"ORDER BY {indexed}, contract LIMIT ?"
        found += [row[0] for row in await database.rows(sql, start, start + _LAST_CHARACTER, limit)]
    return await contract_views(store, list(dict.fromkeys(found))[:limit])


async def monthly_totals(store: Store, wanted: Filter) -> list[TotalsView]:
    """The totals by bill month and plan, in that order. A closed month's are also as closed."""
    stored = await stored_totals(await caught_up(store))
    totals = {(row.bill_month, row.plan): row for row in stored}
    for month, entry in (await closed_months(store)).items():
        _, close = read_close(entry)
        closed = {plan: figures.total for plan, figures in close.totals.plans.items()}
        for plan in {*closed, *(row.plan for row in stored if row.bill_month == month)}:
            today = totals.get((month, plan)) or no_totals(month, plan)
            fixed = closed.get(plan, 0)
            totals[month, plan] = replace(
                today, closed_total=fixed, adjustments_total=today.total - fixed
            )
    return [
        row
        for (month, plan), row in sorted(totals.items())
        if wanted.month in (None, month) and wanted.plan in (None, plan)
    ]


async def every(store: Store, name: str, wanted: Filter) -> AsyncIterator[View]:
    """Every view of a filtered list."""
    await caught_up(store)
    size = 2 * JOURNALS_AT_ONCE if LISTINGS[name].shape is ContractView else _AT_ONCE
    async for view in every_item(partial(_page, store, name, wanted, whole=True), size):
        yield view


async def page(store: Store, name: str, wanted: Filter, start: Start, limit: int) -> Paged[View]:
    """Up to `limit` views of a list, and where its next page starts."""
    await caught_up(store)
    return await _page(store, name, wanted, start, limit)


async def tally(store: Store, name: str, wanted: Filter) -> Tally:
    listing = LISTINGS[name]
    selection = listing.selection(wanted)
    rows, *sums = await selection.count_and_sums(await caught_up(store), listing.summed)
    if listing.shape is NoticeView:
        rows += await count_coming_notices(store, wanted, store.today())
    return Tally(rows, dict(zip(listing.summed, sums, strict=True)))


async def contract_views(store: Store, contracts: Sequence[str]) -> list[ContractView]:
    journals = await store.journals(contracts, with_gaps=True)
    reference = await store.reference.current()
    views = [await _contract_view(store, journals[contract], reference) for contract in contracts]
    return await with_watched_alerts(store, views)


async def _contract_view(store: Store, journal: Journal, reference: Reference) -> ContractView:
    """A contract's view, from its journal or, if that is damaged, from the database's copy."""
    contract = journal.contract
    if journal.lacking:
        ledger = History.of(
            [entry for part in journal.sound_parts for entry in part.entries]
        ).ledger
        ledger[PARKED_KEY] = Parked(str(Sentence("stored.copy.gap")))
        return contract_view(contract, ledger.values())
    if not journal.damage:
        history = History.of(journal.entries)
        events = list(history.events.values())
        ledger = with_missing_details(history.ledger, events, reference)
        return contract_view(contract, ledger.values(), supply_if_waiting(events, reference))
    copied = await copied_records(await caught_up(store), {contract: 0})
    ledger = History.of(Journal(contract, None, copied[contract] or journal.records).entries).ledger
    snapshot = journal.snapshot
    if snapshot and PARKED_KEY in snapshot.rows:
        ledger[PARKED_KEY] = snapshot.rows[PARKED_KEY]
    return contract_view(contract, ledger.values())


async def _page(
    store: Store, name: str, wanted: Filter, start: Start, limit: int, *, whole: bool = False
) -> Paged[View]:
    listing = LISTINGS[name]
    selection = listing.selection(wanted, whole=whole)
    after, offset = position_and_offset(start)
    if after and after.contract == "\n" and isinstance(after.value, int):
        # Release 0.2 counted from the end of the table, for the notices that are not in it.
        offset = await selection.count(store.database) + min(max(after.value, 0), MOST_SKIPPED)
        after = None
    if after and not selection.fits(after):
        raise wrong_cursor()
    rows, following = page_of(await selection.page(store.database, after, limit + 1, offset), limit)
    views = await _views(store, listing, rows)
    if following or listing.shape is not NoticeView:
        return Paged(views, following)
    in_table, room = await selection.count(store.database), limit - len(views)
    skipped = max(offset - in_table, 0)
    coming = await coming_notices(store, wanted, store.today(), skipped, room + 1)
    following = in_table + skipped + room if len(coming) > room else None
    return Paged([*views, *coming[:room]], following)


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
