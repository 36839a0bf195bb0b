"""The tables of contracts and of what they hold: bills, fees, codes, stays and terms."""

from collections.abc import Sequence
from typing import NamedTuple

from lifecycle.interface.views import (
    BillView,
    FallbackView,
    PlanView,
    PrimeCodeView,
    TerminationView,
    TermView,
)
from lifecycle.store.sql.database import Database
from lifecycle.store.sql.schema import Day, Table
from projections.contracts.bills import bill_view
from projections.contracts.view_table import ViewTable
from projections.months.totals import IS_CORRECTION

IS_NO_READ = "days = 0 OR usage IS NULL OR historical"  # of a bill that shows no read of ours


class ContractRow(NamedTuple):
    """A row of `contracts`. The columns that most entries change come last."""

    contract: str
    status: str
    plan: str | None = None
    customer: str | None = None
    supply_point: str | None = None
    parked: str | None = None  # why
    renews_on: Day | None = None
    first_day: Day | None = None
    last_day: Day | None = None
    billed_through: Day | None = None
    option: str | None = None
    pending_plan: str | None = None  # the plan that waits for the next read
    opening_reading: int | None = None
    reading: int | None = None
    last_read_on: Day | None = None
    next_read_on: Day | None = None
    entries: int = 0  # how many of its journal's entries are copied
    last_hash: bytes = b""  # empty while its rows are incomplete; `parked` then says why


class RevisionRow(NamedTuple):
    """A row of `bill_revisions`: one decision about one bill. A held bill has no charges."""

    contract: str
    bill: str
    entry: int
    position: int  # among the entry's decisions
    bucket: int
    at: int
    recorded_on: Day | None
    actor: str
    caused_by: str
    action: str
    bill_month: str
    plan: str
    historical: bool
    revision: int
    difference: int
    usage: int | None
    gas_charge: int | None
    service_fees: int | None
    clawback: int | None
    termination_fee: int | None
    total: int | None
    tax_included: int | None
    subsidy_sen: int | None
    origin: str | None  # the import that caused it
    credit: int


CONTRACTS = Table.of(
    "contracts",
    ContractRow,
    key=["contract"],
    indexes=[
        "(customer)",
        "(lower(contract))",
        "(lower(customer))",
        "(supply_point)",
        "(plan)",
        "(renews_on)",
        "(last_read_on) WHERE last_day IS NULL",
        "(last_day) WHERE last_day IS NOT NULL",
        "(next_read_on) WHERE next_read_on IS NOT NULL AND last_day IS NULL",
        "(billed_through) WHERE billed_through IS NOT NULL",
        "(contract) WHERE parked IS NOT NULL",
        "(first_day, billed_through)",
    ],
)
BILL_REVISIONS = Table.of(
    "bill_revisions",
    RevisionRow,
    indexes=["(contract, bill)", "(bill_month, at)", f"(contract) WHERE {IS_CORRECTION}"],
)
BILLS = ViewTable(
    "bills",
    BillView,
    bill_view,
    indexes=[
        "(bill_month, contract, id, status, historical)",  # a sample reads nothing else
        "(bill_month, total)",
        "(total)",
        '("end")',
        "(contract) WHERE status = 'held'",
        '("end") WHERE termination_fee > 0',
        f"(bill_month, contract) WHERE {IS_NO_READ}",
    ],
)
TERMINATIONS = ViewTable(
    "termination_fees", TerminationView, indexes=['("date")'], flags=["historical"]
)
CODES = ViewTable("prime_codes", PrimeCodeView, indexes=["(term_start)", "(status)"])
FALLBACKS = ViewTable("fallbacks", FallbackView, indexes=["(effective_on)"])
STAYS = ViewTable("stays", PlanView, indexes=["(\"start\") WHERE cause = 'plan_change'"])
TERMS = ViewTable(
    "terms", TermView, indexes=['("start")', '("end")'], flags=["renewed", "historical"]
)


async def contract_rows(database: Database, contracts: Sequence[str]) -> dict[str, ContractRow]:
    """Read the stored rows of these contracts, by contract."""
    rows = await database.rows("SELECT * FROM contracts WHERE contract IN ?", list(contracts))
    return {row.contract: row for row in map(ContractRow._make, rows)}


async def incomplete_contracts(database: Database) -> list[str]:
    """List the contracts that the follower could not copy in full."""
    sql = "SELECT contract FROM contracts WHERE parked IS NOT NULL AND last_hash = ? ORDER BY 1"
    return [contract for (contract,) in await database.rows(sql, b"")]


async def contracts_with_gaps(database: Database, limit: int) -> list[str]:
    """Find copied journals that lack an entry, by their numbers and by the table of contracts."""
    sql = "SELECT contract FROM journal GROUP BY contract HAVING COUNT(*) <> MAX(entry)"
    if CONTRACTS.name in await database.tables():
        sql += (
            " UNION SELECT contract FROM contracts c WHERE NOT EXISTS "
            "(SELECT 1 FROM journal j WHERE j.contract = c.contract AND j.entry = c.entries)"
        )
    (rows,) = await database.at_one_instant([(f"{sql} ORDER BY 1 LIMIT ?", [limit])], pace="long")
    return [contract for (contract,) in rows]
