"""What was lately decided about some contracts."""

from typing import Any, NamedTuple

from lifecycle.store.sql.database import Database


class Revision(NamedTuple):
    contract: str
    bill: str
    at: int
    caused_by: str
    bill_month: str
    action: str
    difference: int
    total: int | None
    usage: int | None
    held_for: str | None  # JSON; of the bill as it now stands


async def revisions_since(database: Database, contracts: list[str], instant: int) -> list[Revision]:
    """List the decisions on these contracts' bills after `instant`, in each one's own order."""
    rows = await database.rows(
        "SELECT r.contract, r.bill, r.at, r.caused_by, r.bill_month, r.action, r.difference, "
        "r.total, r.usage, CASE WHEN r.action = 'held' THEN "
        "(SELECT b.held_for FROM bills b WHERE b.contract = r.contract AND b.id = r.bill) END "
        "FROM bill_revisions r WHERE r.contract IN ? AND r.at > ? "
        "ORDER BY r.contract, r.entry, r.position",
        contracts,
        instant,
    )
    return list(map(Revision._make, rows))


async def problems_of(database: Database, contracts: list[str]) -> list[Any]:
    return await database.rows(
        'SELECT contract, event, "date", code, message FROM problems WHERE contract IN ? '
        'ORDER BY contract, "date"',
        contracts,
    )
