"""Searching what people did."""

from dataclasses import dataclass
from typing import Literal

from lifecycle.store.sql.database import Database
from projections.audit.action_table import ActionRow
from projections.paging import Position

_ORDER = ("at", "COALESCE(contract, '')", "journal")  # no journal has two entries at one instant


@dataclass(frozen=True)
class LogFilter:
    """Which actions to find. `since` and `until` are instants, and both are included."""

    by: str | None = None
    kind: str | None = None
    contract: str | None = None
    since: int | None = None
    until: int | None = None


def _where(wanted: LogFilter) -> tuple[str, list[object]]:
    asked = {
        "actor = ?": wanted.by,
        "kind = ?": wanted.kind,
        "contract = ?": wanted.contract,
        "at >= ?": wanted.since,
        "at <= ?": wanted.until,
    }
    given = {condition: value for condition, value in asked.items() if value is not None}
    return " AND ".join(["TRUE", *given]), list(given.values())


async def find_actions(
    database: Database, wanted: LogFilter, after: Position | None, offset: int, limit: int
) -> list[tuple[Position, ActionRow]]:
    """Find a page of actions, newest first, each with its position."""
    where, params = _where(wanted)
    if after:
        where += f" AND at <= ? AND ({', '.join(_ORDER)}) < (?, ?, ?)"
        params += (after.value, *after)
    order = ", ".join(f"{term} DESC" for term in _ORDER)
    sql = f"SELECT * FROM actions WHERE {where} ORDER BY {order} LIMIT ? OFFSET ?"
    rows = map(ActionRow._make, await database.rows(sql, *params, limit, offset))
    return [(Position(row.at, row.contract or "", row.journal), row) for row in rows]


async def count_actions(database: Database, wanted: LogFilter) -> int:
    where, params = _where(wanted)
    ((count,),) = await database.rows(f"SELECT COUNT(*) FROM actions WHERE {where}", *params)
    return int(count)


async def values_of(database: Database, column: Literal["actor", "kind"]) -> list[str]:
    rows = await database.rows(f"SELECT DISTINCT {column} FROM actions ORDER BY {column}")
    return [value for (value,) in rows]
