"""Open alerts: those of the rules, and those that need the clock or another contract.

The latter are in no journal. They are a query, so they close by themselves when their cause goes.
"""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import partial

import msgspec

from lifecycle.alerts import alert_message
from lifecycle.errors import DatabaseUnavailableError
from lifecycle.interface.views import AlertView, ContractView
from lifecycle.store.store import Store
from projections.follower.following import caught_up
from projections.paging import Paged, Position, Start, every_item, page_of, position_and_offset
from projections.queue.items import QueueFilter, kinds_of
from projections.queue.query import Search, Waiting, waiting_rows

_AT_ONCE = 20_000
_CATCH_UP_SECONDS = 2


async def search_for(store: Store, wanted: QueueFilter, today: date) -> Search:
    """Turn a filter into a search, with each plan's limits. A mistyped filter is refused."""
    reference = await store.reference.current()
    overdue_limits, ended = defaultdict(list), {}
    for plan in reference.tariffs:
        tariff = reference.rules(plan, today)
        holds = tariff.holds
        days = holds.overdue_after_announced_days, holds.overdue_after_read_days
        overdue_limits[days].append(plan)
        if tariff.ending and tariff.ending.ended_from and reference.has_ended(plan, today):
            ended[plan] = tariff.ending.ended_from
    return Search(
        today=today,
        overdue_limits=overdue_limits,
        ended_plans=ended,
        kinds=kinds_of(wanted, reference.tariffs),
        cause=wanted.cause,
        month=wanted.month,
        plan=wanted.plan,
        contracts=None if wanted.contract is None else [wanted.contract],
    )


def message_of(row: Waiting) -> str | None:
    """The message that the row has, or else that of its watched alert."""
    if row.message is not None or row.kind != "alert":
        return row.message
    since, other = date.fromisoformat(row.since), row.other_contract
    return str(alert_message(row.cause, since, row.found, row.expected, other_contract=other))


def _view(row: Waiting) -> AlertView:
    return AlertView(
        contract=row.contract,
        key=row.subject,
        code=row.cause,
        message=message_of(row) or "",
        date=date.fromisoformat(row.since),
        bill=row.bill,
        event=row.event,
        found=row.found,
        expected=row.expected,
        other_contract=row.other_contract,
    )


async def alert_page(
    store: Store, wanted: QueueFilter, today: date, start: Start, limit: int
) -> Paged[AlertView]:
    """A page of the open alerts, by contract and key."""
    search = await search_for(store, msgspec.structs.replace(wanted, kind="alert"), today)
    after, offset = position_and_offset(start)
    database = await caught_up(store)
    rows = await waiting_rows(database, search, after=after, offset=offset, limit=limit + 1)
    return page_of([(Position(None, row.contract, row.subject), _view(row)) for row in rows], limit)


def every_alert(store: Store, wanted: QueueFilter, today: date) -> AsyncIterator[AlertView]:
    return every_item(partial(alert_page, store, wanted, today), _AT_ONCE)


async def open_alerts(
    store: Store, contracts: Sequence[str], today: date
) -> dict[str, list[AlertView]]:
    """The open alerts of each of these contracts that has any."""
    await caught_up(store)
    return await _by_contract(store, list(contracts), today, watched_only=False)


async def watched_alerts(store: Store, today: date) -> list[AlertView]:
    """All the open alerts that no journal holds."""
    await caught_up(store)
    found = await _by_contract(store, None, today, watched_only=True)
    return [alert for alerts in found.values() for alert in alerts]


async def with_watched_alerts(store: Store, views: list[ContractView]) -> list[ContractView]:
    """Add the alerts that no journal holds to these views.

    If the database is down or far behind, the views go out without them.
    """
    try:
        with suppress(TimeoutError):
            async with asyncio.timeout(_CATCH_UP_SECONDS):
                await caught_up(store)
        contracts = [view.contract for view in views]
        found = await _by_contract(store, contracts, store.today(), watched_only=True)
    except DatabaseUnavailableError:
        return views
    return [
        msgspec.structs.replace(view, alerts=[*view.alerts, *found.get(view.contract, ())])
        for view in views
    ]


async def _by_contract(
    store: Store, contracts: list[str] | None, today: date, *, watched_only: bool
) -> dict[str, list[AlertView]]:
    search = await search_for(store, QueueFilter("alert"), today)
    search = replace(search, contracts=contracts, watched_only=watched_only)
    found = defaultdict(list)
    for row in await waiting_rows(store.database, search):
        found[row.contract].append(_view(row))
    return dict(found)
