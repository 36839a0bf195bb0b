"""Renewal without a CRM: publishing the `renewal` events that are due."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from datetime import date
from typing import Any

import structlog

from handlers import clock
from handlers.streams.admission import admit
from handlers.streams.applying import apply_all
from handlers.streams.jobs import repeat
from lifecycle.dates import DAY, add_months
from lifecycle.errors import LifecycleError, RefusedError
from lifecycle.interface.events import Renewal
from lifecycle.reference import Reference
from lifecycle.rules.terms import term_end
from lifecycle.store.store import Store
from projections.contracts.tables import CONTRACTS
from projections.follower.following import caught_up
from projections.lists.selection import Selection

_AT_ONCE = 500
_CHECK_SECONDS = 30

log = structlog.get_logger()


async def renew(
    store: Store, through: date, actor: str, *, dry_run: bool = False
) -> AsyncIterator[Renewal]:
    """Publish the renewals due by `through`, and yield the new ones. A second run adds none."""
    if through > add_months(clock.today(), 12):
        raise RefusedError(f"{through} is over a year ahead, and each renewal can spend a code")
    if not dry_run:
        await apply_all(store)  # a move-out may be waiting in the streams
    async for due in _due(store, through):
        receipts = None if dry_run else await admit(store, due, actor)
        for number, renewal in enumerate(due):
            if receipts is None or receipts[number].status == "accepted":
                yield renewal
    if not dry_run:
        await apply_all(store)


async def renew_daily(store: Store, stop: asyncio.Event) -> None:
    """Publish the renewals that are due, at start and whenever the date in Japan changes."""
    done_for = None

    async def one_round() -> None:
        nonlocal done_for
        if (today := clock.today()) == done_for:
            return
        try:
            count = sum([1 async for _ in renew(store, today, "renewer")])
        except LifecycleError as error:
            log.error("renewals will be retried", error=str(error))
        else:
            log.info("renewals published", through=str(today), count=count)
            done_for = today

    await repeat(one_round, stop, every=_CHECK_SECONDS, first_after=0)


async def _due(store: Store, through: date) -> AsyncIterator[list[Renewal]]:
    database, reference = await caught_up(store), await store.reference.current()
    selection, after = Selection(CONTRACTS, "renews_on", always_set=True), None
    selection.where_between("renews_on", None, through.isoformat())
    while rows := await selection.page(database, after, _AT_ONCE):
        after = rows[-1][0]
        yield [
            Renewal(id=f"auto-renewal-{day}", contract=row["contract"], date=day)
            for _, row in rows
            for day in _term_starts(row, reference, through)
        ]


def _term_starts(row: dict[str, Any], reference: Reference, through: date) -> Iterator[date]:
    day, plan = date.fromisoformat(row["renews_on"]), row["plan"]
    while day <= through and (rule := reference.rules(plan, day).term):
        if reference.terms_have_ended(plan, day):
            return
        yield day
        if row["status"] != "active":
            return  # of a contract with an end date, only the next term is known to be supplied
        day = term_end(rule, day) + DAY
