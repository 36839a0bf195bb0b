"""What was lately decided about some contracts."""

from collections.abc import Sequence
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


class PlainBills(NamedTuple):
    """Bills of one month that were simply issued, each for some gas and to another contract."""

    bill_month: str
    bills: int
    yen: int


async def sum_plain_bills(
    database: Database, contracts: list[str], since: Sequence[int], below: int
) -> tuple[list[PlainBills], list[str]]:
    """Sum the contracts whose only decision since these clocks issued a bill of under `below` yen.

    Also lists the other contracts that may have a decision.
    """
    rows = await database.rows(
        "SELECT CASE WHEN decisions = 1 AND plain = 1 THEN NULL ELSE contract END, "
        "bill_month, COUNT(*), SUM(yen) FROM ("
        "SELECT contract, MAX(bill_month) AS bill_month, MAX(difference) AS yen, "
        "COUNT(*) AS decisions, MAX(CASE WHEN action = 'issued' AND difference = total "
        "AND total > 0 AND total < ? AND usage > 0 AND at > ? THEN 1 END) AS plain "
        "FROM bill_revisions WHERE contract IN ? AND at > ? GROUP BY contract) each_one "
        "GROUP BY 1, 2",
        below,
        max(since),
        contracts,
        min(since),
    )
    sums = [PlainBills(month, bills, int(yen)) for other, month, bills, yen in rows if not other]
    return sums, [other for other, *_ in rows if other]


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
