"""Bills: the current revision of each one that stands."""

from lifecycle.decisions import BillDecision, bill_id
from lifecycle.money import from_sen
from projections.projection import Table
from projections.views import BillView

BY_MONTH = "bills"
HELD = "held"

PROJECTION = (
    Table(
        BillDecision,
        {
            BY_MONTH: lambda row: row.bill.bill_month,
            HELD: lambda row: row.bill.bill_month if row.bill.held_because else None,
        },
        keeps=lambda row: row.stands,
    ),
)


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
    if charges is None:
        return BillView(*period, "held", bill.held_because)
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
    )
