"""One log of what people did, across contracts, prices, tariffs, codes and tokens."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

import msgspec

from lifecycle.dates import in_japan
from lifecycle.interface.views import View
from lifecycle.store.sql.database import Database
from lifecycle.store.store import Store
from projections.audit.action_table import ActionRow
from projections.follower.following import caught_up
from projections.paging import Paged, Position, Start, page_of, position_and_offset, wrong_cursor

_SHOWN_BESIDE = ("type", "id", "action", "contract", "subject", "note", "source", "seal")
_ORDER = ("at", "COALESCE(contract, '')", "journal")  # no journal has two entries at one instant


class LogEntry(View, frozen=True):
    """One thing that a person did. `details` holds the rest of what the journal says."""

    at: datetime
    by: str
    kind: str
    contract: str | None
    subject: str | None
    reason: str | None
    id: str
    details: dict[str, Any]


@dataclass(frozen=True)
class LogFilter:
    """Which actions to find. `since` and `until` are instants, and both are included."""

    by: str | None = None
    kind: str | None = None
    contract: str | None = None
    since: int | None = None
    until: int | None = None


async def log_page(store: Store, wanted: LogFilter, start: Start, limit: int) -> Paged[LogEntry]:
    """A page of the log, newest first. What is done between two pages moves nothing."""
    after, offset = position_and_offset(start)
    if after and not (isinstance(after.value, int) and abs(after.value) < 2**63):
        raise wrong_cursor()
    database = await caught_up(store)
    rows = await find_actions(database, wanted, after, offset, limit + 1)
    return page_of([(position, log_entry(row)) for position, row in rows], limit)


async def log_kinds(store: Store) -> list[str]:
    return await _values_of(store, "kind")


async def log_people(store: Store) -> list[str]:
    return await _values_of(store, "actor")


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


async def find_actions(
    database: Database, wanted: LogFilter, after: Position | None, offset: int, limit: int
) -> list[tuple[Position, ActionRow]]:
    """Find a page of actions, newest first, each with its position."""
    asked = {
        "actor = ?": wanted.by,
        "kind = ?": wanted.kind,
        "contract = ?": wanted.contract,
        "at >= ?": wanted.since,
        "at <= ?": wanted.until,
    }
    given = {condition: value for condition, value in asked.items() if value is not None}
    where = " AND ".join(["TRUE", *given])
    params: list[object] = list(given.values())
    if after:
        where += f" AND at <= ? AND ({', '.join(_ORDER)}) < (?, ?, ?)"
        params += (after.value, *after)
    order = ", ".join(f"{term} DESC" for term in _ORDER)
    sql = f"SELECT * FROM actions WHERE {where} ORDER BY {order} LIMIT ? OFFSET ?"
    rows = map(ActionRow._make, await database.rows(sql, *params, limit, offset))
    return [(Position(row.at, row.contract or "", row.journal), row) for row in rows]


async def _values_of(store: Store, column: Literal["actor", "kind"]) -> list[str]:
    database = await caught_up(store)
    rows = await database.rows(f"SELECT DISTINCT {column} FROM actions ORDER BY {column}")
    return [value for (value,) in rows]
