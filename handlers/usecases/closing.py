"""Closing a bill month: its totals are fixed and sealed. Billing goes on, as adjustments."""

from datetime import datetime
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from handlers import clock
from handlers.streams.applying import apply_all
from handlers.usecases.queue.corrections import Signature
from lifecycle.dates import in_japan, month_of
from lifecycle.errors import NotFoundError, RefusedError
from lifecycle.journal.records import Action
from lifecycle.store.store import Store
from projections.audit.sealing import Seal, log_digest, make_seal
from projections.follower.following import caught_up
from projections.months.closed import CLOSE_MONTH, Closed, closed_months, read_close
from projections.months.figures import MonthTable
from projections.months.status import month_status
from projections.months.sums import table_at


class Closing(Struct, frozen=True):
    """`already`: it was closed before, and this changed nothing."""

    month: str
    already: bool
    closed: Closed
    open_items: dict[str, int]
    totals: MonthTable
    seal: Seal


async def close_month(store: Store, month: str, signature: Signature) -> Closing:
    """What is still open does not stop it. It cannot be undone."""
    sealed_at = in_japan(clock.now())
    if month not in await closed_months(store):
        details = await _details(store, month, sealed_at)
        # The id is the month's, so of two who close at once only the first is recorded.
        action = Action(f"{CLOSE_MONTH}-{month}", CLOSE_MONTH, None, month, signature.why, details)
        await store.actions.record(action, signature.who, clock.now())
    closed, close = read_close((await closed_months(store))[month])
    seal = await seal_of(store, month)
    return Closing(month, seal.sealed_at != sealed_at, closed, close.open_items, close.totals, seal)


async def seal_of(store: Store, month: str) -> Seal:
    """The seal made by the close, carried on over the close itself and so over its totals."""
    entry, log = (await closed_months(store)).get(month), store.actions
    if entry is None:
        raise NotFoundError(f"{month} is not closed")
    seal = msgspec.convert((entry.item.details or {})["seal"], Seal, str_keys=True)
    through_the_close = log_digest(log.records[: log.entries.index(entry) + 1])
    return replace(seal, logs=seal.logs | {log.name: through_the_close})


async def _details(store: Store, month: str, sealed_at: datetime) -> dict[str, Any]:
    if month > month_of(clock.today()):
        raise RefusedError(f"{month} has not begun, so it cannot be closed")
    await apply_all(store)
    status = await month_status(store, month, clock.today())
    if not (status.this_month.plans or status.held_bills):
        raise RefusedError(f"{month} has no bills, so there is nothing to close")
    seal = await make_seal(store, sealed_at)
    await caught_up(store)
    totals = await table_at(store.database, month, seal.cuts)
    fixed = {"totals": totals, "open_items": status.open_items, "seal": seal}
    details: dict[str, Any] = msgspec.to_builtins(fixed, str_keys=True)
    return details
