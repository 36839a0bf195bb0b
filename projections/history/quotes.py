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
    OptionChange,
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
from lifecycle.rules.tariff_doubts import latest_prices
from lifecycle.tariffs.model import Tariff
from lifecycle.wording import Sentence
from projections.contracts.bills import bill_view
from projections.history.known_history import KnownHistory

_QUOTE = "quote"


class LeavingQuote(Struct, frozen=True):
    """What leaving on a day would cost. The fee is exact.

    `estimated` names what the final bill had to assume. `awaits_prices` is its bill month, if the
    real bill would be held until that month has fuel prices.
    """

    date: dt.date
    reason: str
    fee: int
    waived_because: str | None
    fee_free_from: dt.date | None
    final_bill: BillView | None
    estimated: list[Literal["usage", "prices"]]
    awaits_prices: str | None = None


class PlanQuote(Struct, frozen=True):
    """The contract's past usage on one plan, with one of its options or none.

    `difference` is against the gas actually billed; null when not the same gas was priced.
    """

    plan: str
    name: str
    current: bool
    needs_electricity: bool
    bills: int
    held: int
    usage: int
    gas_charge: int
    difference: int | None
    option: str | None = None


class Quote(Struct, frozen=True):
    contract: str
    leaving: LeavingQuote | None
    plans: list[PlanQuote]


def quote(
    past: KnownHistory,
    leaving_on: dt.date | None,
    reason: MoveOutReason = "cancellation",
    reading: int | None = None,
) -> Quote:
    """What leaving on a day would cost, and what past usage would have cost on other plans."""
    actual = fold(past.events, past.reference)
    if actual.supply is None:
        raise RefusedError(Sentence("refused.no_signup", contract=past.contract))
    # Without what cannot apply, so that dropping one event never lets a refused one in.
    refused = {problem.event for problem in actual.problems}
    events = [e for e in standing_events(past.events) if e.id not in refused]
    events += _confirmations(actual, events)
    leaving = _leaving(past, events, leaving_on, reason, reading) if leaving_on else None
    return Quote(past.contract, leaving, _other_plans(past.reference, events, actual))


def default_day(past: KnownHistory, today: dt.date) -> dt.date | None:
    """The day to quote leaving on: today, if the contract is supplied and has no end date."""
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
    past: KnownHistory,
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
        if reading is not None:
            estimated.append("usage")
    events.append(
        MoveOut(id=_QUOTE, contract=past.contract, date=day, reason=reason, reading=reading)
    )
    outcome = fold(events, past.reference)
    ending, final = outcome.termination, _final(outcome)
    if ending is None:
        raise RefusedError(Sentence("refused.not_supplied", day=day))
    awaits_prices = None
    if final and "awaiting_prices" in final.bill.held_for and not final.bill.historical:
        awaits_prices = final.bill.bill_month
    latest = latest_prices(past.reference)
    if final and final.bill.held_because == "awaiting_prices" and latest:
        prices = replace(latest, id=_QUOTE, bill_month=final.bill.bill_month, subsidy_per_m3=None)
        final = _final(fold(events, past.reference.plus([prices])))
        estimated.append("prices")
    bill = bill_view(past.contract, BillDecision("issued", 1, 0, final.bill)) if final else None
    return LeavingQuote(
        date=day,
        reason=reason,
        fee=ending.fee,
        waived_because=ending.waived_because,
        fee_free_from=ending.fee_free_from,
        final_bill=bill,
        estimated=estimated,
        awaits_prices=awaits_prices,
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
    """Price the past usage on each plan of the area, with no option and with each that it has."""
    current = actual.stays[-1].plan
    chosen = actual.supply.option_name if actual.supply else None
    area = reference.tariffs[current][0].area
    _, _, billed_usage, billed = _sums(actual)
    quotes = []
    for plan, versions in sorted(reference.tariffs.items()):
        tariff = versions[0]
        if tariff.area != area or (plan != current and tariff.ending):
            continue
        options = [None, *tariff.options]
        if plan == current and chosen not in options:
            options.append(chosen)  # the newest version has dropped it
        for option in options:
            bills, held, usage, yen = _sums(fold(_all_on(versions, option, events), reference))
            quote = PlanQuote(
                plan=plan,
                name=tariff.name,
                option=option,
                current=(plan, option) == (current, chosen),
                needs_electricity=tariff.fallback is not None,
                bills=bills,
                held=held,
                usage=usage,
                gas_charge=yen,
                difference=yen - billed if usage == billed_usage else None,
            )
            quotes.append(quote)
    return sorted(quotes, key=lambda quote: (quote.difference is None, quote.gas_charge))


def _all_on(
    versions: Sequence[Tariff], option: str | None, events: Sequence[ContractEvent]
) -> list[ContractEvent]:
    """The events as if the contract had always had one plan, and the option since it existed."""
    altered: list[ContractEvent] = []
    for event in events:
        if isinstance(event, Signup):
            plan = versions[0].id
            altered.append(replace(event, plan=plan, option=None, electricity_contract_id=_QUOTE))
            if option:
                since = min(each.in_force_from for each in versions if option in each.options)
                day = max(event.date, since)
                altered.append(
                    OptionChange(
                        id=f"{_QUOTE}:option", contract=event.contract, date=day, option=option
                    )
                )
        elif not isinstance(event, PlanChange | OptionChange | SPlanConditionLost):
            altered.append(event)
    return altered


def _sums(outcome: Outcome) -> tuple[int, int, int, int]:
    """Bills priced, bills held, m³ priced and their gas charge."""
    priced = [(p.bill.usage or 0, p.gas.yen) for p in outcome.priced if p.gas]
    held = sum(p.bill.held_because is not None for p in outcome.priced if not p.bill.credit)
    return len(priced), held, sum(usage for usage, _ in priced), sum(yen for _, yen in priced)
