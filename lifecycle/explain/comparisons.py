"""Why a bill is higher or lower than last month's and last year's."""

from collections.abc import Iterator, Sequence
from typing import Literal

from lifecycle.dates import shift_month
from lifecycle.explain.added_charges import added_to_gas
from lifecycle.explain.attribution import Factor, attribute
from lifecycle.explain.lines import Cause, Comparison, Words
from lifecycle.explain.sums import sum_of
from lifecycle.journal.bills import Bill
from lifecycle.journal.decisions import bill_id
from lifecycle.pricing.gas import GasCharge
from lifecycle.rules.state import Priced
from lifecycle.tariffs.rates import Discount

Against = Literal["last_month", "last_year"]


def earlier_bills(bill: Bill, bills: Sequence[Bill]) -> Iterator[tuple[Against, Bill]]:
    """Pick the bills to compare with: the longest issued one of last month, and of a year ago.

    If last month has no bill, the latest earlier one stands in.
    """
    before = sorted((b for b in bills if b.days and b.start < bill.start), key=lambda b: b.start)
    months: dict[Against, int] = {"last_month": -1, "last_year": -12}
    for against, shift in months.items():
        found = [b for b in before if b.bill_month == shift_month(bill.bill_month, shift)]
        if against == "last_month" and not found:
            found = before[-1:]
        if issued := [b for b in found if b.charges]:
            yield against, max(issued, key=lambda b: (b.days, b.start))


def compare(
    say: Words, contract: str, against: Against, earlier: Priced, later: Priced
) -> Comparison | None:
    """Say why two bills differ. None unless both are issued bills for gas."""
    was, now = earlier.gas, later.gas
    if not (was and now and earlier.bill.charges and later.bill.charges):
        return None
    yen = attribute(earlier.period, was, later.period, now)
    yen["fees"] = (later.bill.total - now.yen) - (earlier.bill.total - was.yen)
    old, new = _factors(say, earlier.bill, was), _factors(say, later.bill, now)
    causes = [
        Cause(key=key, label=say(f"cause.{key}"), yen=share, text=_moved(say, old[key], new[key]))
        for key, share in yen.items()
    ]
    bill, difference = earlier.bill, later.bill.total - earlier.bill.total
    summary = _summary(say, against, bill, difference, causes)
    if difference and now.discount:
        summary = say.sentences(summary, say("compared.discounted"))
    return Comparison(
        against=against,
        bill=bill_id(contract, bill),
        bill_month=bill.bill_month,
        total=bill.total,
        difference=difference,
        summary=summary,
        causes=causes,
    )


def _moved(say: Words, old: str, new: str) -> str:
    return say("same", value=new) if old == new else say("moved", old=old, new=new)


def _factors(say: Words, bill: Bill, gas: GasCharge) -> dict[Factor, str]:
    """Describe how each factor stood on one bill."""
    days = say("cause.days.whole")
    if share := gas.proration:
        days = say("cause.days.prorated", days=share.days, out_of=share.out_of)
    plan = say("cause.plan.value", name=gas.tariff.name, version=gas.tariff.in_force_from)
    if gas.parts:
        plan += say("cause.plan.split")
    return {
        "usage": say("cause.usage.value", usage=bill.usage, days=bill.days),
        "fuel_adjustment": say.per_m3(gas.adjustment.sen),
        "subsidy": say.per_m3(gas.subsidy_sen) if gas.subsidy_sen else say("none"),
        "days": days,
        "plan": plan,
        "season": gas.season.name if gas.season else say("season.other"),
        "discount": say.listed(_terms(say, each.rule) for each in gas.discounts) or say("none"),
        "fees": sum_of(say, added_to_gas(bill.charges) if bill.charges else {}, if_none="none"),
    }


def _terms(say: Words, rule: Discount) -> str:
    """A discount's name, with its rate or amount and its cap."""
    terms = (
        say("yen", yen=rule.amount) if rule.percent is None else f"{rule.percent.normalize():f}%"
    )
    if rule.cap is not None:
        terms = say("cause.discount.capped", terms=terms, cap=rule.cap)
    return rule.name + say("aside", text=terms)


def _summary(say: Words, against: Against, bill: Bill, difference: int, causes: list[Cause]) -> str:
    way = "higher" if difference > 0 else "lower" if difference < 0 else "level"
    other = say(f"compared.{against}", month=say.month(bill.bill_month), total=bill.total)
    summary = say(f"compared.{way}", other=other, yen=abs(difference))
    if not difference:
        return summary
    main = max(causes, key=lambda cause: cause.yen * difference)
    return say.sentences(summary, say("compared.mostly", cause=main.label, yen=main.yen))
