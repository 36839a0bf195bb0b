"""Compares new decisions about bills with what the customer was last told for the same days.

A correction can come in steps: the wrong events are retracted today, and the right ones sent
tomorrow. So a withdrawn bill still counts as told, until another bill takes over its days.
"""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import TypeGuard

from msgspec.structs import replace

from lifecycle.journal.bills import Bill
from lifecycle.journal.decisions import (
    Alert,
    BillDecision,
    Decision,
    Ledger,
    Removed,
    Replaced,
    post,
)
from lifecycle.reference import Reference
from lifecycle.rules.replacements import replacements, share_most_days

_Told = dict[str, BillDecision]  # by key; each as it was last issued


def is_back_bill(row: Decision) -> bool:
    """Whether this is a `back_billed` alert, which no fold of the events gives again."""
    return isinstance(row, Alert) and row.code == "back_billed"


def with_rebilling(
    ledger: Ledger, decisions: list[Decision], reference: Reference
) -> list[Decision]:
    """The decisions, with the bills that replace each other named, and any `back_billed` alert."""
    if not any(map(_is_for_days, ledger.values())):
        return decisions
    if not (changed := [row for row in decisions if _is_for_days(row)]):
        return decisions
    rows = _bills_from(ledger, min(row.bill.start for row in changed))
    before = _last_told(rows)
    if not before:
        return decisions
    decisions = [_posted(rows, row) if _is_for_days(row) else row for row in decisions]
    after = _last_told(rows)
    issued = [row for row in changed if row.charged]
    groups = _groups(before, after, issued)
    return [
        *(_naming(row, groups) for row in decisions),
        *_back_bill_alert(ledger, _rise(before, after, issued), issued, reference),
    ]


def _is_for_days(row: Decision) -> TypeGuard[BillDecision]:
    return isinstance(row, BillDecision) and row.bill.days > 0


def _bills_from(ledger: Ledger, first_day: date) -> Ledger:
    """The bills that lie mostly on or after a day. A snapshot or checkpoint knows all of these."""
    return {
        key: row
        for key, row in ledger.items()
        if _is_for_days(row) and row.bill.end - first_day >= first_day - row.bill.start
    }


def _posted(rows: Ledger, decision: BillDecision) -> BillDecision:
    """Enter a decision in `rows`. A held bill remembers how it was last issued."""
    before = rows.get(decision.key)
    if decision.action == "held" and isinstance(before, BillDecision):
        decision = replace(decision, last_issued=_last_issued(before))
    post(rows, decision)
    return decision


def _last_issued(row: BillDecision) -> Bill | None:
    if row.action in ("issued", "corrected", "withdrawn"):
        return row.bill
    return row.last_issued


def _last_told(rows: Ledger) -> _Told:
    """The bills that stand, and for other days the bills that were most recently withdrawn."""
    bills = [row for row in rows.values() if isinstance(row, BillDecision)]
    told = {row.key: row for row in bills if row.charged}
    for row in reversed(bills):
        bill = None if row.charged else _last_issued(row)
        if bill and not _overlaps_any(bill, told.values()):
            told[row.key] = BillDecision("withdrawn", row.revision, -bill.total, bill)
    return told


def _overlaps_any(bill: Bill, others: Iterable[BillDecision]) -> bool:
    return any(share_most_days(bill, other.bill) for other in others)


def _groups(before: _Told, after: _Told, issued: Sequence[BillDecision]) -> dict[str, Replaced]:
    """Find the group of each bill that replaces another or is replaced, by the bill's key."""
    withdrawn = [
        replace(row, action="withdrawn", difference=-row.bill.total)
        for key, row in sorted(before.items())
        if key not in after
    ]
    against_last_issue = [
        replace(row, difference=row.bill.total - before[row.key].bill.total)
        if row.key in before
        else row
        for row in issued
    ]
    found: dict[str, Replaced] = {}
    for group in replacements(withdrawn, against_last_issue):
        replaced = Replaced(
            withdrawn=tuple(row.bill.name for row in group.withdrawn),
            issued=tuple(row.bill.name for row in group.issued),
            net_difference=group.net_difference,
        )
        found |= {row.key: replaced for row in (*group.withdrawn, *group.issued)}
    return found


def _naming(row: Decision, groups: dict[str, Replaced]) -> Decision:
    if _is_for_days(row) and (row.charged or row.action == "withdrawn"):
        return replace(row, replaced=groups.get(row.key))
    return row


def _rise(before: _Told, after: _Told, issued: Sequence[BillDecision]) -> int:
    """How many yen more the days that were billed before now come to."""
    for_new_days = [
        row
        for row in issued
        if row.key not in before and not _overlaps_any(row.bill, before.values())
    ]
    return _total(after.values()) - _total(for_new_days) - _total(before.values())


def _total(rows: Iterable[BillDecision]) -> int:
    return sum(row.bill.total for row in rows)


def _back_bill_alert(
    ledger: Ledger, rise: int, issued: Sequence[BillDecision], reference: Reference
) -> list[Decision]:
    """Raise the alert on a large rise. While it is open, later corrections add to its yen."""
    if not (rise and issued):
        return []
    latest = max((row.bill for row in issued), key=lambda bill: bill.end)
    limit = reference.rules(latest.plan, latest.end).holds.back_billed_over
    for row in ledger.values():
        if isinstance(row, Alert) and is_back_bill(row) and not row.acknowledged:
            yen = (row.found or 0) + rise
            return [replace(row, found=yen) if yen > limit else Removed(row.key)]
    if rise > limit:
        return [Alert("back_billed", latest.end, bill=latest.name, found=rise)]
    return []
