"""Which meters have been read for a bill month, and which bills it has."""

from collections.abc import AsyncIterator

from lifecycle.dates import shift_month
from lifecycle.store.sql.database import Database
from lifecycle.store.sql.dialects import Values

_METERED = "days > 0 AND usage IS NOT NULL"
_UNREAD = (
    "FROM contracts WHERE first_day < ? AND (last_day IS NULL OR last_day >= ?) "
    "AND (next_read_on < ? OR (next_read_on IS NULL AND last_read_on < ?)) AND NOT EXISTS ("
    "SELECT 1 FROM bills WHERE bills.contract = contracts.contract AND bill_month >= ? "
    f"AND {_METERED})"
)
_AT_ONCE = 5000


def _bounds(month: str) -> tuple[str, ...]:
    return *[f"{shift_month(month, 1)}-01"] * 3, f"{month}-01", month


async def count_reads(database: Database, month: str) -> tuple[int, int]:
    """Contracts read for the month, and those due by its end that are not."""
    read = f"FROM bills WHERE bill_month = ? AND NOT historical AND {_METERED}"
    sql = f"SELECT (SELECT COUNT(DISTINCT contract) {read}), (SELECT COUNT(*) {_UNREAD})"
    ((received, missing),) = await database.rows(sql, month, *_bounds(month))
    return received, missing


async def unread_contracts(database: Database, month: str, offset: int, limit: int) -> list[Values]:
    sql = (
        f"SELECT contract, plan, customer, last_read_on, reading, next_read_on {_UNREAD} "
        "ORDER BY last_read_on, contract LIMIT ? OFFSET ?"
    )
    return await database.rows(sql, *_bounds(month), limit, offset)


async def issued_bills(database: Database, month: str) -> AsyncIterator[list[Values]]:
    """Pages of each bill's contract and id."""
    sql = (
        "SELECT contract, row_key, id FROM bills WHERE bill_month = ? AND status = 'issued' AND "
        "NOT historical AND (contract, row_key) > (?, ?) ORDER BY contract, row_key LIMIT ?"
    )
    after = "", ""
    while rows := await database.rows(sql, month, *after, _AT_ONCE):
        yield [(contract, bill) for contract, _, bill in rows]
        after = rows[-1][:2]
