"""What was lately decided about some contracts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from lifecycle.store.sql.database import Database


class Revision(NamedTuple):
    contract: str
    bill: str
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


def cut_of(cuts: Sequence[int]) -> str:
    """SQL for the clock, of one for each partition, that goes with the revision `this`."""
    cases = " ".join(f"WHEN {n} THEN {int(cut)}" for n, cut in enumerate(cuts))
    return f"CASE this.bucket % {len(cuts)} {cases} END"


async def sum_plain_bills(
    database: Database, contracts: list[str], since: Sequence[int], below: int
) -> tuple[list[PlainBills], list[str]]:
    """Sum the contracts whose only decision since these clocks issued a bill of under `below` yen.

    Also lists the other contracts that have a decision.
    """
    rows = await database.rows(
        "SELECT CASE WHEN decisions = 1 AND plain = 1 THEN NULL ELSE contract END, "
        "bill_month, COUNT(*), SUM(yen) FROM ("
        "SELECT contract, MAX(bill_month) AS bill_month, MAX(difference) AS yen, "
        "COUNT(*) AS decisions, MAX(CASE WHEN action = 'issued' AND difference = total "
        "AND total > 0 AND total < ? AND usage > 0 THEN 1 END) AS plain FROM bill_revisions this "
        f"WHERE contract IN ? AND at > {cut_of(since)} GROUP BY contract) each_one GROUP BY 1, 2",
        below,
        contracts,
    )
    sums = [PlainBills(month, bills, int(yen)) for other, month, bills, yen in rows if not other]
    return sums, [other for other, *_ in rows if other]


async def revisions_since(
    database: Database, contracts: list[str], since: Sequence[int]
) -> list[Revision]:
    """List the decisions on these contracts' bills since these clocks, in each one's own order."""
    rows = await database.rows(
        "SELECT contract, bill, caused_by, bill_month, action, difference, total, usage, "
        "CASE WHEN action = 'held' THEN (SELECT b.held_for FROM bills b "
        "WHERE b.contract = this.contract AND b.id = this.bill) END "
        f"FROM bill_revisions this WHERE contract IN ? AND at > {cut_of(since)} "
        "ORDER BY contract, entry, position",
        contracts,
    )
    return list(map(Revision._make, rows))


async def problems_of(database: Database, contracts: list[str]) -> list[Any]:
    return await database.rows(
        'SELECT contract, event, "date", code, message FROM problems WHERE contract IN ? '
        'ORDER BY contract, "date"',
        contracts,
    )
