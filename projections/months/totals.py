"""Monthly totals by plan: counters that move with the bills, so that reading them sums nothing."""

from collections import Counter

from lifecycle.interface.views import TotalsView
from lifecycle.store.sql.database import Database
from lifecycle.store.sql.dialects import Connection, Values
from lifecycle.store.sql.schema import Table

IS_CORRECTION = "action IN ('corrected', 'withdrawn')"

# A price always has two decimals, so its digits are its sen, with no float on the way.
_SUBSIDY_SEN = "CAST(REPLACE(CAST(subsidy_per_m3 AS TEXT), '.', '') AS BIGINT)"
# Prices before tax take off a subsidy before tax, and the totals are all with tax.
_WITH_TAX = "(CASE WHEN tax_added IS NULL THEN 100 ELSE 100 + tax_percent END) / 100"
_YEN = ("gas_charge", "service_fees", "clawback", "termination_fee", "total", "tax_included")
# What one row adds to each counter.
_OF_A_BILL = {
    "bills": "CASE WHEN status = 'issued' THEN 1 END",
    "held": "CASE WHEN status = 'held' THEN 1 END",
    "usage": "CASE WHEN status = 'issued' THEN usage END",
    **{name: name for name in _YEN},
    "credit": "credit",
    "subsidised_usage": f"CASE WHEN {_SUBSIDY_SEN} > 0 THEN usage END",
    "subsidy_sen": f"{_SUBSIDY_SEN} * {_WITH_TAX} * usage",
}
_OF_A_CORRECTION = {"corrections": "1", "corrections_total": "difference"}
_SHOWN = ("bills", "held", "usage", *_YEN, *_OF_A_CORRECTION, "credit")
_COUNTERS = (*_SHOWN, "subsidised_usage", "subsidy_sen")

MONTHLY_TOTALS = Table(
    "monthly_totals",
    {"bill_month": "text", "plan": "text", **dict.fromkeys(_COUNTERS, "integer")},
    key=["bill_month", "plan"],
)
_ADDING = "ON CONFLICT (bill_month, plan) DO UPDATE SET " + ", ".join(
    f"{name} = monthly_totals.{name} + excluded.{name}" for name in _COUNTERS
)


def _sums(table: str, terms: dict[str, str], sign: int, where: str) -> str:
    """A query for rows of the totals. A counter that `terms` lacks is 0."""
    sums = [
        f"{sign} * COALESCE(SUM({terms[name]}), 0)" if name in terms else "0" for name in _COUNTERS
    ]
    return (
        f"SELECT bill_month, plan, {', '.join(sums)} FROM {table} "
        f"WHERE NOT historical AND {where} GROUP BY bill_month, plan"
    )


def _sums_of_bills(sign: int = 1, where: str = "TRUE") -> str:
    return _sums("bills", _OF_A_BILL, sign, where)


def _sums_of_corrections(sign: int = 1, where: str = "TRUE") -> str:
    return _sums("bill_revisions", _OF_A_CORRECTION, sign, f"{IS_CORRECTION} AND {where}")


def _add(connection: Connection, sums: str, *params: object) -> None:
    connection.execute(f"INSERT INTO monthly_totals {sums} {_ADDING}", *params)


def add_bills(connection: Connection, sign: int, where: str, *params: object) -> None:
    """Add the bills that match to the counters, or with a `sign` of -1 take them off."""
    _add(connection, _sums_of_bills(sign, where), *params)


def add_corrections(connection: Connection, sign: int, contracts: list[str]) -> None:
    """Add these contracts' corrections to the counters, or with a `sign` of -1 take them off."""
    if contracts:
        _add(connection, _sums_of_corrections(sign, "contract IN ?"), contracts)


def sum_again(connection: Connection) -> None:
    """Make every counter afresh from the rows."""
    connection.execute("DELETE FROM monthly_totals")
    _add(connection, _sums_of_bills())
    _add(connection, _sums_of_corrections())


async def stored_totals(database: Database) -> list[TotalsView]:
    """The totals of each month and plan that has a counter above or below 0."""
    rows = await database.rows(f"SELECT bill_month, plan, {', '.join(_SHOWN)} FROM monthly_totals")
    return [TotalsView(month, plan, *counters) for month, plan, *counters in rows if any(counters)]


def no_totals(month: str, plan: str) -> TotalsView:
    return TotalsView(month, plan, *(0 for _ in _SHOWN))


async def wrong_totals(database: Database) -> dict[str, tuple[object, int]]:
    """Each counter that is not the sum of its rows, with its stored and its right value."""
    queries = "SELECT * FROM monthly_totals", _sums_of_bills(), _sums_of_corrections()
    kept, bills, corrections = await database.at_one_instant(
        [(sql, ()) for sql in queries], pace="long"
    )
    stored, right = _by_name(kept), Counter(_by_name(bills))
    right.update(_by_name(corrections))
    return {
        name: (stored.get(name, 0), right[name])
        for name in sorted({*stored, *right})
        if stored.get(name, 0) != right[name]
    }


def _by_name(rows: list[Values]) -> dict[str, int]:
    return {
        f"{month} {plan} {counter}": value
        for month, plan, *values in rows
        for counter, value in zip(_COUNTERS, values, strict=True)
    }
