"""Which meters have been read for a bill month, and which are still to be."""

import datetime as dt
from collections.abc import AsyncIterator

from lifecycle.dates import add_months, shift_month
from lifecycle.interface.views import View
from lifecycle.store.sql.database import Database
from lifecycle.store.store import Store
from projections.contracts.tables import IS_NO_READ
from projections.follower.following import caught_up

_AT_ONCE = 20_000
# All the contracts with a bill, less the few whose only bills show no read: two indexes answer it.
_READ = f"""
    SELECT (SELECT COUNT(DISTINCT contract) FROM bills WHERE bill_month = ?) - (
        SELECT COUNT(DISTINCT contract) FROM bills this WHERE bill_month = ? AND ({IS_NO_READ})
        AND NOT EXISTS (
            SELECT 1 FROM bills other WHERE other.contract = this.contract
            AND other.bill_month = this.bill_month AND NOT ({IS_NO_READ})
        )
    )"""
# Naming each month lets an index find a contract's bill, however long its history.
_MONTHS_FROM = """
    WITH RECURSIVE later(month) AS (
        SELECT MIN(bill_month) FROM bills WHERE bill_month >= ?
        UNION ALL SELECT (SELECT MIN(bill_month) FROM bills WHERE bill_month > later.month)
        FROM later WHERE later.month IS NOT NULL
    ) SELECT later.month FROM later WHERE later.month IS NOT NULL"""
# Each alternative has an index of its own. The cast keeps SQLite off that of `first_day`.
_UNREAD = f"""
    FROM contracts WHERE CAST(first_day AS TEXT) < ? AND (
        (last_day IS NULL AND next_read_on < ?)
        OR (last_day IS NULL AND next_read_on IS NULL AND last_read_on < ?)
        OR (last_day >= ? AND (next_read_on < ? OR (next_read_on IS NULL AND last_read_on < ?)))
    ) AND NOT EXISTS (
        SELECT 1 FROM bills WHERE bills.contract = contracts.contract
        AND bill_month IN ({_MONTHS_FROM}) AND days > 0 AND usage IS NOT NULL
    )"""


class MissingRead(View, frozen=True):
    contract: str
    plan: str
    customer: str | None
    last_read_on: dt.date
    reading: int | None
    expected_on: dt.date
    supply_point: str | None = None


def _unread_params(month: str) -> list[str]:
    this_month, next_month = f"{month}-01", f"{shift_month(month, 1)}-01"
    is_due = [next_month, this_month]
    return [next_month, *is_due, next_month, *is_due, month]


async def count_reads(database: Database, month: str) -> tuple[int, int]:
    """How many contracts are read for the month, and how many due by its end are not."""
    sql = f"SELECT ({_READ}), (SELECT COUNT(*) {_UNREAD})"
    ((received, missing),) = await database.rows(sql, month, month, *_unread_params(month))
    return received, missing


async def missing_reads(
    store: Store, month: str, offset: int = 0, limit: int = 2**62
) -> list[MissingRead]:
    """The contracts that are due to be read and are not, longest unread first.

    A read is expected on its announced day, or else a month after the last.
    """
    sql = f"""
        SELECT contract, plan, customer, supply_point, reading, last_read_on, next_read_on
        {_UNREAD} ORDER BY last_read_on, contract LIMIT ? OFFSET ?"""
    database, missing = await caught_up(store), []
    rows = await database.rows(sql, *_unread_params(month), limit, offset)
    for contract, plan, customer, supply_point, reading, read_on, announced in rows:
        last = dt.date.fromisoformat(read_on)
        expected = dt.date.fromisoformat(announced) if announced else add_months(last, 1)
        missing.append(MissingRead(contract, plan, customer, last, reading, expected, supply_point))
    return missing


async def issued_bills(database: Database, month: str) -> AsyncIterator[list[tuple[str, str]]]:
    """Pages of the month's issued bills, each as its contract and its id."""
    sql = """
        SELECT contract, id FROM bills WHERE bill_month = ? AND status = 'issued'
        AND NOT historical AND (contract, id) > (?, ?) ORDER BY contract, id LIMIT ?"""
    after = "", ""
    while rows := await database.rows(sql, month, *after, _AT_ONCE):
        yield rows
        after = rows[-1]
