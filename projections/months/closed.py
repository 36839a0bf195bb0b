"""Which bill months are closed. A close is an entry of the action journal, so it lasts."""

from datetime import datetime

import msgspec
from msgspec import Struct

from lifecycle.dates import in_japan
from lifecycle.interface.views import View
from lifecycle.journal.records import Action
from lifecycle.store.redis.logs import Logged
from lifecycle.store.store import Store
from projections.months.figures import MonthTable

CLOSE_MONTH = "close_month"


class Closed(View, frozen=True):
    """Who closed a month, when and why. `open_items` counts what was still open then."""

    by: str
    at: datetime
    reason: str | None
    open_items: dict[str, int]


class _Cuts(Struct):
    cuts: list[int]


class Close(Struct, frozen=True):
    """A close's `details`. The totals are those of the entries that its seal covers."""

    totals: MonthTable
    open_items: dict[str, int]
    seal: _Cuts


def read_close(entry: Logged[Action]) -> tuple[Closed, Close]:
    """What a close's journal entry says: who made it, and what it fixed."""
    close = msgspec.convert(entry.item.details, Close)
    return Closed(entry.actor, in_japan(entry.at), entry.item.note, close.open_items), close


async def closed_months(store: Store) -> dict[str, Logged[Action]]:
    """Each closed month, with the entry that closed it."""
    await store.actions.refresh()
    return {
        entry.item.subject: entry
        for entry in store.actions.entries
        if entry.item.action == CLOSE_MONTH and entry.item.subject
    }
