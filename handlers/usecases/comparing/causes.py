"""The likely cause of a difference: from the figures that they give, or else from its size."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Literal

from handlers.files.readers.bills import Figures
from handlers.usecases.comparing.months import Billed, Months, agree, differing
from lifecycle.dates import shift_month
from lifecycle.money import from_sen
from lifecycle.pricing.adjustment import adjust
from lifecycle.reference import Reference
from lifecycle.tariffs.model import Tariff
from lifecycle.tariffs.rates import RateTable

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

_MONTH_LENGTHS = range(28, 34)
_ADJUSTMENT_ROUNDING = Decimal("0.10")  # yen per m³: a little more than 100 yen a tonne makes
_CUTS = 2  # yen: cutting to the yen hides less than this


def cause_of(month: str, ours: Months, theirs: Months, reference: Reference) -> Cause:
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
    return _shown(own.figures, stated.figures, tariff) or _inferred(own, stated, tariff, reference)


def _is_shifted(month: str, ours: Months, theirs: Months) -> bool:
    """The same bill stands in the month beside, where it has no counterpart either."""
    for beside in (shift_month(month, -1), shift_month(month, 1)):
        if not agree(ours.get(beside), theirs.get(beside)):
            for own, stated in ((month, beside), (beside, month)):
                if own in ours and stated in theirs and agree(ours[own], theirs[stated]):
                    return True
    return False


def _shown(ours: Figures, theirs: Figures, tariff: Tariff) -> Cause | None:
    fields = set(differing(ours, theirs))
    others = [table for table in tariff.rates.tables if table.name != ours.table]
    gap: int = abs(theirs.total - ours.total)
    basic_gap = abs(Decimal(theirs.basic_charge or 0) - (ours.basic_charge or 0))
    signs: dict[Cause, bool] = {
        "usage": "usage" in fields,
        "fees": bool(fields & {"service_fees", "termination_fee", "clawback"}),
        "tax": not gap and "tax_included" in fields,
        "due_date": not gap and "due_on" in fields,
        "days": "days" in fields,
        "table": "table" in fields
        or any(theirs.basic_charge == table.basic for table in others)
        or any(theirs.unit_price == _unit_price(ours, table) for table in others),
        "adjustment": bool(fields & {"unit_price", "adjustment_per_m3", "subsidy_per_m3"}),
        "rounding": gap <= 1,
    }
    if cause := next((cause for cause, seen in signs.items() if seen), None):
        return cause
    if "basic_charge" in fields and basic_gap >= 1:
        return "days"
    return "discount" if "discount" in fields and "gas_charge" in fields else None


def _unit_price(ours: Figures, table: RateTable) -> Decimal:
    return table.unit + (ours.adjustment_per_m3 or 0) - (ours.subsidy_per_m3 or 0)


def _inferred(own: Billed, stated: Billed, tariff: Tariff, reference: Reference) -> Cause:
    """Try the usual slips on our bill, and see which gives their total."""
    ours = own.figures
    gap = stated.figures.total - ours.total
    if gap in _fee_gaps(ours, tariff):
        return "fees"
    if ours.discount and gap == ours.discount:
        return "discount"
    table = next((table for table in tariff.rates.tables if table.name == ours.table), None)
    usage, unit, basic = ours.usage, ours.unit_price, ours.basic_charge
    if table is None or usage is None or unit is None or basic is None:
        return "unknown"
    share = Decimal(100 - (tariff.discount.percent if tariff.discount else 0)) / 100

    def explains(changes: Iterable[Decimal]) -> bool:
        return any(abs(change * share - gap) < _CUTS for change in changes if change)

    def repriced(rate: RateTable, part: Decimal) -> Decimal:
        return rate.basic * part - basic + (rate.unit - table.unit) * usage

    part = basic / table.basic if table.basic else Decimal(1)
    if explains(repriced(rate, part) for rate in tariff.rates.tables if rate is not table):
        return "table"
    if explains(change * usage for change in _unit_changes(own, tariff, reference)):
        return "adjustment"
    if abs(gap) <= usage * _ADJUSTMENT_ROUNDING + 1:
        return "adjustment"
    if stated.figures.usage is None and unit and explains([round(gap / share / unit) * unit]):
        return "usage"
    if explains(repriced(rate, part) for part in _parts(own) for rate in _around(table, tariff)):
        return "days"
    return "unknown"


def _fee_gaps(ours: Figures, tariff: Tariff) -> set[int]:
    kinds = tariff.service_fees.kinds if tariff.service_fees else ()
    fees = {kind.amount for kind in kinds} | {ours.service_fees, ours.clawback}
    fees.add(tariff.termination_fee.amount if tariff.termination_fee else None)
    return {sign * fee for fee in fees if fee for sign in (1, -1)}


def _unit_changes(own: Billed, tariff: Tariff, reference: Reference) -> Iterator[Decimal]:
    """No subsidy, no adjustment, or the prices of a month beside."""
    adjustment = own.figures.adjustment_per_m3 or Decimal(0)
    subsidy = own.figures.subsidy_per_m3 or Decimal(0)
    yield from (subsidy, -adjustment)
    for step in (-1, 1):
        if prices := reference.prices.get(shift_month(own.month, step)):
            other = adjust(tariff.adjustment, tariff.tax.percent, prices.lng, prices.lpg)
            change = from_sen(other.sen) - adjustment
            yield from (change, change + subsidy - (prices.subsidy_per_m3 or 0))


def _parts(own: Billed) -> Iterator[Decimal]:
    """Other shares of a month that a period of unusual length might be taken for."""
    days = own.figures.days or 0
    if own.prorated:
        yield Decimal(1)
    if own.prorated or days not in _MONTH_LENGTHS[2:-1]:
        yield from (Decimal(days) / length for length in _MONTH_LENGTHS)
        yield from (Decimal(days + step) / 30 for step in (-1, 1))


def _around(table: RateTable, tariff: Tariff) -> tuple[RateTable, ...]:
    index = tariff.rates.tables.index(table)
    return tariff.rates.tables[max(index - 1, 0) : index + 2]
