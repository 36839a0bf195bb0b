"""From recorded decisions to the outbox's messages."""

from collections.abc import Iterator
from hashlib import sha256
from typing import NamedTuple

from msgspec.structs import replace

from lifecycle.dates import day_in_japan
from lifecycle.interface.messages import (
    AlertClosed,
    AlertRaised,
    BillCorrected,
    BillHeld,
    BillIssued,
    BillWithdrawn,
    ContractEnded,
    ContractParked,
    ContractResumed,
    CustomerChanged,
    DecisionWithdrawn,
    Message,
    PlanChanged,
    PlanFellBack,
    PrimeCodeFlagged,
    PrimeCodeIssued,
    ProblemListed,
    TerminationFeeCharged,
    TerminationFeeWithdrawn,
    TermRenewed,
)
from lifecycle.journal.account import RowChange
from lifecycle.journal.bills import Bill
from lifecycle.journal.decisions import (
    Alert,
    BillDecision,
    Decision,
    Fallback,
    Parked,
    PrimeCode,
    Problem,
    Reconciled,
    Removed,
    Row,
    Standing,
    Stay,
    Term,
    Termination,
)
from lifecycle.journal.records import Entry, encode
from lifecycle.reference import Reference
from lifecycle.rules.editions import as_first_edition
from projections.contracts.bills import bill_view, payable_by
from projections.contracts.row_views import alert_view


class _Envelope(NamedTuple):
    """The fields that every message begins with."""

    id: str
    contract: str
    caused_by: str


_NAMED_BY_SUBJECT = (BillIssued, BillCorrected, BillWithdrawn, PrimeCodeIssued)


def messages(
    contract: str,
    number: int,
    entry: Entry,
    changes: list[RowChange],
    reference: Reference,
) -> Iterator[Message]:
    """The messages for the contract's `number`-th journal entry.

    After a restore, a place in the journal is used again, perhaps for other news. So an id that
    names a place also holds a digest of its message, and repeats only if the message does.
    """
    for message in _news(contract, number, entry, changes, reference):
        if isinstance(message, _NAMED_BY_SUBJECT):
            yield message
        else:
            yield replace(message, id=f"{message.id}.{sha256(encode(message)).hexdigest()[:8]}")


def _news(
    contract: str, number: int, entry: Entry, changes: list[RowChange], reference: Reference
) -> Iterator[Message]:
    for position, (before, decision) in enumerate(changes, 1):
        envelope = _Envelope(f"{contract}/{number}.{position}", contract, entry.cause_of(decision))
        if isinstance(decision, BillDecision):
            if _is_news(before, decision):
                yield _about_bill(envelope, decision, entry, reference)
        elif isinstance(decision, Term):
            if decision.renewed and not decision.historical:
                yield _about_term(envelope, decision, entry)
        elif isinstance(decision, Termination) or isinstance(before, Termination):
            yield from _about_ending(envelope, before, decision)
        elif message := _about_row(envelope, before, decision):
            yield message


def _is_news(before: Row | None, row: BillDecision) -> bool:
    """Whether the CRM is told of a decision on a bill. A hold only described anew is no news."""
    if row.action == "held" and isinstance(before, BillDecision) and before.action == "held":
        new_reason = before.bill.doubt and not {*row.bill.held_for} <= {*before.bill.held_for}
        return bool(new_reason) or as_first_edition(before.bill) != as_first_edition(row.bill)
    return row.action not in ("dropped", "historical")


def _about_term(envelope: _Envelope, term: Term, entry: Entry) -> Message:
    # A new term moves the next renewal, so the contract's standing is decided with it.
    point = next((row.supply_point for row in entry.decisions if isinstance(row, Standing)), None)
    return TermRenewed(*envelope, term.plan, term.start, term.end, term.fee_free_from, point)


