"""Deciding what brings a CRM level on one bill, after the store has lost history that it had told.

Nothing that a customer owes changes here. The bill moves on to a revision that the CRM has not
seen, and that revision's message also carries the yen by which the CRM is out.
"""

from typing import NamedTuple

import msgspec
from msgspec import Struct

from lifecycle.journal.decisions import BillDecision, Decision, Ledger, Reconciled, Standing
from lifecycle.journal.records import Action

RECONCILE_BILL = "reconcile_bill"


class Ours(NamedTuple):
    """A bill here: the highest revision that is spent on it, and the yen owed on it."""

    revision: int
    total: int


class Levelling(Struct, frozen=True):
    """What the CRM and we held of one bill. It is void if ours has moved since."""

    crm_revision: int
    crm_total: int  # once it has every message that is on its way
    our_revision: int
    our_total: int


def ours_of(ledger: Ledger, name: str) -> Ours:
    row, earlier = _rows(ledger, name)
    revisions = [each.revision for each in (row, earlier) if each]
    return Ours(max(revisions, default=0), row.charged.total if row and row.charged else 0)


def levelling_decisions(ledger: Ledger, name: str, asked: Levelling) -> list[Decision]:
    """What to record for the bill with this name. It is nothing if the two are level."""
    ours, (row, earlier) = ours_of(ledger, name), _rows(ledger, name)
    if ours != (asked.our_revision, asked.our_total):
        return []
    spent, excess = max(ours.revision, asked.crm_revision), asked.crm_total - ours.total
    if row is None:
        # Its events may yet be sent again, so it is not withdrawn.
        noted = Reconciled(name, spent, holds=asked.crm_total)
        return [] if noted == earlier or not spent else [noted]
    has_old_figure = earlier is not None and earlier.holds != 0 and row.revision == 0
    if not excess and spent == ours.revision and not has_old_figure:
        return []
    if row.charged:
        return [BillDecision("corrected", spent + 1, 0, row.bill, crm_excess=excess)]
    if excess:
        return [Reconciled(name, spent + 1, taken_back=excess, bill=row.last_issued or row.bill)]
    return [Reconciled(name, spent)]


def reconcile_decisions(ledger: Ledger, action: Action) -> list[Decision]:
    """The decisions of a RECONCILE_BILL action, whose subject is the bill's id."""
    name = (action.subject or "").removeprefix(f"{action.contract}-")
    decisions = levelling_decisions(ledger, name, msgspec.convert(action.details, Levelling))
    if not ledger:  # a contract that only the CRM knows waits for its signup, like any other
        decisions.append(Standing("pending"))
    return decisions


def _rows(ledger: Ledger, name: str) -> tuple[BillDecision | None, Reconciled | None]:
    row, earlier = ledger.get(f"bill:{name}"), ledger.get(f"crm:bill:{name}")
    return (
        row if isinstance(row, BillDecision) else None,
        earlier if isinstance(earlier, Reconciled) else None,
    )
