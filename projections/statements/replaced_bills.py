"""Finds, in a contract's journal, which bills took over the days of withdrawn ones."""

import datetime as dt
from itertools import groupby

from msgspec import Struct
from msgspec.structs import replace

from lifecycle.journal.decisions import BillDecision, bill_id
from lifecycle.rules.replacements import replacements
from projections.history.workings import Recorded, Workings


class NamedBill(Struct, frozen=True):
    """One revision of a bill, as another statement names it."""

    id: str
    revision: int
    start: dt.date
    end: dt.date
    issued_on: dt.date
    total: int
    tax_included: int


class ReplacedBills(Struct, frozen=True):
    """Withdrawn bills, those that took over their days, and the yen owed more over all."""

    withdrawn: list[NamedBill]
    issued: list[NamedBill]
    net_difference: int


def find_replaced_bills(workings: Workings, recorded: Recorded) -> ReplacedBills | None:
    """Find the bills that this issue replaces, or that replace this withdrawn one."""
    decisions = [each for history in workings.histories.values() for each in history]
    if not any(each.row.action == "withdrawn" for each in decisions):
        return None
    decisions.sort(key=lambda each: each.number)
    waiting: dict[str, Recorded] = {}  # withdrawn, and not yet taken over
    for _, together in groupby(
        decisions, lambda each: workings.past.last_decided_with(each.number)
    ):
        issued: dict[BillDecision, Recorded] = {}
        for each in together:
            if each.row.action == "withdrawn":
                waiting[each.row.key] = each
            elif each.is_issue:
                waiting.pop(each.row.key, None)
                issued[_against_its_last_issue(workings, each)] = each
        for found in replacements([each.row for each in waiting.values()], list(issued)):
            old = [waiting.pop(row.key) for row in found.withdrawn]
            new = [issued[row] for row in found.issued]
            if recorded in (*old, *new):
                return ReplacedBills(
                    withdrawn=[_named(workings, each) for each in old],
                    issued=[_named(workings, each) for each in new],
                    net_difference=found.net_difference,
                )
    return None


def _against_its_last_issue(workings: Workings, recorded: Recorded) -> BillDecision:
    """A decision with its difference from the bill's last issue, past any withdrawal between."""
    earlier = workings.replaced_by(recorded)
    before = earlier.row.bill.total if earlier else 0
    return replace(recorded.row, difference=recorded.row.bill.total - before)


def _named(workings: Workings, recorded: Recorded) -> NamedBill:
    issue = recorded if recorded.is_issue else workings.replaced_by(recorded) or recorded
    bill = issue.row.bill
    return NamedBill(
        id=bill_id(workings.past.contract, bill),
        revision=issue.row.revision,
        start=bill.start,
        end=bill.end,
        issued_on=issue.day,
        total=bill.total,
        tax_included=bill.charges.tax_included if bill.charges else 0,
    )
