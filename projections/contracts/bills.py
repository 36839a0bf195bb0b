"""Bills: the current revision of each one that stands."""

from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from lifecycle.interface.views import BillView, DiscountView
from lifecycle.journal.bills import Bill, Charges, Doubt
from lifecycle.journal.decisions import BillDecision, bill_id
from lifecycle.money import from_sen
from lifecycle.reference import Reference

_PLAIN_DISCOUNT = "割引"  # a file's `[discount]` has no name of its own


def bill_view(contract: str, row: BillDecision) -> BillView:
    """A decision on a bill as readers see it."""
    bill, charges = row.bill, row.bill.charges
    view = _issued_view(contract, row, charges) if charges else _held_view(contract, bill)
    if bill.credit:
        credit = charges.total - charges.termination_fee if charges else view.credit
        return replace(view, credit=credit, credit_reason=bill.credit.reason)
    return view


def _held_view(contract: str, bill: Bill) -> BillView:
    doubt = bill.doubt or Doubt(())
    return BillView(
        *_period_of(contract, bill),
        status="held",
        held_because=bill.held_because,
        previous_reading=bill.previous_reading,
        reading=bill.reading,
        estimated=bill.estimated,
        historical=bill.historical,
        held_for=bill.held_for,
        usual_usage=doubt.usual_usage,
        total_if_issued=doubt.total,
        billed_before=doubt.billed_before,
    )


def _issued_view(contract: str, row: BillDecision, charges: Charges) -> BillView:
    bill = row.bill
    return BillView(  # mostly by position, since keywords would take twice as long
        *_period_of(contract, bill),
        "issued",
        None,  # held_because
        row.revision,
        charges.tariff_version,
        charges.table,
        charges.prorated,
        from_sen(charges.basic_sen),
        from_sen(charges.adjustment_sen),
        from_sen(charges.subsidy_sen),
        from_sen(charges.unit_price_sen),
        charges.discount,
        charges.gas_charge,
        charges.service_fees,
        charges.clawback,
        charges.termination_fee,
        charges.total,
        charges.tax_percent,
        charges.tax_included,
        charges.due_on,
        _volumetric_charge(bill, charges),
        bill.previous_reading,
        bill.reading,
        bill.estimated,
        bill.historical,
        season=charges.season,
        option=charges.option,
        discounts=_discounts(charges) if charges.discount else (),
        tax_added=charges.tax_added,
    )


def _period_of(contract: str, bill: Bill) -> tuple[str, str, date, date, int, str, str, int | None]:
    """The fields that every bill's view begins with."""
    name = bill_id(contract, bill)
    return name, contract, bill.start, bill.end, bill.days, bill.bill_month, bill.plan, bill.usage


def payable_by(bill: Bill, issued_on: date, reference: Reference) -> date | None:
    """The day to pay by: the due date, or a later one if the bill was issued too near to it."""
    if bill.charges is None or bill.credit:
        return None
    charges = bill.charges
    return day_to_pay_by(bill.plan, charges.tariff_version, charges.due_on, issued_on, reference)


def day_to_pay_by(
    plan: str, tariff_version: date, due_on: date, issued_on: date, reference: Reference
) -> date:
    """Work out the day to pay by from the fields that a stored row has."""
    due = reference.rules(plan, tariff_version).due
    if (due_on - issued_on).days >= due.days_to_pay:
        return due_on
    return max(due_on, reference.due_on(issued_on, due.days, due.more_holidays))


def _discounts(charges: Charges) -> tuple[DiscountView, ...]:
    named = tuple(DiscountView(name=name, amount=yen) for name, yen in charges.discounts)
    plain = charges.discount - sum(each.amount for each in named)
    return (DiscountView(name=_PLAIN_DISCOUNT, amount=plain), *named) if plain else named


def _volumetric_charge(bill: Bill, charges: Charges) -> Decimal | None:
    if charges.volumetric_sen is not None:
        return from_sen(charges.volumetric_sen)
    if bill.usage and bill.reading is None:
        return None  # edition 1 did not record whether it was cut to the yen
    return from_sen(charges.unit_price_sen * (bill.usage or 0))
