"""What keeps a later edition of the rules from disturbing what an earlier one decided."""

from collections.abc import Sequence

from msgspec.structs import replace

from lifecycle.interface.events import ContractEvent
from lifecycle.journal.bills import Bill
from lifecycle.journal.decisions import Alert, BillDecision, Ledger, Row, bill_key
from lifecycle.reference import Reference
from lifecycle.rules.billing import price_periods
from lifecycle.rules.fold import fold
from lifecycle.rules.state import Outcome, Priced


def as_first_edition(bill: Bill) -> Bill:
    """A bill as edition 1 recorded it: with no readings, doubt or volumetric charge."""
    charges = bill.charges and replace(bill.charges, volumetric_sen=None)
    return replace(bill, charges=charges, previous_reading=None, reading=None, doubt=None)


def says_the_same(recorded: Bill, bill: Bill) -> bool:
    """Whether a bill differs from the recorded one at most in details that were not recorded."""
    if recorded == bill:
        return True
    if recorded.charges is None:
        return False
    if recorded.reading is None:
        return recorded == as_first_edition(bill)
    return replace(recorded, doubt=bill.doubt) == bill


def sparing_issued(outcome: Outcome, ledger: Ledger) -> Outcome:
    """Turn a hold into an alert for each bill that was issued before its check existed."""
    spared = [
        position
        for position, priced in enumerate(outcome.priced[: len(outcome.periods)])
        if priced.if_issued and _predates_doubt(ledger.get(bill_key(priced.bill)), priced)
    ]
    if not spared:
        return outcome
    priced = price_periods(outcome.periods, outcome.reference, set(spared))
    alerts = [_issued_in_doubt(priced[position]) for position in spared]
    priced += outcome.priced[len(priced) :]  # the credits
    return replace(outcome, priced=priced, alerts=[*outcome.alerts, *alerts])


def with_missing_details(
    ledger: Ledger, events: Sequence[ContractEvent], reference: Reference
) -> Ledger:
    """A ledger for readers, with the details of its bills that edition 1 did not record."""
    bare = {key: row for key, row in ledger.items() if isinstance(row, BillDecision) and _bare(row)}
    if not bare:
        return ledger
    ledger = dict(ledger)
    for priced in fold(events, reference.on_edition(2)).priced:
        key = bill_key(priced.bill)
        if (row := bare.get(key)) and (bill := _filled_in(row.bill, priced)):
            ledger[key] = replace(row, bill=bill)
    return ledger


def _predates_doubt(row: Row | None, held: Priced) -> bool:
    """Whether a bill that is now held was issued, unchanged, before the check that holds it."""
    doubt, would_be = held.bill.doubt, held.if_issued and held.if_issued.bill.charges
    if not (isinstance(row, BillDecision) and row.charged and doubt and would_be):
        return False
    was, now = row.bill, held.bill
    if was.reading is not None and was.doubt is None:
        return False  # it passed these checks when it was issued, so something has changed
    if "unit_price_not_positive" in doubt.reasons and (
        row.charged.unit_price_sen != would_be.unit_price_sen
    ):
        return False
    return (was.end, was.bill_month, was.usage) == (now.end, now.bill_month, now.usage)


def _issued_in_doubt(priced: Priced) -> Alert:
    bill, period = priced.bill, priced.period
    reasons = bill.doubt.reasons if bill.doubt else ()
    return Alert(
        "issued_in_doubt",
        period.closed_on,
        bill=bill.name,
        event=period.events[-1],
        found=bill.total,
        reasons=reasons,
    )


def _bare(row: BillDecision) -> bool:
    bill = row.bill
    return row.stands and bill.days > 0 and bill.reading is None and bill.doubt is None


def _filled_in(recorded: Bill, priced: Priced) -> Bill | None:
    """A recorded bill with the details of a fresh one; None if they are not the same period."""
    bill = (priced.if_issued or priced).bill if recorded.charges else priced.bill
    if (bill.end, bill.usage) != (recorded.end, recorded.usage):
        return None
    charges, doubt = recorded.charges, None
    if charges and bill.charges:
        charges = replace(charges, volumetric_sen=bill.charges.volumetric_sen)
    elif bill.doubt and bill.held_because == recorded.held_because:
        doubt = bill.doubt
    return replace(
        recorded,
        charges=charges,
        previous_reading=bill.previous_reading,
        reading=bill.reading,
        doubt=doubt,
    )
