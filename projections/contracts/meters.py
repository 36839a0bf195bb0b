"""Who held a supply point, and where a contract's meter stood."""

from collections.abc import Collection
from datetime import date
from typing import NamedTuple

import msgspec

from lifecycle.batching import batched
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


class MeterState(NamedTuple):
    """How far a contract has come. Its days are as the database has them, YYYY-MM-DD."""

    parked: str | None
    first_day: str | None
    last_day: str | None
    billed_through: str | None
    last_read_on: str | None
    reading: int | None


async def meter_states(db: Database, contracts: Collection[str]) -> dict[str, MeterState]:
    sql = f"SELECT contract, {', '.join(MeterState._fields)} FROM contracts WHERE contract IN ?"
    return {row[0]: MeterState._make(row[1:]) for row in await db.rows(sql, list(contracts))}


async def with_problem_or_retraction(db: Database, contracts: Collection[str]) -> set[str]:
    rows = await db.rows(
        "SELECT contract FROM problems WHERE contract IN ? UNION "
        "SELECT contract FROM actions WHERE contract IN ? AND kind = 'retraction'",
        list(contracts),
        list(contracts),
    )
    return {contract for (contract,) in rows}


async def count_last_used(db: Database, contracts: Collection[str]) -> int:
    """How many of the contracts used gas in their latest period."""
    count = 0
    for some in batched(contracts, 2000):
        ((found,),) = await db.rows(
            "SELECT COUNT(*) FROM contracts c WHERE contract IN ? AND (SELECT b.usage FROM bills b "
            'WHERE b.contract = c.contract AND b.days > 0 ORDER BY b."end" DESC LIMIT 1) > 0',
            some,
        )
        count += found
    return count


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


async def full_width_ids(db: Database) -> list[str]:
    """The contracts whose ids begin with a full-width letter or digit."""
    sql = "SELECT contract FROM contracts WHERE contract BETWEEN ? AND ?"
    return [contract for (contract,) in await db.rows(sql, "\uff01", "\uff5f")]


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
