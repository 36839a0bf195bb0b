"""What a customer's statement prints: all that a 適格請求書 needs, but for the addressee."""

import datetime as dt
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from lifecycle.dates import shift_month
from lifecycle.explain.added_charges import fee_name
from lifecycle.explain.corrections import ChangedFigure, changed_figures
from lifecycle.explain.period import estimate_line
from lifecycle.explain.revision import revision_line
from lifecycle.interface.events import MeterExchange
from lifecycle.interface.views import BillView
from lifecycle.journal.decisions import Bill
from lifecycle.money import from_sen
from lifecycle.pricing.gas import Part
from projections.contracts.bills import bill_view
from projections.history.workings import Recorded, Workings


class Retailer(Struct, frozen=True):
    name: str | None
    registration_number: str | None
    contact: str | None


class Exchange(Struct, frozen=True):
    date: dt.date
    old_reading: int
    new_reading: int


class FeeItem(Struct, frozen=True):
    kind: str
    name: str
    date: dt.date
    amount: int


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


class Replaced(Struct, frozen=True):
    """The revision that a correction replaces. `difference` is the new total less its `total`."""

    revision: int
    issued_on: dt.date
    total: int
    difference: int
    changes: list[ChangedFigure]


class Statement(Struct, frozen=True):
    """The figures that the bill itself does not hold. `taxable` includes the tax."""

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


def full_view(workings: Workings, recorded: Recorded) -> BillView:
    """The bill's view, with the figures that edition 1 of the rules did not record."""
    _, priced = workings.working(recorded)
    view = bill_view(workings.past.contract, replace(recorded.row, bill=priced.bill))
    if priced.gas:
        view = replace(view, volumetric_charge=from_sen(priced.gas.volumetric_sen))
    period = priced.period
    return replace(view, previous_reading=period.previous_reading, reading=period.reading)


def statement(workings: Workings, recorded: Recorded, retailer: Retailer) -> Statement | None:
    """None unless the decision issued the bill."""
    bill, charges = recorded.row.bill, recorded.row.charged
    pay_by = workings.payable_by(recorded)
    if charges is None or pay_by is None:
        return None
    explainer, priced = workings.working(recorded)
    say, facts = workings.say, explainer.facts(priced.period)
    remarks = [estimate_line(say, facts)]
    if priced.gas:
        remarks.append(revision_line(say, explainer.reference, priced.period, priced.gas))
    return Statement(
        retailer,
        recorded.day,
        pay_by,
        [
            Exchange(e.date, e.old_reading, e.new_reading)
            for e in facts.events
            if isinstance(e, MeterExchange)
        ],
        _last_year(workings, bill),
        [_part(part) for part in priced.gas.parts] if priced.gas else [],
        from_sen(charges.subsidy_sen * (bill.usage or 0)),
        [FeeItem(f.kind, fee_name(explainer.reference, f), f.date, f.amount) for f in priced.fees],
        charges.total - charges.termination_fee,
        _replaced(workings, recorded),
        [line.formula for line in remarks if line],
    )


def _part(part: Part) -> PricedPart:
    amounts = map(from_sen, (part.basic_sen, part.whole.adjustment.sen, part.unit_price_sen))
    return PricedPart(part.start, part.end, part.days, part.usage, part.whole.table.name, *amounts)


def _last_year(workings: Workings, bill: Bill) -> LastYear | None:
    """Over all the bills of that month, unless one is held: its usage is in doubt."""
    month = shift_month(bill.bill_month, -12)
    standing = (recorded.row.bill for recorded in workings.standing.values())
    bills = [other for other in standing if other.days and other.bill_month == month]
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
