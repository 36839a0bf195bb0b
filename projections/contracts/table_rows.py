"""Building the rows of `contracts` and `bill_revisions` from a journal."""

from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import Any

from lifecycle.dates import day_in_japan
from lifecycle.journal.account import History
from lifecycle.journal.decisions import PARKED_KEY, BillDecision, Ledger, Parked, Standing, bill_id
from lifecycle.journal.records import HASH_BYTES, Entry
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
    standing, parked = rows.get("standing"), rows.get(PARKED_KEY)
    if not isinstance(standing, Standing):
        standing = Standing("pending")
    metering = _metering(supply) if supply and not parked else {}
    return ContractRow(
        contract=journal.contract,
        status=standing.status,
        plan=standing.plan,
        customer=standing.customer,
        supply_point=standing.supply_point,
        parked=storable(parked.error) if isinstance(parked, Parked) else None,
        renews_on=_text(standing.renews_on),
        option=standing.option,
        entries=journal.length,
        last_hash=link,
        **metering,
    )


def _metering(supply: Supply) -> dict[str, Any]:
    """Give the columns of a contract's row that come from its supply."""
    pending = pending_change(supply)
    return {
        "pending_plan": pending.plan if pending else None,
        "first_day": _text(supply.first_day),
        "last_day": _text(supply.last_day),
        "billed_through": _text(supply.billed_through),
        "opening_reading": supply.opening_reading,
        "reading": supply.reading,
        "last_read_on": _text(supply.last_read.on if supply.last_read else supply.first_day),
        "next_read_on": _text(supply.next_read_on),
    }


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
    return RevisionRow(
        contract=contract,
        bill=bill_id(contract, bill),
        entry=number,
        position=position,
        bucket=bucket_of(contract),
        at=entry.at,
        recorded_on=_text(day_in_japan(entry.at)),
        actor=storable(entry.actor),
        caused_by=storable(entry.cause_of(decision)),
        action=decision.action,
        bill_month=bill.bill_month,
        plan=bill.plan,
        historical=bill.historical,
        revision=decision.revision,
        difference=decision.difference,
        usage=bill.usage,
        gas_charge=charges.gas_charge if charges else None,
        service_fees=charges.service_fees if charges else None,
        clawback=charges.clawback if charges else None,
        termination_fee=charges.termination_fee if charges else None,
        total=charges.total if charges else None,
        tax_included=charges.tax_included if charges else None,
        origin=entry.origin,
        subsidy_sen=charges.subsidy_sen if charges else None,
        credit=bill.total if bill.credit else 0,
    )


@lru_cache(maxsize=1024)
def _text(day: date | None) -> str | None:
    return day.isoformat() if day else None
