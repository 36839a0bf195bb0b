"""What a store knows of the system that it was moved in from."""

from datetime import date, timedelta

from msgspec import Struct

from lifecycle.store.sql.database import Database
from lifecycle.store.store import Store
from projections.follower.following import caught_up

_READING_CYCLE = timedelta(days=35)


class Unmarked(Struct, frozen=True):
    """A contract with no `billed_through`, and its bills here for the old system's days."""

    contract: str
    first_day: date
    bills: int
    total: int


async def cut_over_day(database: Database) -> date | None:
    """The latest `billed_through`; None if no history is loaded."""
    sql = "SELECT MAX(billed_through) FROM contracts WHERE billed_through IS NOT NULL"
    ((day,),) = await database.rows(sql)
    return date.fromisoformat(day) if day else None


async def not_live_since(store: Store) -> date | None:
    """The day from which a store with history should have gone live; None if it need not."""
    if (await store.reference.current()).is_live:
        return None
    day = await cut_over_day(await caught_up(store))
    return min(day, store.today()) if day else None


async def unmarked_contracts(database: Database, cut_over: date) -> list[Unmarked]:
    """The contracts that look migrated but lack `billed_through`, with the most billed first.

    One looks so if a period ended by the cut-over, or it began long enough before for one to.
    """
    sql = """
        SELECT c.contract, c.first_day, COUNT(b.total), COALESCE(SUM(b.total), 0)
        FROM contracts c LEFT JOIN bills b ON b.contract = c.contract AND b."end" <= ?
        WHERE c.billed_through IS NULL AND c.first_day <= ?
        GROUP BY c.contract, c.first_day HAVING COUNT(b.id) > 0 OR c.first_day <= ?
        ORDER BY 4 DESC, 1"""
    days = cut_over, cut_over, cut_over - _READING_CYCLE
    rows = await database.rows(sql, *map(str, days))
    return [
        Unmarked(contract, date.fromisoformat(first_day), bills, int(total))
        for contract, first_day, bills, total in rows
    ]
