"""Which bill months are closed. A close is an entry of the action journal, so it lasts."""

from datetime import datetime

import msgspec
from msgspec import UNSET, Struct, UnsetType

from lifecycle.dates import in_japan
from lifecycle.interface.views import View
from lifecycle.journal.records import Action
from lifecycle.store.redis.logs import Logged
from lifecycle.store.store import Store
from projections.months.figures import MonthTable

CLOSE_MONTH = "close_month"


class Closed(View, frozen=True):
    """Who closed a month, when and why. `open_items` counts what was still open then.

    `unsealed` names the contracts that the seal left out, since their history had a gap.
    """

    by: str
    at: datetime
    reason: str | None
    open_items: dict[str, int]
    unsealed: list[str] | UnsetType = UNSET


class _Sealed(Struct):
    cuts: list[int]
    left_out: list[str] = []


class Close(Struct, frozen=True):
    """What a close fixed: the totals of the entries that its seal covers, and what was open."""

    totals: MonthTable
    open_items: dict[str, int]
    seal: _Sealed


def read_close(entry: Logged[Action]) -> tuple[Closed, Close]:
    """What a close's journal entry says: who made it, and what it fixed."""
    close = msgspec.convert(entry.item.details, Close)
    closed = Closed(
        by=entry.actor,
        at=in_japan(entry.at),
        reason=entry.item.note,
        open_items=close.open_items,
        unsealed=close.seal.left_out or UNSET,
    )
    return closed, close


async def closed_months(store: Store) -> dict[str, Logged[Action]]:
    """Each closed month, with the entry that closed it."""
    await store.actions.refresh()
    return {
        entry.item.subject: entry
        for entry in store.actions.entries
        if entry.item.action == CLOSE_MONTH and entry.item.subject
    }
