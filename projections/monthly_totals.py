"""Monthly totals by plan: counters that move with every decision on a bill."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from lifecycle.decisions import Bill, BillDecision, Row
from projections.views import TotalsView

MEASURES = TotalsView.__struct_fields__[2:]


class Totals:
    """The change in the counters over some decisions."""

    def __init__(self) -> None:
        self._sums: dict[tuple[str, str], list[int]] = defaultdict(lambda: [0] * len(MEASURES))

    def post(self, before: Row | None, decision: BillDecision) -> None:
        if isinstance(before, BillDecision) and before.stands:
            self._add(before.bill, -1)
        if decision.stands:
            self._add(decision.bill, 1)
        if decision.action in ("corrected", "withdrawn"):
            sums = self._sums[decision.bill.bill_month, decision.bill.plan]
            sums[-2] += 1
            sums[-1] += decision.difference

    def counters(self) -> dict[str, int]:
        return {
            f"{month} {plan} {measure}": value
            for (month, plan), sums in self._sums.items()
            for measure, value in zip(MEASURES, sums, strict=True)
            if value
        }

    def _add(self, bill: Bill, sign: int) -> None:
        sums, charges = self._sums[bill.bill_month, bill.plan], bill.charges
        if charges is None:
            sums[1] += sign
            return
        sums[0] += sign
        sums[2] += sign * (bill.usage or 0)
        sums[3] += sign * charges.gas_charge
        sums[4] += sign * charges.service_fees
        sums[5] += sign * charges.clawback
        sums[6] += sign * charges.termination_fee
        sums[7] += sign * charges.total
        sums[8] += sign * charges.tax_included


def stored_counters(fields: Mapping[bytes, bytes]) -> dict[str, int | None]:
    """None stands for a counter that is no number."""
    return {
        name.decode(errors="replace"): int(value) if value.removeprefix(b"-").isdigit() else None
        for name, value in fields.items()
    }


def totals_views(partitions: list[dict[bytes, bytes]]) -> list[TotalsView]:
    sums: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for fields in partitions:
        for name, value in stored_counters(fields).items():
            month, _, rest = name.partition(" ")
            plan, _, measure = rest.partition(" ")
            sums[month, plan][measure] += value or 0
    return [
        TotalsView(month, plan, *(counts[measure] for measure in MEASURES))
        for (month, plan), counts in sorted(sums.items())
        if any(counts.values())
    ]
