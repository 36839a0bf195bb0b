"""Bills: the current revision of each one that stands."""

from datetime import date
from decimal import Decimal

from lifecycle.interface.views import BillView
from lifecycle.journal.decisions import Bill, BillDecision, Charges, Doubt, bill_id
from lifecycle.money import from_sen
from lifecycle.reference import Reference


def bill_view(contract: str, row: BillDecision) -> BillView:
    bill, charges = row.bill, row.bill.charges
    period = (
        bill_id(contract, bill),
        contract,
        bill.start,
        bill.end,
        bill.days,
        bill.bill_month,
        bill.plan,
        bill.usage,
    )
    described = bill.previous_reading, bill.reading, bill.estimated, bill.historical
    if charges is None:
        doubt = bill.doubt or Doubt(())
        return BillView(
            *period,
            "held",
            bill.held_because,
            previous_reading=bill.previous_reading,
            reading=bill.reading,
            estimated=bill.estimated,
            historical=bill.historical,
            held_for=bill.held_for,
            usual_usage=doubt.usual_usage,
            total_if_issued=doubt.total,
        )
    return BillView(
        *period,
        "issued",
        None,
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
        *described,
    )


def payable_by(bill: Bill, issued_on: date, reference: Reference) -> date | None:
    """The due date; or, if too few days of it remain, one counted from the day of issue."""
    if bill.charges is None:
        return None
    due = reference.rules(bill.plan, bill.charges.tariff_version).due
    if (bill.charges.due_on - issued_on).days >= due.days_to_pay:
        return bill.charges.due_on
    return max(bill.charges.due_on, reference.due_on(issued_on, due.days))


def _volumetric_charge(bill: Bill, charges: Charges) -> Decimal | None:
    if charges.volumetric_sen is not None:
        return from_sen(charges.volumetric_sen)
    if bill.usage and bill.reading is None:
        return None  # edition 1 did not record whether it was cut to the yen
    return from_sen(charges.unit_price_sen * (bill.usage or 0))
