"""Decide by difference: what must be recorded so that the ledger says what the rules say."""

from collections.abc import Iterator

from msgspec.structs import replace

from lifecycle.alerts import ALERTS
from lifecycle.dates import DAY
from lifecycle.journal.bills import Bill
from lifecycle.journal.decisions import (
    Alert,
    BillDecision,
    Decision,
    Ledger,
    PrimeCode,
    Reconciled,
    Removed,
    Row,
    Standing,
    bill_key,
)
from lifecycle.rules.codes import code_decisions
from lifecycle.rules.editions import says_the_same, sparing_issued
from lifecycle.rules.rebilling import is_back_bill, with_rebilling
from lifecycle.rules.revision_alerts import backdating_alerts, history_alerts
from lifecycle.rules.seam import SEAM_EDITION, check_seam, touches_seam
from lifecycle.rules.state import Outcome, Supply


def difference(ledger: Ledger, outcome: Outcome, cause: str) -> list[Decision]:
    """The decisions that bring a ledger to what a fold decided. `cause` is the fact's id.

    What is taken back comes first, so that no reader ever sees the same gas charged twice.
    """
    if not outcome.resumed:
        outcome = check_seam(sparing_issued(outcome, ledger), ledger, cause=cause)
    elif touches_seam(outcome, ledger):
        outcome.need_history()
    bills = {bill_key(priced.bill): priced.bill for priced in outcome.priced}
    rows, alerts = _plain_rows(outcome, ledger), _alerts(outcome, ledger, bills)
    decisions = [] if outcome.resumed else list(_gone(ledger, bills, [*rows, *alerts]))
    for key, bill in bills.items():
        before = ledger.get(key)
        before = before if isinstance(before, BillDecision) else None
        if before and before.bill.historical:
            outcome.need_history()  # it may have an alert
        decisions += _bill_decisions(before, bill, ledger.get(f"crm:{key}"))
    decisions += [row for row in rows if ledger.get(row.key) != row]
    if outcome.code_terms or not outcome.resumed:
        held = [row for row in ledger.values() if isinstance(row, PrimeCode)]
        decisions += code_decisions(held, outcome, cause)
    if alerts:
        decisions += [alert for alert in alerts if _is_new(ledger.get(alert.key), alert)]
    if outcome.reference.edition >= 3:
        return with_rebilling(ledger, decisions, outcome.reference)
    return decisions


def _alerts(outcome: Outcome, ledger: Ledger, bills: dict[str, Bill]) -> list[Alert]:
    """The fold's alerts and those about what it revises, as far as the edition has them."""
    if outcome.resumed and not outcome.alerts:
        return []
    edition = outcome.reference.edition
    alerts = list(outcome.alerts)
    if not outcome.resumed:
        if edition < SEAM_EDITION:
            alerts += history_alerts(ledger, bills, signed_up=outcome.supply is not None)
        alerts += backdating_alerts(ledger, outcome)
    return [alert for alert in alerts if ALERTS[alert.code].edition <= edition]


def _is_new(before: Row | None, alert: Alert) -> bool:
    """Whether to record an alert. An acknowledged one opens again only if `found` changes."""
    seen = isinstance(before, Alert) and before.acknowledged and before.found == alert.found
    return not seen and before != alert


def _plain_rows(outcome: Outcome, ledger: Ledger) -> list[Row]:
    """The rows that are simply recorded when they differ: all but bills, codes and alerts."""
    rows: list[Row] = [*outcome.stays, *outcome.terms, *outcome.fallbacks, *outcome.problems]
    if outcome.old_bills:
        rows.append(outcome.old_bills)
    if outcome.termination:
        rows.append(outcome.termination)
    rows.append(_standing(outcome.supply) if outcome.supply else _pending(outcome, ledger))
    return rows


def _pending(outcome: Outcome, ledger: Ledger) -> Standing:
    """The row of a contract with no signup. It keeps the last holder, to tell of a change."""
    before = ledger.get("standing")
    if not isinstance(before, Standing) or outcome.reference.edition == 1:
        return Standing("pending")
    holder = before.customer, before.supply_point
    return Standing("pending", last_holder=holder if any(holder) else before.last_holder)


def _standing(supply: Supply) -> Standing:
    term, last_day = supply.term, supply.last_day
    renews_on = term.end + DAY if term and (last_day is None or term.end < last_day) else None
    return Standing(
        status="active" if last_day is None else "ended",
        plan=supply.stay.plan,
        customer=supply.customer,
        supply_point=supply.supply_point,
        renews_on=renews_on,
        option=supply.option_name,
    )


def _gone(ledger: Ledger, bills: dict[str, Bill], rows: list[Row]) -> Iterator[Decision]:
    """Take back each row of the ledger that the fold no longer gives."""
    wanted = {row.key for row in rows}
    for key in sorted(ledger.keys() - wanted - bills.keys()):
        row = ledger[key]
        if isinstance(row, BillDecision):
            if row.stands:
                yield _taken_back(row)
        elif not (isinstance(row, PrimeCode | Reconciled) or is_back_bill(row)):
            yield Removed(key)


def _taken_back(row: BillDecision) -> BillDecision:
    """Withdraw an issued bill, or drop one that was never charged."""
    if row.charged:
        refund = -row.charged.total
        return replace(row, action="withdrawn", difference=refund, replaced=None, crm_excess=0)
    return replace(row, action="dropped", difference=0)


def _bill_decisions(
    before: BillDecision | None, bill: Bill, seen: Row | None
) -> tuple[BillDecision, ...]:
    """Issue, correct or hold a bill. `seen` is what a reconcile found that the CRM holds."""
    if before and before.stands and says_the_same(before.bill, bill):
        return ()
    revision = before.revision if before else 0
    charged = before.charged if before else None
    if bill.charges and not bill.historical:
        change = bill.charges.total - (charged.total if charged else 0)
        issue = BillDecision("corrected" if revision else "issued", revision + 1, change, bill)
        if isinstance(seen, Reconciled) and seen.revision > revision:
            issue = replace(issue, revision=seen.revision + 1, crm_excess=seen.holds)
        return (issue,)
    unbilled = BillDecision("historical" if bill.historical else "held", revision, 0, bill)
    if before and charged:
        return _taken_back(before), unbilled
    return (unbilled,)
