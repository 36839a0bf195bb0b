"""What the system that the retailer moved in from has billed, as far as this one knows."""

from collections.abc import Iterable
from datetime import date

from msgspec.structs import replace

from lifecycle.dates import DAY
from lifecycle.interface.events import Takeover
from lifecycle.journal.bills import Bill
from lifecycle.journal.decisions import (
    OLD_BILLS_KEY,
    Alert,
    Ledger,
    OldBill,
    OldBills,
    standing_bills,
)
from lifecycle.rules.amendments import standing_events
from lifecycle.rules.as_exported import as_old_system_billed, exported_events
from lifecycle.rules.state import Outcome


def as_old_bill(bill: Bill) -> OldBill:
    return OldBill(
        start=bill.start,
        end=bill.end,
        days=bill.days,
        bill_month=bill.bill_month,
        plan=bill.plan,
        usage=bill.usage,
        reading=bill.reading,
        total=bill.charges.total if bill.charges else None,
        termination_fee=bill.charges.termination_fee if bill.charges else 0,
    )


def recorded_old_bills(ledger: Ledger) -> OldBills:
    row = ledger.get(OLD_BILLS_KEY)
    return row if isinstance(row, OldBills) else OldBills()


def old_bills(outcome: Outcome, ledger: Ledger) -> OldBills:
    """Every bill of the old system. Once the store is live, no event adds to them."""
    recorded, known = recorded_old_bills(ledger), _in_ledger(ledger)
    current = [as_old_bill(priced.bill) for priced in outcome.priced if priced.bill.historical]
    if outcome.reference.is_live:
        return replace(recorded, bills=tuple(_completed(old, current) for old in known))
    exported, watched_through = _as_exported(outcome, current)
    bills = tuple(_completed(_at_first_amount(old, known, current), current) for old in exported)
    return replace(recorded, bills=bills, watched_through=watched_through)


def _in_ledger(ledger: Ledger) -> list[OldBill]:
    """Those that were recorded when they changed, and the historical bills that never have."""
    changed = recorded_old_bills(ledger).bills
    known = list(changed)
    for bill in standing_bills(ledger):
        if not bill.historical:
            continue
        old = as_old_bill(bill)
        if any(other.start <= bill.end and bill.start <= other.end for other in changed):
            continue
        unbilled = ledger.get(Alert("not_billed_by_either", bill.end, bill.name).key)
        if isinstance(unbilled, Alert) and not unbilled.acknowledged:
            continue
        alert = ledger.get(Alert("history_changed", bill.end, bill.name).key)
        if isinstance(alert, Alert):  # before edition 3, only the alert kept the first amount
            old = replace(old, total=alert.expected)
        known.append(old)
    return known


def _as_exported(outcome: Outcome, current: list[OldBill]) -> tuple[list[OldBill], date | None]:
    """The bills that the exported events give, and the last day on which those may differ."""
    exported = exported_events(outcome.events, outcome.reference)
    standing = standing_events(outcome.events)
    # All that stands is in the export, unless it is dated later or mends something there.
    is_mended = not {event.id for event in exported} <= {event.id for event in standing} or any(
        isinstance(event, Takeover) for event in standing
    )
    if not (is_mended or any(getattr(event, "estimated", None) for event in exported)):
        return current, None
    then = as_old_system_billed(exported, outcome.reference)
    bills = [as_old_bill(priced.bill) for priced in then.priced if priced.bill.historical]
    billed_through = then.supply.billed_through if then.supply else None
    if billed_through and (is_mended or bills != current):
        return bills, billed_through + DAY
    return bills, None


def _at_first_amount(old: OldBill, known: list[OldBill], current: list[OldBill]) -> OldBill:
    """Keep the amount that a bill was first given: later prices and fees did not reach it."""
    first = _same_gas(old, known)
    if first is None or first.total is None:
        return old
    if first.plan != old.plan and old not in current:
        return old  # the first to arrive was the mended plan
    return replace(old, plan=first.plan, total=first.total, termination_fee=first.termination_fee)


def _completed(old: OldBill, current: list[OldBill]) -> OldBill:
    """Fill in a reading that edition 1 left out, and an amount whose prices have come since."""
    now = _same_gas(old, current)
    if now is None:
        return old
    if old.reading is None:
        old = replace(old, reading=now.reading)
    if old.total is None:
        old = replace(old, total=now.total, termination_fee=now.termination_fee)
    return old


def _same_gas(old: OldBill, others: Iterable[OldBill]) -> OldBill | None:
    for other in others:
        if (other.name, other.end, other.usage) == (old.name, old.end, old.usage):
            return other
    return None
