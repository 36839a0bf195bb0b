"""One log of what people did, across contracts, prices, tariffs, codes and tokens."""

from datetime import datetime
from typing import Any

import msgspec

from lifecycle.dates import in_japan
from lifecycle.errors import InvalidEventError
from lifecycle.interface.views import View
from lifecycle.store.sql.dialects import Values
from lifecycle.store.store import Store
from projections.audit import action_search
from projections.audit.action_search import LogFilter as LogFilter
from projections.follower.following import caught_up
from projections.lists.selection import Position

_SHOWN_BESIDE = ("type", "id", "action", "contract", "subject", "note", "source", "seal")


class LogEntry(View, frozen=True):
    """`details` holds the rest of what the journal says."""

    at: datetime
    by: str
    kind: str
    contract: str | None
    subject: str | None
    reason: str | None
    id: str
    details: dict[str, Any]


async def read_log(store: Store, wanted: LogFilter, offset: int, limit: int) -> list[LogEntry]:
    """Newest first."""
    rows = await action_search.find_actions(await caught_up(store), wanted, None, offset, limit)
    return [_entry(row) for _, row in rows]


async def log_page(
    store: Store, wanted: LogFilter, after: Position | None, limit: int
) -> tuple[list[LogEntry], Position | None]:
    """The same, by position: what is done between two pages moves nothing."""
    if after and not (isinstance(after.value, int) and abs(after.value) < 2**63):
        raise InvalidEventError("cursor: it is not a `next` of this list and sort", "cursor")
    rows = await action_search.find_actions(await caught_up(store), wanted, after, 0, limit + 1)
    last = rows[limit - 1][0] if len(rows) > limit else None
    return [_entry(row) for _, row in rows[:limit]], last


async def count_log(store: Store, wanted: LogFilter) -> int:
    return await action_search.count_actions(await caught_up(store), wanted)


async def log_kinds(store: Store) -> list[str]:
    return await action_search.values_of(await caught_up(store), "kind")


async def log_people(store: Store) -> list[str]:
    return await action_search.values_of(await caught_up(store), "actor")


def _entry(row: Values) -> LogEntry:
    at, by, kind, contract, subject, reason, fact_id, stored = row
    fact = msgspec.json.decode(stored)
    for nested in ("details", "prices"):
        if isinstance(fact.get(nested), dict):
            fact |= fact.pop(nested)
    details = {name: v for name, v in fact.items() if name not in _SHOWN_BESIDE and v is not None}
    return LogEntry(in_japan(at), by, kind, contract, subject, reason, fact_id, details)
