"""The facts that confirm a bill, acknowledge an alert or retract an event.

Each is named after its target and the history so far, so a double click is a duplicate.
"""

from collections.abc import Sequence
from datetime import date
from hashlib import sha256
from typing import Literal

from lifecycle.alerts import can_confirm
from lifecycle.interface.events import Confirmation, Retraction
from lifecycle.interface.views import AlertView
from lifecycle.journal.account import ACKNOWLEDGE
from lifecycle.journal.decisions import Alert, BillDecision, bill_id, bill_key
from lifecycle.journal.records import Action
from lifecycle.rules.amendments import CONFIRMABLE, Amendment
from lifecycle.rules.editions import with_missing_details
from lifecycle.rules.fold import fold
from projections.history.known_history import KnownHistory
from projections.queue.items import Target

Skip = Literal[
    "not_found",
    "already_done",
    "changed",
    "not_confirmable",
    "ambiguous",
    "refused",
    "history_lost",
]


def _named_bills(past: KnownHistory, name: str | None) -> list[tuple[BillDecision, str]]:
    """The bills with this id, first day, month or closing event, each with that event."""
    found, ledger = [], with_missing_details(past.ledger, past.events, past.reference)
    for priced in fold(past.events, past.reference).priced:
        row, period = ledger.get(bill_key(priced.bill)), priced.period
        names = bill_id(past.contract, priced.bill), period.bill_month, str(period.start)
        event = period.events[-1] if period.events else period.fees[-1].event  # of fees alone
        if isinstance(row, BillDecision) and name in (None, *names, event):
            found.append((row, event))
    return found


def doubtful_bills(past: KnownHistory, name: str | None) -> list[tuple[BillDecision, str]]:
    """Those of the named bills that a confirmation could release."""
    named = _named_bills(past, name)
    return [(row, e) for row, e in named if row.action == "held" and can_confirm(row.bill.held_for)]


def confirmation(
    past: KnownHistory, target: Target, today: date
) -> tuple[Confirmation, BillDecision] | Skip:
    """The confirmation of a held bill, for the reasons that were shown and still hold."""
    doubted = doubtful_bills(past, target.subject)
    if len(doubted) > 1:
        return "ambiguous"
    if not doubted:
        named = [row for row, _ in _named_bills(past, target.subject)]
        held = any(row.action == "held" for row in named)
        if held:
            return "not_confirmable"
        return "already_done" if named else "not_found"
    ((row, event),) = doubted
    held_for = row.bill.held_for
    shown = held_for if target.held_for is None else target.held_for
    reasons = tuple(reason for reason in CONFIRMABLE if reason in held_for and reason in shown)
    if not reasons or target.usage not in (None, row.bill.usage):
        return "changed"
    name = _name("confirmation", past, event, *reasons)
    about = {"id": name, "contract": past.contract, "confirms": event}
    return Confirmation(**about, date=today, reasons=reasons), row


def retraction(past: KnownHistory, target: Target, today: date) -> Retraction | Skip:
    """The retraction of an event, or of the event behind a bill or an alert."""
    event = _event_behind(past, target)
    if event is None:
        return "not_found" if target.usage is None else "changed"
    if retraction_of(past, event):
        return "already_done"
    name = _name("retraction", past, event)
    return Retraction(id=name, contract=past.contract, date=today, retracts=event)


def retraction_of(past: KnownHistory, event: str) -> Retraction | None:
    """The retraction that voids an event now, if any."""
    retractions = [each for each in past.events if isinstance(each, Retraction)]
    undone = {each.retracts for each in retractions}
    return next((r for r in retractions if r.retracts == event and r.id not in undone), None)


def _event_behind(past: KnownHistory, target: Target) -> str | None:
    subject = target.subject or ""
    if any(event.id == subject for event in past.events):
        return subject
    if isinstance(alert := past.ledger.get(subject), Alert):
        if not alert.bill:
            return alert.event
        subject = f"{past.contract}-{alert.bill}"
    for row, event in _named_bills(past, subject):
        if bill_id(past.contract, row.bill) == subject and target.usage in (None, row.bill.usage):
            return event
    return None


def acknowledgements(
    past: KnownHistory, target: Target, alerts: Sequence[AlertView]
) -> list[Action] | Skip:
    """An acknowledgement of each open alert whose key or code is the target."""
    earlier = [
        entry.fact.subject or ""
        for entry in past.entries
        if isinstance(entry.fact, Action) and entry.fact.action == ACKNOWLEDGE
    ]
    actions = [
        Action(
            id=f"acknowledgement-{_digest(alert.key, earlier.count(alert.key))}",
            action=ACKNOWLEDGE,
            contract=past.contract,
            subject=alert.key,
            details={"code": alert.code, "message": alert.message},
        )
        for alert in alerts
        if target.subject in (None, alert.key, alert.code)
    ]
    done = any(target.subject in (None, key, key.split(":")[1]) for key in earlier if ":" in key)
    return actions or ("already_done" if done else "not_found")


def _name(kind: str, past: KnownHistory, *about: str) -> str:
    amendments = sum(isinstance(event, Amendment) for event in past.events)
    return f"{kind}-{_digest(*about, amendments)}"


def _digest(*parts: object) -> str:
    return sha256(repr(parts).encode()).hexdigest()[:12]
