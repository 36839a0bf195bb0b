"""Building the rows of `contracts` and `bill_revisions` from a journal."""

from contextlib import suppress
from datetime import date
from functools import lru_cache

from lifecycle.dates import day_in_japan
from lifecycle.journal.bills import Charges
from lifecycle.journal.decisions import (
    PARKED_KEY,
    BillDecision,
    Ledger,
    Parked,
    bill_id,
    standing_in,
)
from lifecycle.journal.records import HASH_BYTES, Entry
from lifecycle.journal.snapshot import History
from lifecycle.reference import Reference
from lifecycle.rules.fold import fold
from lifecycle.rules.pending import pending_change
from lifecycle.rules.state import Supply
from lifecycle.store.buckets import bucket_of
from lifecycle.store.heads import Journal
from lifecycle.store.sql.dialects import storable
from projections.contracts.tables import ContractRow, RevisionRow


def contract_row(journal: Journal, rows: Ledger, supply: Supply | None, link: bytes) -> ContractRow:
    """Build a contract's row. `rows` need hold only its standing, and why it is parked."""
    standing, parked = standing_in(rows), rows.get(PARKED_KEY)
    known = (  # in the order of the columns, since keywords would take twice as long
        journal.contract,
        standing.status,
        standing.plan,
        standing.customer,
        standing.supply_point,
        storable(parked.error) if isinstance(parked, Parked) else None,
        _text(standing.renews_on),
    )
    if parked or not supply:
        return ContractRow(*known, option=standing.option, entries=journal.length, last_hash=link)
    pending = pending_change(supply)
    return ContractRow(
        *known,
        _text(supply.first_day),
        _text(supply.last_day),
        _text(supply.billed_through),
        standing.option,
        pending.plan if pending else None,
        supply.opening_reading,
        supply.reading,
        _text(supply.last_read.on if supply.last_read else supply.first_day),
        _text(supply.next_read_on),
        journal.length,
        link,
    )


def folded_contract_row(journal: Journal, reference: Reference) -> ContractRow:
    """Build a contract's row from its whole journal, when there is no snapshot to use."""
    history, supply = History.of(journal.entries), None
    with suppress(Exception):  # a contract that cannot be folded is still listed
        supply = fold(list(history.events.values()), reference.at(history.reference)).supply
    return contract_row(journal, history.ledger, supply, journal.records[-1][:HASH_BYTES])


def revision_row(
    contract: str, entry: Entry, decision: BillDecision, *, number: int, position: int
) -> RevisionRow:
    """Build the row of one decision about a bill. `number` is the entry's in its journal."""
    bill, charges = decision.bill, decision.bill.charges
    return RevisionRow(  # in the order of the columns, since keywords would take twice as long
        contract,
        bill_id(contract, bill),
        number,
        position,
        bucket_of(contract),
        entry.at,
        _text(day_in_japan(entry.at)),
        storable(entry.actor),
        storable(entry.cause_of(decision)),
        decision.action,
        bill.bill_month,
        bill.plan,
        bill.historical,
        decision.revision,
        decision.difference,
        bill.usage,
        charges.gas_charge if charges else None,
        charges.service_fees if charges else None,
        charges.clawback if charges else None,
        charges.termination_fee if charges else None,
        charges.total if charges else None,
        charges.tax_included if charges else None,
        _subsidy_with_tax(charges) if charges else None,
        entry.origin,
        bill.total if bill.credit else 0,
    )


def _subsidy_with_tax(charges: Charges) -> int:
    """In sen a m³, as the monthly totals count it."""
    if charges.tax_added is None:
        return charges.subsidy_sen
    return charges.subsidy_sen * (100 + charges.tax_percent) // 100


@lru_cache(maxsize=1024)
def _text(day: date | None) -> str | None:
    return day.isoformat() if day else None
