"""What the outbox tells a CRM. Each message follows from one recorded decision."""

import datetime as dt
from collections.abc import Iterator

from msgspec import Struct

from lifecycle.account import Change
from lifecycle.decisions import (
    BillDecision,
    Decision,
    Fallback,
    Parked,
    PrimeCode,
    Problem,
    Removed,
    Row,
    Stay,
    Term,
    Termination,
)
from lifecycle.entries import Entry
from projections.bills import bill_view
from projections.views import BillView


class _Message(Struct, frozen=True, tag_field="type", gc=False):
    id: str
    contract: str
    caused_by: str


class _BillMessage(_Message, frozen=True):
    revision: int
    total: int
    difference: int
    bill: BillView


class BillIssued(_BillMessage, frozen=True, tag="bill_issued"):
    """A bill's first revision. It is sent once for a bill id; `difference` equals `total`."""


class BillCorrected(_BillMessage, frozen=True, tag="bill_corrected"):
    """A new revision, also of a withdrawn bill. The customer owes `difference` more."""


class BillWithdrawn(_BillMessage, frozen=True, tag="bill_withdrawn"):
    """Nothing is owed on this bill any more. `bill` is the revision taken back."""


class BillHeld(_Message, frozen=True, tag="bill_held"):
    """A period is closed, but its bill waits."""

    bill: BillView


class ContractEnded(_Message, frozen=True, tag="contract_ended"):
    """Supply ends. Sent again when a correction changes how."""

    date: dt.date
    reason: str
    fee: int
    waived_because: str | None


class ContractResumed(_Message, frozen=True, tag="contract_resumed"):
    """The move-out no longer counts."""


class TerminationFeeCharged(_Message, frozen=True, tag="termination_fee_charged"):
    """For information: the fee is part of the final bill's total."""

    date: dt.date
    fee: int


class TerminationFeeWithdrawn(_Message, frozen=True, tag="termination_fee_withdrawn"):
    """For information: the final bill's correction carries the refund."""

    date: dt.date
    fee: int


class PlanChanged(_Message, frozen=True, tag="plan_changed"):
    """A requested plan applies from `start`."""

    plan: str
    start: dt.date


class PlanFellBack(_Message, frozen=True, tag="plan_fell_back"):
    """An S plan became its plain plan."""

    from_plan: str
    to_plan: str
    confirmed_on: dt.date
    effective_on: dt.date


class TermRenewed(_Message, frozen=True, tag="term_renewed"):
    """The new term, which the customer must be told."""

    plan: str
    start: dt.date
    end: dt.date
    fee_free_from: dt.date | None


class DecisionWithdrawn(_Message, frozen=True, tag="decision_withdrawn"):
    """A correction took back the message of type `withdrawn` whose day was `date`."""

    withdrawn: str
    date: dt.date


class PrimeCodeIssued(_Message, frozen=True, tag="prime_code_issued"):
    """Fetch the code by `ref` and deliver it."""

    term_start: dt.date
    ref: str


class PrimeCodeFlagged(_Message, frozen=True, tag="prime_code_flagged"):
    """The term that this code was issued for is gone."""

    term_start: dt.date
    ref: str


class ProblemListed(_Message, frozen=True, tag="problem_listed"):
    """`event` is kept, but cannot apply yet."""

    event: str
    code: str
    message: str


class ContractParked(_Message, frozen=True, tag="contract_parked"):
    """Nothing more is decided for this contract until the fault is mended."""


class EventRejected(Struct, frozen=True, tag_field="type", tag="event_rejected"):
    """An event went to the dead letters. Its contract and id are null when unreadable."""

    id: str
    contract: str | None
    caused_by: str | None
    dead_letter: str
    cause: str


Message = (
    BillIssued
    | BillCorrected
    | BillWithdrawn
    | BillHeld
    | ContractEnded
    | ContractResumed
    | TerminationFeeCharged
    | TerminationFeeWithdrawn
    | PlanChanged
    | PlanFellBack
    | TermRenewed
    | DecisionWithdrawn
    | PrimeCodeIssued
    | PrimeCodeFlagged
    | ProblemListed
    | ContractParked
    | EventRejected
)
_Envelope = tuple[str, str, str]


def messages(contract: str, number: int, entry: Entry, changes: list[Change]) -> Iterator[Message]:
    """The messages for the contract's `number`-th journal entry."""
    for position, (before, decision) in enumerate(changes, 1):
        envelope = f"{contract}/{number}.{position}", contract, entry.cause_of(decision)
        if isinstance(decision, BillDecision):
            if decision.action != "dropped":
                yield _about_bill(envelope, decision)
        elif isinstance(decision, Termination) or isinstance(before, Termination):
            yield from _about_ending(envelope, before, decision)
        elif message := _about_row(envelope, before, decision):
            yield message


def _about_bill(envelope: _Envelope, row: BillDecision) -> Message:
    _, contract, cause = envelope
    view = bill_view(contract, row)
    if row.action == "held":
        return BillHeld(*envelope, view)
    # Money messages are named by what they say, so one redone after a failover keeps its id.
    name, total = f"{view.id}/r{row.revision}", row.bill.total
    if row.action == "withdrawn":
        name += "-withdrawn"
        return BillWithdrawn(name, contract, cause, row.revision, 0, row.difference, view)
    kind = BillIssued if row.action == "issued" else BillCorrected
    return kind(name, contract, cause, row.revision, total, row.difference, view)


def _about_ending(envelope: _Envelope, before: Row | None, after: Decision) -> Iterator[Message]:
    name, *about = envelope
    old = before if isinstance(before, Termination) else None
    new = after if isinstance(after, Termination) else None
    if new:
        yield ContractEnded(*envelope, new.date, new.reason, new.fee, new.waived_because)
    else:
        yield ContractResumed(*envelope)
    if old and old.fee and old.fee != (new.fee if new else 0):
        yield TerminationFeeWithdrawn(f"{name}-refund", about[0], about[1], old.date, old.fee)
    if new and new.fee and new.fee != (old.fee if old else 0):
        yield TerminationFeeCharged(f"{name}-fee", about[0], about[1], new.date, new.fee)


def _about_row(envelope: _Envelope, before: Row | None, row: Decision) -> Message | None:
    match row, before:
        case Term(renewed=True), _:
            return TermRenewed(*envelope, row.plan, row.start, row.end, row.fee_free_from)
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
        case Parked(), None:
            return ContractParked(*envelope)
        case Removed(), Term(renewed=True, start=day):
            return DecisionWithdrawn(*envelope, "term_renewed", day)
        case Removed(), Stay(cause="plan_change", start=day):
            return DecisionWithdrawn(*envelope, "plan_changed", day)
        case Removed(), Fallback(effective_on=day):
            return DecisionWithdrawn(*envelope, "plan_fell_back", day)
    return None
