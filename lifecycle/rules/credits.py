"""Credits (値引き): money given back, each as a bill of its own with a negative total."""

from collections.abc import Iterable
from datetime import date

from msgspec.structs import replace

from lifecycle.interface.events import Credit
from lifecycle.journal.bills import Bill, Charges, Credited, Doubt
from lifecycle.money import tax_within
from lifecycle.rules.state import Priced, Run


def add_credit(run: Run, event: Credit) -> None:
    """Give back what a `credit` event says."""
    credit = Credited(event=event.id, amount=event.amount, reason=event.reason)
    give_back(run, event.date, credit, confirmed=event.id in run.outcome.confirmed_for)


def give_back(
    run: Run, day: date, credit: Credited, *, confirmed: bool, termination_fee: int = 0
) -> None:
    """Make a credit's bill. Whether it is held is settled once the other bills are priced.

    `termination_fee` is the part of the amount that gives such a fee back, and so has no tax.
    """
    run.outcome.need_history()  # it is judged against every bill
    period = run.supply.period_of_no_days(day)
    period.events = [credit.event]
    period.confirmed_for = ("doubtful_credit",) if confirmed else ()
    tariff = run.tariff(day)
    percent = tariff.tax.percent
    tax = tax_within(credit.amount - termination_fee, percent)
    charges = Charges.of_nothing(tariff.in_force_from, tax_percent=percent, due_on=day)
    bill = Bill(
        start=day,
        end=day,
        days=0,
        bill_month=period.bill_month,
        plan=period.plan,
        usage=0,
        held_because=None,
        charges=replace(
            charges, termination_fee=-termination_fee, total=-credit.amount, tax_included=-tax
        ),
        credit=credit,
    )
    run.outcome.credits.append(Priced(period, bill))


def issue_or_hold_credits(run: Run) -> None:
    """Add the credits to the priced bills, holding each doubtful one until it is confirmed.

    Earlier unconfirmed credits count against what was billed, so small ones cannot add up to more.
    One dated in the old system's time is doubtful too, since that system may have given it.
    """
    outcome = run.outcome
    billed = sum(priced.bill.total for priced in outcome.priced)
    for priced in outcome.credits:
        period, amount = priced.period, -priced.bill.total
        largest = run.reference.rules(period.plan, period.end).holds.largest_credit
        is_usual = amount <= largest and not run.supply.is_history(period.start)
        if period.passes("doubtful_credit"):
            outcome.priced.append(priced)
        elif is_usual and amount <= billed:
            billed -= amount
            outcome.priced.append(priced)
        else:
            outcome.priced.append(_held(priced))
            run.supply.credit_waits |= is_usual
    _alert_on_forgone(run)


def billed_for(bills: Iterable[Bill], first_day: date, last_day: date) -> int:
    """The yen of our bills whose middle day is among these days."""
    return sum(
        bill.total
        for bill in bills
        if bill.days and not bill.historical
        if first_day <= bill.start + (bill.end - bill.start) / 2 <= last_day
    )


def _alert_on_forgone(run: Run) -> None:
    """Alert on a credit that forgoes more than is left of its back-bill."""
    outcome = run.outcome
    standing = {priced.period.events[0] for priced in outcome.credits}
    for event in outcome.events:
        if not isinstance(event, Credit) or event.id not in standing or event.first_billed is None:
            continue
        bills = ((priced.if_issued or priced).bill for priced in outcome.priced)
        billed = billed_for(bills, event.period_start or date.min, event.period_end or date.max)
        too_much = event.amount - max(billed - event.first_billed, 0)
        if too_much > 0:
            run.alert(event, "forgone_too_much", too_much)


def _held(priced: Priced) -> Priced:
    doubt = Doubt(reasons=("doubtful_credit",), total=priced.bill.total)
    bill = replace(priced.bill, held_because="doubtful_credit", charges=None, doubt=doubt)
    return Priced(priced.period, bill, if_issued=priced)
