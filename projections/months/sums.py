"""A bill month's sums as they stood at any time, and the revisions that have moved them since.

A time is a list of `cuts`, as in a seal: bucket n counts up to cuts[n % len(cuts)]. Partitions
commit on clocks of their own, so no single instant could tell before from after.
"""

from collections.abc import Sequence

from lifecycle.store.sql.database import Database, Query
from lifecycle.store.sql.dialects import Values
from projections.contracts.revisions import cut_of
from projections.months.figures import Figures, MonthTable
from projections.months.totals import IS_CORRECTION

Cuts = Sequence[int]

_FOR_EVER = [2**62]
_SAME_BILL = "other.contract = this.contract AND other.bill = this.bill"
_IS_EARLIER = "(other.entry, other.position) < (this.entry, this.position)"
_IS_LATER = "(other.entry, other.position) > (this.entry, this.position)"
_IS_CHARGED = "action IN ('issued', 'corrected') AND NOT historical AND bill_month = ?"

# These two give a plan and then the fields of Figures. A contract counts once, under the plan
# of its last bill in the month.
_SUMS_OF_REVISIONS = """
    SELECT plan, SUM(CASE WHEN from_last = 1 THEN 1 ELSE 0 END), COUNT(*), SUM(usage),
    SUM(gas_charge), SUM(service_fees), SUM(clawback), SUM(termination_fee), SUM(total),
    SUM(tax_included), SUM(CASE WHEN subsidy_sen > 0 THEN usage ELSE 0 END),
    SUM(subsidy_sen * usage), SUM(credit)"""
_COUNTERS = """
    SELECT plan, bills, bills, usage, gas_charge, service_fees, clawback, termination_fee, total,
    tax_included, subsidised_usage, subsidy_sen, credit FROM monthly_totals WHERE bill_month = ?"""
# The counters know only bills. Few contracts have two in a month, and an index alone finds them.
_BILLS_BEFORE_THE_LAST = """
    SELECT plan, COUNT(*) FROM bills this WHERE bill_month = ? AND contract IN (
        SELECT contract FROM bills WHERE bill_month = ? GROUP BY contract HAVING COUNT(*) > 1
    ) AND status = 'issued' AND NOT historical AND EXISTS (
        SELECT 1 FROM bills other WHERE other.contract = this.contract AND other.id > this.id
        AND other.bill_month = this.bill_month AND other.status = 'issued' AND NOT other.historical
    ) GROUP BY plan"""


async def table_at(database: Database, month: str, cuts: Cuts) -> MonthTable:
    """The month's figures at a time: today's counters, less all that has changed since."""
    queries = [
        _COUNTERS,
        _BILLS_BEFORE_THE_LAST,
        _sums_of_changed(since=cuts, at=_FOR_EVER),
        _sums_of_changed(since=cuts, at=cuts),
    ]
    counters, repeats, now, then = await database.at_one_instant(
        [_for_month(sql, month) for sql in queries]
    )
    counted_twice = MonthTable.of({plan: Figures(contracts=count) for plan, count in repeats})
    change = MonthTable.of_sums(now).minus(MonthTable.of_sums(then))
    return MonthTable.of_sums(counters).minus(counted_twice).minus(change)


async def change_between(database: Database, month: str, start: Cuts, end: Cuts) -> MonthTable:
    """How the month's figures moved from one time to a later one."""
    before, after = await database.at_one_instant(
        [_for_month(_sums_of_changed(since=start, at=cuts), month) for cuts in (start, end)]
    )
    return MonthTable.of_sums(after).minus(MonthTable.of_sums(before))


async def days_changed(database: Database, month: str, since: Cuts) -> list[str]:
    """The days on which the month's bills were decided again."""
    sql = f"SELECT DISTINCT recorded_on FROM ({_revisions_since(since)}) changes"
    return [day for (day,) in await _rows(database, sql, month)]


async def months_changed(database: Database, months: list[str], first: int, last: int) -> set[str]:
    """Those of `months` that may have changed between these instants."""
    between = f"this.at BETWEEN {int(first)} AND {int(last)}"
    sql = f"""
        SELECT bill_month FROM bill_revisions this WHERE bill_month IN ? AND {between}
        UNION SELECT other.bill_month
        FROM (SELECT * FROM bill_revisions this WHERE {IS_CORRECTION} AND {between}) this
        JOIN bill_revisions other ON {_SAME_BILL} WHERE other.bill_month <> this.bill_month"""
    return {month for (month,) in await database.rows(sql, months)}.intersection(months)


async def changes_since(
    database: Database, month: str, since: Cuts, offset: int, limit: int
) -> list[Values]:
    """Each decision that moved the month's money, with the yen before and after, oldest first."""
    yen = f"CASE WHEN {_IS_CHARGED} THEN total END"
    yen_before = f"""
        SELECT {yen} FROM bill_revisions other WHERE {_SAME_BILL} AND {_IS_EARLIER}
        ORDER BY entry DESC, position DESC LIMIT 1"""
    sql = f"""
        SELECT at, contract, bill, action, plan, actor, caused_by, old, new FROM (
            SELECT this.*, ({yen_before}) AS old, {yen} AS new FROM ({_revisions_since(since)}) this
        ) changes WHERE old IS NOT NULL OR new IS NOT NULL
        ORDER BY at, contract, position LIMIT {int(limit)} OFFSET {int(offset)}"""
    return await _rows(database, sql, month)


def _for_month(sql: str, month: str) -> Query:
    """Bind the month to a query. In this module, every `?` stands for it."""
    return sql, [month] * sql.count("?")


async def _rows(database: Database, sql: str, month: str) -> list[Values]:
    _, params = _for_month(sql, month)
    return await database.rows(sql, *params)


def _revisions_since(cuts: Cuts) -> str:
    """A query for the later revisions in the month, and those that took a bill out of it."""
    is_later = f"this.at > {int(min(cuts))} AND this.at > {cut_of(cuts)}"
    # The month is joined with '', or SQLite reads all of it again for each correction.
    return f"""
        SELECT * FROM bill_revisions this WHERE bill_month = ? AND {is_later}
        UNION ALL SELECT * FROM bill_revisions this
        WHERE {IS_CORRECTION} AND {is_later} AND bill_month <> ? AND EXISTS (
            SELECT 1 FROM bill_revisions other
            WHERE {_SAME_BILL} AND other.bill_month || '' = ? AND {_IS_EARLIER}
        )"""


def _sums_of_changed(*, since: Cuts, at: Cuts) -> str:
    """A query for the sums at one time of only the contracts that have changed since another."""
    # The month is joined with '' so that the few contracts are looked up, and not the month.
    return f"""{_SUMS_OF_REVISIONS} FROM (
        SELECT *, ROW_NUMBER() OVER (PARTITION BY contract ORDER BY bill DESC) AS from_last
        FROM bill_revisions this
        WHERE contract IN (SELECT contract FROM ({_revisions_since(since)}) changes)
        AND action IN ('issued', 'corrected') AND NOT historical AND bill_month || '' = ?
        AND this.at <= {cut_of(at)} AND NOT EXISTS (
            SELECT 1 FROM bill_revisions other
            WHERE {_SAME_BILL} AND {_IS_LATER} AND other.at <= {cut_of(at)}
        )
    ) standing GROUP BY plan"""
