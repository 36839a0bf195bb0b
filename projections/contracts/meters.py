"""Who held a supply point, and where a contract's meter stood."""

from collections.abc import Collection
from datetime import date
from typing import NamedTuple

import msgspec

from lifecycle.store.sql.database import Database


class Tenancy(NamedTuple):
    """The days on which a contract had a supply point. A parked one has no `first_day`."""

    contract: str
    supply_point: str
    first_day: date | None
    moved_out_on: date | None

    def covers(self, day: date) -> bool:
        return (self.first_day or day) <= day <= (self.moved_out_on or day)


class LastReading(NamedTuple):
    contract: str
    reading: int
    on: date


async def tenancies(db: Database, points: Collection[str]) -> list[Tenancy]:
    """Find every contract that has or had one of these supply points."""
    rows = await db.rows(
        'SELECT c.contract, c.supply_point, c.first_day, t."date" FROM contracts c '
        "LEFT JOIN termination_fees t ON t.contract = c.contract WHERE c.supply_point IN ?",
        list(points),
    )
    return msgspec.convert(rows, list[Tenancy])


async def lengths_with_leading_zero(db: Database) -> list[int]:
    """The lengths of the contracts' ids that begin with a zero."""
    sql = "SELECT DISTINCT length(contract) FROM contracts WHERE contract >= '0' AND contract < '1'"
    return [length for (length,) in await db.rows(sql)]


async def signed_up(db: Database, contracts: Collection[str]) -> set[str]:
    """Those of the contracts that have a signup."""
    sql = "SELECT contract FROM contracts WHERE contract IN ? AND first_day IS NOT NULL"
    return {contract for (contract,) in await db.rows(sql, list(contracts))}


async def last_readings(db: Database, contracts: Collection[str]) -> dict[str, LastReading]:
    """Find each contract's last reading, unless its meter was exchanged since its last bill."""
    rows = await db.rows(
        "SELECT contract, reading, last_read_on FROM contracts c WHERE contract IN ? "
        "AND reading = COALESCE((SELECT b.reading FROM bills b WHERE b.contract = c.contract "
        'ORDER BY b."end" DESC LIMIT 1), '
        "CASE WHEN last_read_on = first_day THEN opening_reading ELSE reading END)",
        list(contracts),
    )
    return {last.contract: last for last in msgspec.convert(rows, list[LastReading])}
