"""Matches the bills that a correction withdraws with the bills that take over their days."""

from collections.abc import Sequence
from dataclasses import dataclass

from lifecycle.journal.bills import Bill
from lifecycle.journal.decisions import BillDecision


@dataclass(frozen=True)
class Replacement:
    """Withdrawn bills, and the issued or corrected ones that now charge for their days."""

    withdrawn: list[BillDecision]
    issued: list[BillDecision]

    @property
    def net_difference(self) -> int:
        """What the customer owes more, or less, over all of them."""
        return sum(row.difference for row in (*self.withdrawn, *self.issued))


def replacements(
    withdrawn: Sequence[BillDecision], issued: Sequence[BillDecision]
) -> list[Replacement]:
    """Group each bill with the one on the other side that shares most of its days.

    No bill is in two groups, so their net differences can be added up. Neighbours that only
    touch, sharing under half of the shorter period, are not grouped.
    """
    pairs: list[tuple[BillDecision | None, BillDecision | None]] = []
    pairs += [(old, _closest(old, issued)) for old in withdrawn]
    # A corrected bill is first of all its own successor, so only a new one looks for another.
    pairs += [(_closest(new, withdrawn), new) for new in issued if new.action == "issued"]
    groups: list[set[BillDecision]] = []
    for old, new in pairs:
        if old and new:
            touched = [group for group in groups if old in group or new in group]
            groups = [group for group in groups if group not in touched]
            groups.append({old, new}.union(*touched))
    return [
        Replacement(
            withdrawn=[row for row in withdrawn if row in group],
            issued=[row for row in issued if row in group],
        )
        for group in groups
    ]


def share_most_days(one: Bill, other: Bill) -> bool:
    """Whether two bills have at least half of the shorter one's days in common."""
    return 2 * _shared_days(one, other) >= max(min(one.days, other.days), 1)


def _closest(row: BillDecision, others: Sequence[BillDecision]) -> BillDecision | None:
    closest, most = None, 0
    for other in others:
        shared = _shared_days(row.bill, other.bill)
        if shared > most and share_most_days(row.bill, other.bill):
            closest, most = other, shared
    return closest


def _shared_days(one: Bill, other: Bill) -> int:
    if not (one.days and other.days):
        return 0
    return (min(one.end, other.end) - max(one.start, other.start)).days + 1
