"""The likely cause of a difference: from the figures that they give, or else from its size."""

from collections.abc import Iterable
from decimal import Decimal
from typing import Literal

from handlers.files.readers.bills import Figures
from handlers.usecases.comparing.months import Billed, Months, agree, differing
from handlers.usecases.comparing.repricing import Pricing, all_tables
from lifecycle.dates import shift_month
from lifecycle.reference import Reference
from lifecycle.tariffs.model import Tariff

Cause = Literal[
    "usage",
    "days",
    "table",
    "adjustment",
    "rounding",
    "fees",
    "discount",
    "tax",
    "due_date",
    "bill_month",
    "bill_count",
    "held",
    "no_bill",
    "unknown",
]

_ADJUSTMENT_ROUNDING = Decimal("0.10")  # yen per m³: a little more than 100 yen a tonne makes
_CUTS = 2  # yen: cutting to the yen hides less than this


def cause_of(month: str, ours: Months, theirs: Months, reference: Reference) -> Cause:
    """Name the likeliest reason why the two sides differ on one contract's month."""
    own, stated = ours.get(month), theirs.get(month)
    if own and own.held:
        return "held"
    if _is_shifted(month, ours, theirs):
        return "bill_month"
    if not (own and stated and own.plan and own.last_day):
        return "no_bill"
    if own.bills != stated.bills:
        return "bill_count"
    tariff = reference.rules(own.plan, own.last_day)
    return _shown(own, stated.figures, tariff) or _inferred(own, stated, tariff, reference)


def _is_shifted(month: str, ours: Months, theirs: Months) -> bool:
    """Whether the other side has the same bill in the month before or after."""
    for beside in (shift_month(month, -1), shift_month(month, 1)):
        if not agree(ours.get(beside), theirs.get(beside)):
            for own, stated in ((month, beside), (beside, month)):
                if own in ours and stated in theirs and agree(ours[own], theirs[stated]):
                    return True
    return False


def _shown(own: Billed, theirs: Figures, tariff: Tariff) -> Cause | None:
    """The cause that the figures in their file show, if they show one."""
    ours = own.figures
    fields = set(differing(ours, theirs))
    used = [table for table in tariff.rates.tables_for(own.month) if table.name == ours.table]
    others = [table for table in all_tables(tariff) if table not in used]
    change = (ours.adjustment_per_m3 or 0) - (ours.subsidy_per_m3 or 0)
    gap: int = abs(theirs.total - ours.total)
    basic_gap = abs(Decimal(theirs.basic_charge or 0) - (ours.basic_charge or 0))
    signs: dict[Cause, bool] = {
        "usage": "usage" in fields,
        "fees": bool(fields & {"service_fees", "termination_fee", "clawback"}),
        "tax": not gap and "tax_included" in fields,
        "due_date": not gap and "due_on" in fields,
        "days": "days" in fields,
        "table": "table" in fields
        or ("basic_charge" in fields and theirs.basic_charge in [t.basic for t in others])
        or ("unit_price" in fields and theirs.unit_price in [t.unit + change for t in others]),
        "adjustment": bool(fields & {"unit_price", "adjustment_per_m3", "subsidy_per_m3"}),
        "rounding": gap <= 1,
    }
    if cause := next((cause for cause, seen in signs.items() if seen), None):
        return cause
    if "basic_charge" in fields and basic_gap >= 1:
        return "days"
    return "discount" if "discount" in fields and "gas_charge" in fields else None


def _inferred(own: Billed, stated: Billed, tariff: Tariff, reference: Reference) -> Cause:
    """Try the usual slips on our bill, and see which gives their total."""
    ours = own.figures
    gap = stated.figures.total - ours.total
    if gap in _fee_gaps(ours, tariff):
        return "fees"
    if ours.discount and gap == ours.discount:
        return "discount"
    if own.tax_added and gap == -own.tax_added:
        return "tax"
    pricing = Pricing.of(own, tariff)
    if pricing is None:
        return "unknown"
    our_yen = pricing.yen

    def explains(slips: Iterable[Pricing], within: int = _CUTS) -> bool:
        changes = (slip.yen - our_yen for slip in slips)
        return any(abs(change - gap) < within for change in changes if change)

    if explains(pricing.other_discounts(own), within=1):
        return "discount"
    if explains(pricing.other_tables()):
        return "table"
    if explains(pricing.other_adjustments(own, reference)):
        return "adjustment"
    if abs(gap) <= pricing.usage * _ADJUSTMENT_ROUNDING + 1:
        return "adjustment"
    if stated.figures.usage is None and explains(pricing.other_usage(gap)):
        return "usage"
    if explains(pricing.other_days(own)):
        return "days"
    return "unknown"


def _fee_gaps(ours: Figures, tariff: Tariff) -> set[int]:
    """The yen by which one fee, charged or left out, would move a total."""
    kinds = tariff.service_fees.kinds if tariff.service_fees else ()
    fees = {kind.amount for kind in kinds} | {ours.service_fees, ours.clawback}
    fees.add(tariff.termination_fee.amount if tariff.termination_fee else None)
    return {sign * fee for fee in fees if fee for sign in (1, -1)}