def _about_bill(
    envelope: _Envelope, row: BillDecision, entry: Entry, reference: Reference
) -> Message:
    _, contract, cause = envelope
    view = bill_view(contract, row)
    if row.action == "held":
        return BillHeld(*envelope, view)
    # Money messages are named by what they say, so one redone after a failover keeps its id.
    name, total = f"{view.id}/r{row.revision}", row.bill.total
    if row.action == "withdrawn":
        name += "-withdrawn"
        gone = BillWithdrawn(name, contract, cause, row.revision, 0, row.difference, view)
        if not row.replaced:
            return gone
        successors = tuple(f"{contract}-{bill}" for bill in row.replaced.issued)
        return replace(gone, replaced_by=successors, net_difference=row.replaced.net_difference)
    # A bill's first issue here has a later revision if the CRM already had the bill.
    kind = BillIssued if row.revision == 1 else BillCorrected
    difference = row.difference - row.crm_excess
    pay_by = payable_by(row.bill, day_in_japan(entry.at), reference)
    issued = kind(name, contract, cause, row.revision, total, difference, view, pay_by)
    if not row.replaced:
        return issued
    withdrawn = tuple(f"{contract}-{bill}" for bill in row.replaced.withdrawn)
    return replace(issued, replaces=withdrawn, net_difference=row.replaced.net_difference)


def _about_ending(envelope: _Envelope, before: Row | None, after: Decision) -> Iterator[Message]:
    """Tell of a move-out that was made, changed or taken back, and of any change in its fee."""
    old = before if isinstance(before, Termination) else None
    new = after if isinstance(after, Termination) else None
    if new:
        yield ContractEnded(*envelope, new.date, new.reason, new.fee, new.waived_because)
    else:
        yield ContractResumed(*envelope)
    was = old.fee if old and not old.historical else 0
    now = new.fee if new and not new.historical else 0
    if old and was and was != now:
        refund = envelope._replace(id=f"{envelope.id}-refund")
        yield TerminationFeeWithdrawn(*refund, date=old.date, fee=old.fee)
    if new and now and now != was:
        charge = envelope._replace(id=f"{envelope.id}-fee")
        yield TerminationFeeCharged(*charge, date=new.date, fee=new.fee)


def _about_row(envelope: _Envelope, before: Row | None, row: Decision) -> Message | None:
    """The message for a change in any other row, given the row that it replaces."""
    match row, before:
        case Standing(status="active" | "ended"), Standing() as old:
            was = old.last_holder if old.status == "pending" else (old.customer, old.supply_point)
            if was and was != (row.customer, row.supply_point):
                return CustomerChanged(*envelope, row.customer, row.supply_point, *was)
        case Alert(acknowledged=True), Alert(acknowledged=False):
            return AlertClosed(*envelope, alert_view(envelope.contract, row), acknowledged=True)
        case Alert(acknowledged=False), _:
            if not isinstance(before, Alert) or before.found != row.found or before.acknowledged:
                return AlertRaised(*envelope, alert_view(envelope.contract, row))
        case Removed(), Alert(acknowledged=False) as alert:
            return AlertClosed(*envelope, alert_view(envelope.contract, alert), acknowledged=False)
        case PrimeCode(status="issued", ref=str(ref)), PrimeCode(status="owed"):
            _, contract, cause = envelope
            return PrimeCodeIssued(f"{contract}/{ref}", contract, cause, row.term_start, ref)
        case PrimeCode(status="flagged", ref=str(ref)), _:
            return PrimeCodeFlagged(*envelope, row.term_start, ref)
        case Stay(cause="plan_change"), _:
            return PlanChanged(*envelope, row.plan, row.start)
        case Fallback(), _:
            return PlanFellBack(
                *envelope, row.from_plan, row.to_plan, row.confirmed_on, row.effective_on
            )
        case Problem(), _:
            return ProblemListed(*envelope, row.event, row.code, row.message)
        case Reconciled(bill=Bill() as bill), _:
            _, contract, cause = envelope
            view = bill_view(contract, BillDecision("withdrawn", row.revision, 0, bill))
            name = f"{view.id}/r{row.revision}-withdrawn"
            return BillWithdrawn(name, contract, cause, row.revision, 0, -row.taken_back, view)
        case Parked(), None:
            return ContractParked(*envelope)
        case Removed(), Term(renewed=True, historical=False, start=day):
            return DecisionWithdrawn(*envelope, "term_renewed", day)
        case Removed(), Stay(cause="plan_change", start=day):
            return DecisionWithdrawn(*envelope, "plan_changed", day)
        case Removed(), Fallback(effective_on=day):
            return DecisionWithdrawn(*envelope, "plan_fell_back", day)
    return None
