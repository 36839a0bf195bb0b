"""Alerts about a change to what was decided before. They follow from the ledger as well."""

from collections.abc import Iterator
from datetime import date

from lifecycle.journal.bills import Bill
from lifecycle.journal.decisions import Alert, BillDecision, Ledger
from lifecycle.rules.state import Outcome

MANY_BILLS = 6


def history_alerts(ledger: Ledger, bills: dict[str, Bill], *, signed_up: bool) -> Iterator[Alert]:
    """Alert on each historical period whose amount changes, as no bill goes out for it.

    The first total is the one to compare with, and the alert carries it from change to change.
    """
    for key, row in ledger.items():
        if not (isinstance(row, BillDecision) and row.bill.historical):
            continue
        was, now = row.bill, bills.get(key)
        alert = Alert("history_changed", was.end, was.name)
        standing = ledger.get(alert.key)
        if isinstance(standing, Alert):
            if not signed_up:
                yield standing
                continue
            first = standing.expected or 0
        elif signed_up and was.charges and not (now and now.end < was.end):
            first = was.total
        else:
            continue  # while history is still loading, each late read splits a period
        total = now.total if now else 0
        if total != first and (now is None or now.historical):
            yield Alert(alert.code, (now or was).end, alert.bill, found=total, expected=first)


def backdating_alerts(ledger: Ledger, outcome: Outcome) -> Iterator[Alert]:
    """Alert on a plan change that moves many issued bills, as a mistyped year would."""
    for stay in outcome.stays:
        if stay.cause == "signup":
            continue
        event = outcome.grounds[stay.key][0]
        standing = ledger.get(Alert("backdated", stay.start, event=event).key)
        if isinstance(standing, Alert):
            yield standing
        elif ledger.get(stay.key) != stay:
            # By their days, not their names: plans differ on which day a period starts.
            until = min((s.start for s in outcome.stays if s.start > stay.start), default=date.max)
            moved = sum(
                row.charged is not None and row.bill.plan != stay.plan
                for row in ledger.values()
                if isinstance(row, BillDecision) and stay.start < row.bill.end < until
            )
            if moved >= MANY_BILLS:
                yield Alert("backdated", stay.start, event=event, found=moved)
