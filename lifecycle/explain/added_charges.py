"""The lines for what a bill adds to the gas charge, and for its total."""

from collections.abc import Iterator
from itertools import groupby

from lifecycle.explain.citing import Source, cite
from lifecycle.explain.lines import Line, Words
from lifecycle.explain.sums import sum_of
from lifecycle.interface.events import ContractEvent, MoveOut
from lifecycle.journal.bills import Charges
from lifecycle.journal.decisions import Termination
from lifecycle.money import SEN_PER_YEN
from lifecycle.pricing.period import Fee, Period
from lifecycle.reference import Reference
from lifecycle.rules.state import Priced
from lifecycle.tariffs.model import Tariff


def fee_name(reference: Reference, fee: Fee) -> str:
    """What the tariff calls a service fee."""
    rule = reference.rules(fee.plan, fee.date).service_fees
    return next((k.name for k in (rule.kinds if rule else ()) if k.kind == fee.kind), fee.kind)


def fee_line(say: Words, reference: Reference, fee: Fee) -> Line:
    """Explain one service fee."""
    tariff = reference.rules(fee.plan, fee.date)
    how = say("service_fee.how", name=fee_name(reference, fee), kind=fee.kind, date=fee.date)
    source = cite(tariff, f"service_fee.{fee.kind}", tariff.service_fees)
    return say.line("service_fee", say("yen", yen=fee.amount), how, source, events=[fee.event])


def clawback_lines(say: Words, reference: Reference, priced: Priced) -> Iterator[Line]:
    """Explain each S plan discount that the bill charges back, or say what that waits for."""
    for claim, group in groupby(priced.clawed, key=lambda clawed: clawed.clawback):
        bills = list(group)
        tariff = reference.rules(bills[0].bill.plan, bills[0].bill.end)
        pairs = [
            (each.bill, each.plain, each.charged) for each in bills if each.plain and each.charged
        ]
        if len(pairs) == len(bills):
            parts = say.listed(
                say(
                    "clawback.part",
                    month=say.month(bill.bill_month),
                    plain=plain.yen,
                    charged=charged.yen,
                )
                for bill, plain, charged in pairs
            )
            _, first_plain, _ = pairs[0]
            value = say("yen", yen=sum(bill.yen for bill in bills))
            how = say("clawback.how", name=first_plain.tariff.name, parts=parts)
        else:
            held = next(clawed.bill for clawed in bills if clawed.plain is None)
            value, how = say("clawback.later"), say("clawback.waits", start=held.start)
        source = cite(tariff, "clawback", tariff.fallback)
        yield say.line("clawback", value, how, source, events=[claim.event])


def ending_fee_line(say: Words, ending: Termination, event: ContractEvent, tariff: Tariff) -> Line:
    """Say why leaving costs 期中解約金, or why it does not."""
    case = ending.waived_because or "due"
    how = say(
        f"fee.{case}",
        date=ending.date,
        reason=say(f"reason.{ending.reason}"),
        free_from=ending.fee_free_from,
        cause=event.waive_fee if isinstance(event, MoveOut) else None,
    )
    value = say("yen", yen=ending.fee) if ending.fee else say("none")
    source = cite(tariff, f"termination_fee.{case}", tariff.termination_fee)
    if case == "plan_ended":
        source = Source(tariff.ending.clause if tariff.ending else None)
    elif case == "cooling_off":
        source = Source()  # the law's, and not the tariff's
    return say.line("termination_fee", value, how, source, events=[event.id])


def change_fee_line(say: Words, fee: int, tariff: Tariff) -> Line:
    """Explain 期中解約金 that a change of plan brought."""
    source = cite(tariff, "termination_fee.plan_change", tariff.termination_fee)
    return say.line("termination_fee", say("yen", yen=fee), say("fee.plan_change"), source)


def added_to_gas(charges: Charges) -> dict[str, int]:
    """What a bill adds to its gas charge, in sen, by the key of each one's line."""
    return {
        "service_fee": charges.service_fees * SEN_PER_YEN,
        "clawback": charges.clawback * SEN_PER_YEN,
        "termination_fee": charges.termination_fee * SEN_PER_YEN,
    }


def total_lines(say: Words, period: Period, charges: Charges, tariff: Tariff) -> Iterator[Line]:
    """Explain the total, the tax that it includes and the due date."""
    how = sum_of(say, {"gas_charge": charges.gas_charge * SEN_PER_YEN, **added_to_gas(charges)})
    yield say.line("total", say("yen", yen=charges.total), how)
    yield tax_line(say, charges, tariff)
    moved = (charges.due_on - period.closed_on).days != tariff.due.days
    how = say("due_on.moved" if moved else "due_on.how", day=period.closed_on, days=tariff.due.days)
    if moved and tariff.due.more_holidays:
        days = (
            say("day_of_year", month=int(day[:2]), day=int(day[3:]))
            for day in tariff.due.more_holidays
        )
        how = say.sentences(how, say("due_on.more_holidays", days=say.listed(days)))
    yield say.line("due_on", say.day(charges.due_on), how, cite(tariff, "due", tariff.due))


def tax_line(say: Words, charges: Charges, tariff: Tariff) -> Line:
    """Explain the tax that a total includes. A termination fee bears none."""
    taxed = say("yen", yen=charges.total)
    if charges.termination_fee:
        taxed = say("tax_included.less_fee", total=charges.total, fee=charges.termination_fee)
    percent = charges.tax_percent
    how = say("tax_included.how", taxed=taxed, percent=percent, gross=100 + percent)
    value, source = say("yen", yen=charges.tax_included), cite(tariff, "tax", tariff.tax)
    return say.line("tax_included", value, how, source, rounding=say("round.yen"))
