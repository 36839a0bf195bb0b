"""Decide by difference: what must be recorded so that the ledger says what the rules say."""

from collections.abc import Iterator

from msgspec.structs import replace

from lifecycle.dates import DAY
from lifecycle.decisions import (
    Bill,
    BillDecision,
    Decision,
    Ledger,
    PrimeCode,
    Removed,
    Row,
    Standing,
    bill_key,
)
from lifecycle.rules.codes import code_decisions
from lifecycle.rules.state import Outcome, Supply


def difference(ledger: Ledger, outcome: Outcome, cause: str) -> list[Decision]:
    """What is taken back comes first, so that no reader ever sees the same gas charged twice."""
    bills = {bill_key(priced.bill): priced.bill for priced in outcome.priced}
    rows = _plain_rows(outcome)
    decisions = [] if outcome.resumed else list(_gone(ledger, bills, rows))
    for key, bill in bills.items():
        before = ledger.get(key)
        decisions += _bill_decisions(before if isinstance(before, BillDecision) else None, bill)
    decisions += [row for row in rows if ledger.get(row.key) != row]
    if outcome.code_terms or not outcome.resumed:
        held = [row for row in ledger.values() if isinstance(row, PrimeCode)]
        decisions += code_decisions(held, outcome, cause)
    return decisions


def _plain_rows(outcome: Outcome) -> list[Row]:
    rows: list[Row] = [*outcome.stays, *outcome.terms, *outcome.fallbacks, *outcome.problems]
    if outcome.termination:
        rows.append(outcome.termination)
    rows.append(_standing(outcome.supply))
    return rows


def _standing(supply: Supply | None) -> Standing:
    if supply is None:
        return Standing("pending")
    term, last_day = supply.term, supply.last_day
    renews_on = term.end + DAY if term and (last_day is None or term.end < last_day) else None
    return Standing(
        "active" if last_day is None else "ended",
        supply.stay.plan,
        supply.customer,
        supply.supply_point,
        renews_on,
    )


def _gone(ledger: Ledger, bills: dict[str, Bill], rows: list[Row]) -> Iterator[Decision]:
    wanted = {row.key for row in rows}
    for key in sorted(ledger.keys() - wanted - bills.keys()):
        row = ledger[key]
        if isinstance(row, BillDecision):
            if row.stands:
                yield _taken_back(row)
        elif not isinstance(row, PrimeCode):
            yield Removed(key)


def _taken_back(row: BillDecision) -> BillDecision:
    action = "withdrawn" if row.charged else "dropped"
    return replace(row, action=action, difference=-row.bill.total)


def _bill_decisions(before: BillDecision | None, bill: Bill) -> tuple[BillDecision, ...]:
    if before and before.stands and before.bill == bill:
        return ()
    revision = before.revision if before else 0
    charged = before.charged if before else None
    if bill.charges:
        change = bill.charges.total - (charged.total if charged else 0)
        return (BillDecision("corrected" if revision else "issued", revision + 1, change, bill),)
    held = BillDecision("held", revision, 0, bill)
    return (_taken_back(before), held) if before and charged else (held,)
