"""One log of what people did, across contracts, prices, tariffs, codes and tokens."""

from datetime import datetime
from typing import Any

import msgspec

from lifecycle.dates import in_japan
from lifecycle.interface.views import View
from lifecycle.store.store import Store
from projections.audit import action_search
from projections.audit.action_search import LogFilter as LogFilter
from projections.audit.action_table import ActionRow
from projections.follower.following import caught_up
from projections.paging import Paged, Start, page_of, position_and_offset, wrong_cursor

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
    return (await log_page(store, wanted, offset, limit)).items


async def log_page(store: Store, wanted: LogFilter, start: Start, limit: int) -> Paged[LogEntry]:
    """A page of the log, newest first. What is done between two pages moves nothing."""
    after, offset = position_and_offset(start)
    if after and not (isinstance(after.value, int) and abs(after.value) < 2**63):
        raise wrong_cursor()
    database = await caught_up(store)
    rows = await action_search.find_actions(database, wanted, after, offset, limit + 1)
    return page_of([(position, log_entry(row)) for position, row in rows], limit)


async def count_log(store: Store, wanted: LogFilter) -> int:
    return await action_search.count_actions(await caught_up(store), wanted)


async def log_kinds(store: Store) -> list[str]:
    return await action_search.values_of(await caught_up(store), "kind")


async def log_people(store: Store) -> list[str]:
    return await action_search.values_of(await caught_up(store), "actor")


def log_entry(row: ActionRow) -> LogEntry:
    fact = msgspec.json.decode(row.details)
    for nested in ("details", "prices"):
        if isinstance(fact.get(nested), dict):
            fact |= fact.pop(nested)
    details = {name: v for name, v in fact.items() if name not in _SHOWN_BESIDE and v is not None}
    return LogEntry(
        at=in_japan(row.at),
        by=row.actor,
        kind=row.kind,
        contract=row.contract,
        subject=row.subject,
        reason=row.reason,
        id=row.id,
        details=details,
    )
