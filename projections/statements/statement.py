"""What a customer's statement prints: all that a 適格請求書 needs, but for the addressee."""

import datetime as dt
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from lifecycle.dates import add_months, shift_month
from lifecycle.explain.added_charges import fee_line, fee_name
from lifecycle.explain.corrections import ChangedFigure, changed_figures
from lifecycle.explain.gas import is_spared_proration
from lifecycle.explain.giving_back import cooling_off_line
from lifecycle.explain.lines import Words
from lifecycle.explain.period import PeriodFacts, estimate_line
from lifecycle.explain.revision import revision_line
from lifecycle.interface.events import Credit, MeterExchange, MeterRead, Takeover
from lifecycle.interface.views import BillView
from lifecycle.journal.bills import Bill
from lifecycle.journal.decisions import (
    TERMINATION_KEY,
    Ledger,
    Termination,
    standing_bills,
    standing_in,
)
from lifecycle.money import from_sen
from lifecycle.pricing.gas import Part
from lifecycle.pricing.period import Fee
from lifecycle.reference import Reference
from projections.contracts.bills import bill_view
from projections.history.workings import Recorded, Workings
from projections.statements.issuers import Retailer
from projections.statements.replaced_bills import ReplacedBills, find_replaced_bills


class Exchange(Struct, frozen=True):
    date: dt.date
    old_reading: int
    new_reading: int


class FeeItem(Struct, frozen=True):
    kind: str
    name: str
    date: dt.date
    amount: int
    label: str  # the tariff's own word for such fees


class PricedPart(Struct, frozen=True):
    """The days of a period that one version of the tariff prices."""

    start: dt.date
    end: dt.date
    days: int
    usage: int
    table: str
    basic_charge: Decimal  # for the whole period, before it is shared by days
    adjustment_per_m3: Decimal
    unit_price: Decimal


class LastYear(Struct, frozen=True):
    usage: int
    days: int


class Span(Struct, frozen=True):
    start: dt.date
    end: dt.date


class Replaced(Struct, frozen=True):
    """The revision that a correction replaces. `difference` is the new total less its `total`."""

    revision: int
    issued_on: dt.date
    total: int
    difference: int
    changes: list[ChangedFigure]


class Statement(Struct, frozen=True):
    """What a statement prints beside the bill's own figures, as it stood at the issue.

    `taxable` includes the tax. `replaces` is this bill's earlier revision, and `replaced_bills` are
    the other bills that it replaces.
    A `next_read_on` that was not announced is a month after this read. Only a credit has
    `credited_supply`, and since nothing is paid on one, its `payable_by` is just its own day.
    """

    retailer: Retailer
    issued_on: dt.date
    payable_by: dt.date
    exchanges: list[Exchange]
    last_year: LastYear | None
    parts: list[PricedPart]
    subsidy: Decimal
    fees: list[FeeItem]
    taxable: int
    replaces: Replaced | None
    notes: list[str]
    customer: str | None
    supply_point: str | None
    plan_name: str
    tariff: str
    next_read_on: dt.date | None
    next_read_announced: bool
    replaced_bills: ReplacedBills | None
    credited_supply: Span | None


def full_view(workings: Workings, recorded: Recorded) -> BillView:
    """The bill's view, with the figures that edition 1 of the rules did not record."""
    _, priced = workings.working(recorded)
    view = bill_view(workings.past.contract, replace(recorded.row, bill=priced.bill))
    if priced.gas:
        view = replace(view, volumetric_charge=from_sen(priced.gas.volumetric_sen))
    period = priced.period
    return replace(view, previous_reading=period.previous_reading, reading=period.reading)


