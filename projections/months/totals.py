"""Monthly totals by plan: counters that move with the bills, so that reading them sums nothing."""

from collections import defaultdict

from lifecycle.store.sql.database import Database
from lifecycle.store.sql.dialects import Connection, Values
from lifecycle.store.sql.schema import Table

_YEN = ("gas_charge", "service_fees", "clawback", "termination_fee", "total", "tax_included")
_OF_BILLS = {
    "bills": "CASE WHEN status = 'issued' THEN 1 END",
    "held": "CASE WHEN status = 'held' THEN 1 END",
    "usage": "CASE WHEN status = 'issued' THEN usage END",
    **{name: name for name in _YEN},
}
_OF_CORRECTIONS = {"corrections": "1", "corrections_total": "difference"}
MEASURES = (*_OF_BILLS, *_OF_CORRECTIONS)
IS_CORRECTION = "action IN ('corrected', 'withdrawn')"

MONTHLY_TOTALS = Table(
    "monthly_totals",
    {"bill_month": "text", "plan": "text", **dict.fromkeys(MEASURES, "integer")},
    ["bill_month", "plan"],
)
_ADDING = "ON CONFLICT (bill_month, plan) DO UPDATE SET " + ", ".join(
    f"{name} = monthly_totals.{name} + excluded.{name}" for name in MEASURES
)
_STORED = "SELECT * FROM monthly_totals ORDER BY bill_month, plan"


def _sums(table: str, terms: dict[str, str], sign: int, where: str) -> str:
    sums = (f"{sign} * COALESCE(SUM({terms[m]}), 0)" if m in terms else "0" for m in MEASURES)
    return (
        f"SELECT bill_month, plan, {', '.join(sums)} FROM {table} "
        f"WHERE NOT historical AND {where} GROUP BY bill_month, plan"
    )


def _bills(sign: int, where: str) -> str:
    return _sums("bills", _OF_BILLS, sign, where)


def _corrections(sign: int, where: str) -> str:
    return _sums("bill_revisions", _OF_CORRECTIONS, sign, f"{IS_CORRECTION} AND {where}")


def add_bills(connection: Connection, sign: int, where: str, *params: object) -> None:
    connection.execute(f"INSERT INTO monthly_totals {_bills(sign, where)} {_ADDING}", *params)


def add_corrections(connection: Connection, sign: int, contracts: list[str]) -> None:
    if contracts:
        sums = _corrections(sign, "contract IN ?")
        connection.execute(f"INSERT INTO monthly_totals {sums} {_ADDING}", contracts)


def sum_again(connection: Connection) -> None:
    connection.execute("DELETE FROM monthly_totals")
    for sums in (_bills(1, "TRUE"), _corrections(1, "TRUE")):
        connection.execute(f"INSERT INTO monthly_totals {sums} {_ADDING}")


async def stored_totals(database: Database) -> list[Values]:
    return [row for row in await database.rows(_STORED) if any(row[2:])]


async def wrong_totals(database: Database) -> dict[str, tuple[object, int]]:
    """Each counter that is not the sum of its rows, with its stored and its right value."""
    queries = _STORED, _bills(1, "TRUE"), _corrections(1, "TRUE")
    stored, *sums = await database.at_one_instant([(sql, ()) for sql in queries])
    right: dict[str, int] = defaultdict(int)
    for rows in sums:
        for name, value in _counters(rows).items():
            right[name] += value
    found = _counters(stored)
    both = {name: (found.get(name, 0), right[name]) for name in sorted({*found, *right})}
    return {name: pair for name, pair in both.items() if pair[0] != pair[1]}


def _counters(rows: list[Values]) -> dict[str, int]:
    return {
        f"{month} {plan} {measure}": value
        for month, plan, *values in rows
        for measure, value in zip(MEASURES, values, strict=True)
    }
