"""A bill month's sums as they stood at any time, from the revisions of its bills.

A time is a list of `cuts`, as in a seal: bucket n counts up to cuts[n % len(cuts)]. Partitions
commit on clocks of their own, so no single instant could tell before from after.
"""

from collections.abc import Sequence

from lifecycle.store.sql.database import Database
from lifecycle.store.sql.dialects import Values
from projections.months.totals import IS_CORRECTION

Cuts = Sequence[int]

_SAME_BILL = "other.contract = this.contract AND other.bill = this.bill"
_SUMS = (
    "SUM(CASE WHEN from_last = 1 THEN 1 ELSE 0 END), COUNT(*), SUM(usage), SUM(gas_charge), "
    "SUM(service_fees), SUM(clawback), SUM(termination_fee), SUM(total), SUM(tax_included), "
    "SUM(CASE WHEN subsidy_sen > 0 THEN usage ELSE 0 END), SUM(subsidy_sen * usage)"
)


def _cut(cuts: Cuts) -> str:
    cases = " ".join(f"WHEN {n} THEN {int(cut)}" for n, cut in enumerate(cuts))
    return f"CASE this.bucket % {len(cuts)} {cases} END"


def _revisions_since(cuts: Cuts) -> str:
    """Those in the month, and those that took a bill out of it. Takes the month three times."""
    since = f"this.at > {int(min(cuts))} AND this.at > {_cut(cuts)}"
    was_in_it = f"SELECT 1 FROM bill_revisions other WHERE {_SAME_BILL}"
    # Joined with '', or SQLite reads the whole month again for each correction.
    was_in_it += " AND other.bill_month || '' = ?"
    was_in_it += " AND (other.entry, other.position) < (this.entry, this.position)"
    return (
        f"SELECT * FROM bill_revisions this WHERE bill_month = ? AND {since} UNION ALL "
        f"SELECT * FROM bill_revisions this WHERE {IS_CORRECTION} AND {since} "
        f"AND bill_month <> ? AND EXISTS ({was_in_it})"
    )


async def sums_at(
    database: Database, month: str, cuts: Cuts, changed_since: Cuts | None = None
) -> list[Values]:
    """Each plan and its sums. A contract counts once, under the plan of its last bill."""
    replaced = (
        f"SELECT 1 FROM bill_revisions other WHERE {_SAME_BILL} AND other.at <= {_cut(cuts)} "
        "AND (other.entry, other.position) > (this.entry, this.position)"
    )
    standing = (
        "SELECT *, ROW_NUMBER() OVER (PARTITION BY contract ORDER BY bill DESC) AS from_last "
        "FROM bill_revisions this WHERE bill_month = ? AND action IN ('issued', 'corrected') "
        f"AND NOT historical AND this.at <= {_cut(cuts)} AND NOT EXISTS ({replaced})"
    )
    if changed_since:
        standing += f" AND contract IN (SELECT contract FROM ({_revisions_since(changed_since)}) r)"
    sql = f"SELECT plan, {_SUMS} FROM ({standing}) standing GROUP BY plan ORDER BY plan"
    return await database.rows(sql, *[month] * (4 if changed_since else 1))


async def days_changed(database: Database, month: str, since: Cuts) -> list[str]:
    sql = f"SELECT DISTINCT recorded_on FROM ({_revisions_since(since)}) r"
    return [day for (day,) in await database.rows(sql, month, month, month)]


async def months_changed(database: Database, months: list[str], first: int, last: int) -> set[str]:
    """Those of `months` that may have changed between these instants."""
    between = f"this.at BETWEEN {int(first)} AND {int(last)}"
    sql = (
        f"SELECT bill_month FROM bill_revisions this WHERE bill_month IN ? AND {between} UNION "
        f"SELECT other.bill_month FROM (SELECT * FROM bill_revisions this WHERE {IS_CORRECTION} "
        f"AND {between}) this JOIN bill_revisions other ON {_SAME_BILL} "
        "WHERE other.bill_month <> this.bill_month"
    )
    return {month for (month,) in await database.rows(sql, months)}.intersection(months)


async def changes_since(
    database: Database, month: str, since: Cuts, offset: int, limit: int
) -> list[Values]:
    """Each decision that moved the month's money, with the yen that it moved, oldest first."""
    counted = "action IN ('issued', 'corrected') AND NOT historical AND bill_month = ?"
    before = (
        f"SELECT CASE WHEN {counted} THEN total END FROM bill_revisions other WHERE {_SAME_BILL} "
        "AND (other.entry, other.position) < (this.entry, this.position) "
        "ORDER BY entry DESC, position DESC LIMIT 1"
    )
    changes = (
        f"SELECT this.*, ({before}) AS old, CASE WHEN {counted} THEN total END AS new "
        f"FROM ({_revisions_since(since)}) this"
    )
    sql = (
        "SELECT at, contract, bill, action, plan, actor, caused_by, old, new "
        f"FROM ({changes}) c WHERE old IS NOT NULL OR new IS NOT NULL "
        "ORDER BY at, contract, position LIMIT ? OFFSET ?"
    )
    return await database.rows(sql, *[month] * 5, limit, offset)
