"""What leaving would cost, and other plans would have: the real fold, on altered events."""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from lifecycle.errors import RefusedError
from lifecycle.interface.events import (
    Confirmation,
    ContractEvent,
    MeterRead,
    MoveOut,
    MoveOutReason,
    PlanChange,
    Signup,
    SPlanConditionLost,
)
from lifecycle.interface.views import BillView
from lifecycle.journal.decisions import TERMINATION_KEY, BillDecision, Stay
from lifecycle.reference import Reference
from lifecycle.rules.amendments import CONFIRMABLE, standing_events
from lifecycle.rules.fold import fold
from lifecycle.rules.state import Outcome, Priced
from lifecycle.wording import Sentence
from projections.contracts.bills import bill_view
from projections.history.known_history import Past

_QUOTE = "quote"


class LeavingQuote(Struct, frozen=True):
    """The fee is exact. `estimated` names what the final bill had to assume."""

    date: dt.date
    reason: str
    fee: int
    waived_because: str | None
    fee_free_from: dt.date | None
    final_bill: BillView | None
    estimated: list[Literal["usage", "prices"]]


class PlanQuote(Struct, frozen=True):
    """`difference` is against the gas actually billed; null when not the same gas was priced."""

    plan: str
    name: str
    current: bool
    needs_electricity: bool
    bills: int
    held: int
    usage: int
    gas_charge: int
    difference: int | None


class Quote(Struct, frozen=True):
    contract: str
    leaving: LeavingQuote | None
    plans: list[PlanQuote]


def quote(
    past: Past,
    leaving_on: dt.date | None,
    reason: MoveOutReason = "cancellation",
    reading: int | None = None,
) -> Quote:
    actual = fold(past.events, past.reference)
    if actual.supply is None:
        raise RefusedError(Sentence("refused.no_signup", contract=past.contract))
    # Without what cannot apply, so that dropping one event never lets a refused one in.
    refused = {problem.event for problem in actual.problems}
    events = [e for e in standing_events(past.events, Outcome()) if e.id not in refused]
    events += _confirmations(actual, events)
    leaving = _leaving(past, events, leaving_on, reason, reading) if leaving_on else None
    return Quote(past.contract, leaving, _other_plans(past.reference, events, actual))


def default_day(past: Past, today: dt.date) -> dt.date | None:
    """Today, for a contract that is being supplied and has no end date."""
    stays = [row.start for row in past.ledger.values() if isinstance(row, Stay)]
    return today if stays and min(stays) <= today and TERMINATION_KEY not in past.ledger else None


def _confirmations(actual: Outcome, events: Sequence[ContractEvent]) -> Iterator[Confirmation]:
    for event in events:
        passed = actual.confirmed_for.get(event.id, ())
        if reasons := tuple(reason for reason in CONFIRMABLE if reason in passed):
            yield Confirmation(
                id=f"{_QUOTE}:{event.id}",
                contract=event.contract,
                date=event.date,
                confirms=event.id,
                reasons=reasons,
            )


def _leaving(
    past: Past,
    events: Sequence[ContractEvent],
    day: dt.date,
    reason: MoveOutReason,
    reading: int | None,
) -> LeavingQuote:
    events = [event for event in events if event.date <= day and not isinstance(event, MoveOut)]
    estimated: list[Literal["usage", "prices"]] = []
    read_that_day = any(isinstance(event, MeterRead) and event.date == day for event in events)
    if reading is None and not read_that_day:
        reading = _expected_reading(fold(events, past.reference), day)
        estimated += ["usage"] * (reading is not None)
    events.append(
        MoveOut(id=_QUOTE, contract=past.contract, date=day, reason=reason, reading=reading)
    )
    outcome = fold(events, past.reference)
    ending, final = outcome.termination, _final(outcome)
    if ending is None:
        raise RefusedError(Sentence("refused.not_supplied", day=day))
    if final and final.bill.held_because == "awaiting_prices" and past.reference.prices:
        latest = past.reference.prices[max(past.reference.prices)]
        prices = replace(latest, id=_QUOTE, bill_month=final.bill.bill_month, subsidy_per_m3=None)
        final = _final(fold(events, past.reference.plus([prices])))
        estimated.append("prices")
    bill = bill_view(past.contract, BillDecision("issued", 1, 0, final.bill)) if final else None
    return LeavingQuote(
        day, reason, ending.fee, ending.waived_because, ending.fee_free_from, bill, estimated
    )


def _final(outcome: Outcome) -> Priced | None:
    return next((priced for priced in reversed(outcome.priced) if priced.period.days), None)


def _expected_reading(outcome: Outcome, day: dt.date) -> int | None:
    """The last reading, carried on at the daily rate of the last period."""
    supply, last = outcome.supply, outcome.periods[-1] if outcome.periods else None
    if supply is None or supply.reading is None or last is None or last.usage is None:
        return None
    expected = last.usage * (day - last.closed_on).days // last.days
    return supply.reading + max(expected - (supply.usage or 0), 0)


def _other_plans(
    reference: Reference, events: Sequence[ContractEvent], actual: Outcome
) -> list[PlanQuote]:
    current = actual.stays[-1].plan
    area = reference.tariffs[current][0].area
    _, _, billed_usage, billed = _sums(actual)
    quotes = []
    for plan, (tariff, *_) in sorted(reference.tariffs.items()):
        if tariff.area == area and (plan == current or tariff.ending is None):
            bills, held, usage, yen = _sums(fold(_all_on(plan, events), reference))
            change = yen - billed if usage == billed_usage else None
            about = plan, tariff.name, plan == current, tariff.fallback is not None
            quotes.append(PlanQuote(*about, bills, held, usage, yen, change))
    return sorted(quotes, key=lambda quote: (quote.difference is None, quote.gas_charge))


def _all_on(plan: str, events: Sequence[ContractEvent]) -> list[ContractEvent]:
    return [
        replace(event, plan=plan, electricity_contract_id=_QUOTE)
        if isinstance(event, Signup)
        else event
        for event in events
        if not isinstance(event, PlanChange | SPlanConditionLost)
    ]


def _sums(outcome: Outcome) -> tuple[int, int, int, int]:
    """Bills priced, bills held, m³ priced and their gas charge."""
    priced = [(p.bill.usage or 0, p.gas.yen) for p in outcome.priced if p.gas]
    held = sum(p.bill.held_because is not None for p in outcome.priced)
    return len(priced), held, sum(usage for usage, _ in priced), sum(yen for _, yen in priced)