def statement(workings: Workings, recorded: Recorded, retailer: Retailer) -> Statement | None:
    """The statement of one issue of a bill; None if the decision issued nothing."""
    bill, charges = recorded.row.bill, recorded.row.charged
    if charges is None:
        return None
    explainer, priced = workings.working(recorded)
    say, reference, gas = workings.say, explainer.reference, priced.gas
    facts = explainer.facts(priced.period)
    remarks = [estimate_line(say, facts)]
    if gas:
        remarks.append(revision_line(say, reference, priced.period, gas))
    if explainer.outcome.cooled_off and bill.days:
        remarks.append(cooling_off_line(say, ()))
    notes = [line.formula for line in remarks if line]
    if gas and is_spared_proration(priced.period, gas):
        notes.append(say("proration.delayed"))
    if gas and gas.tax_added is not None:
        notes.append(say("before_tax.note"))
    tariff = gas.tariff if gas else reference.rules(bill.plan, bill.end)
    ledger_then = workings.past.up_to(recorded.number).ledger
    holder = standing_in(ledger_then)
    next_read_on, announced = _next_read(facts, ledger_then)
    return Statement(
        retailer=retailer,
        issued_on=recorded.day,
        payable_by=workings.payable_by(recorded) or charges.due_on,
        exchanges=[
            Exchange(event.date, event.old_reading, event.new_reading)
            for event in facts.events
            if isinstance(event, MeterExchange)
        ],
        last_year=_last_year(ledger_then, bill),
        parts=[_part(part) for part in gas.parts] if gas else [],
        subsidy=from_sen(charges.subsidy_sen * (bill.usage or 0)),
        fees=[_fee(say, reference, fee) for fee in priced.fees],
        taxable=charges.total - charges.termination_fee,
        replaces=_replaced(workings, recorded),
        notes=notes,
        customer=holder.customer,
        supply_point=holder.supply_point,
        plan_name=tariff.name,
        tariff=say("word.tariff", document=tariff.document, version=tariff.in_force_from),
        next_read_on=next_read_on,
        next_read_announced=announced,
        replaced_bills=find_replaced_bills(workings, recorded),
        credited_supply=_credited_supply(bill, facts, ledger_then) if bill.credit else None,
    )


def _credited_supply(credit: Bill, facts: PeriodFacts, ledger: Ledger) -> Span:
    """The days of supply that a credit is against: as it says, or the latest bills as large."""
    for event in facts.events:
        if isinstance(event, Takeover | Credit):
            start, end = event.period_start, event.period_end
            if start and end:
                return Span(start, end)
    earlier = [bill for bill in standing_bills(ledger) if bill.days and bill.start <= credit.start]
    if not earlier:
        return Span(facts.period.stay_start, credit.start)
    earlier.sort(key=lambda bill: bill.start, reverse=True)
    left = -credit.total
    for bill in earlier:
        left -= bill.total
        if left <= 0:
            break
    return Span(bill.start, earlier[0].end)


def _next_read(facts: PeriodFacts, ledger: Ledger) -> tuple[dt.date | None, bool]:
    """The next regular reading day, unless the contract ends first; and if it was announced."""
    period = facts.period
    if not period.read:
        return None, False
    reads = (event for event in facts.events if isinstance(event, MeterRead))
    announced = next((read.next_read_on for read in reads if read.date == period.closed_on), None)
    day = announced or add_months(period.closed_on, 1)
    ending = ledger.get(TERMINATION_KEY)
    if isinstance(ending, Termination) and ending.date < day:
        return None, False
    return day, announced is not None


def _fee(say: Words, reference: Reference, fee: Fee) -> FeeItem:
    label = fee_line(say, reference, fee).label
    return FeeItem(fee.kind, fee_name(reference, fee), fee.date, fee.amount, label)


def _part(part: Part) -> PricedPart:
    return PricedPart(
        start=part.start,
        end=part.end,
        days=part.days,
        usage=part.usage,
        table=part.whole.table.name,
        basic_charge=from_sen(part.basic_sen),
        adjustment_per_m3=from_sen(part.whole.adjustment.sen),
        unit_price=from_sen(part.unit_price_sen),
    )


def _last_year(ledger: Ledger, bill: Bill) -> LastYear | None:
    """The usage of the same month a year earlier, unless a hold leaves it in doubt."""
    month = shift_month(bill.bill_month, -12)
    bills = [other for other in standing_bills(ledger) if other.days and other.bill_month == month]
    if not (bill.days and bills) or any(_in_doubt(other) for other in bills):
        return None
    return LastYear(sum(other.usage or 0 for other in bills), sum(other.days for other in bills))


def _in_doubt(bill: Bill) -> bool:
    return bill.usage is None or bool(set(bill.held_for) - {"awaiting_prices", "no_tariff"})


def _replaced(workings: Workings, recorded: Recorded) -> Replaced | None:
    earlier = workings.replaced_by(recorded)
    if earlier is None:
        return None
    old, new = earlier.row.bill, recorded.row.bill
    changes = changed_figures(workings.say, workings.past.reference, old, new)
    return Replaced(earlier.row.revision, earlier.day, old.total, new.total - old.total, changes)
