"""The move-out: the final bill, 期中解約金 and cooling-off (クーリング・オフ)."""

from datetime import date

from lifecycle.interface.events import MeterRead, MoveOut
from lifecycle.journal.decisions import Term, Termination
from lifecycle.pricing.period import Period, ReadingFault
from lifecycle.rules import metering
from lifecycle.rules.fees_and_suspensions import bill_fees_alone
from lifecycle.rules.state import Run
from lifecycle.rules.stays import leave_plan
from lifecycle.rules.terms import in_fee_free_window, term_holding
from lifecycle.tariffs.model import TerminationFee
from lifecycle.wording import Sentence


def move_out(run: Run, event: MoveOut, read: MeterRead | None, *, exchanged: bool) -> None:
    """End the contract: close the last period and settle the termination fee.

    `read` is the regular read of the same day, which the move-out supersedes.
    """
    supply = run.supply
    source = read if read and event.reading is None else event
    confirmed = event.confirmed or (read and read.reading == source.reading and read.confirmed)
    supply.next_read_on = event.date if read else event.next_read_on or supply.next_read_on
    fault = _take_last_reading(run, source)
    last_day = metering.last_day_before(run, event.date)
    stay = supply.stay
    leave_plan(run, last_day, read=exchanged or source.reading is not None)
    period = metering.close_period(run, event.date, last_day, bool(confirmed))
    period = period or _join_last_period(run, event)
    if not run.outcome.resumed and not run.outcome.stays:
        run.outcome.stays.append(stay)  # never supplied, but the view still names the plan
    if period:
        period.fault = fault or period.fault
        period.reading = source.reading
        period.estimated = period.estimated or metering.is_estimate(source)
    supply.last_day, supply.waiting = last_day, None
    _terminate(run, event, period, last_day)
    if event.reason == "cooling_off":
        _cool_off(run, event)
    bill_fees_alone(run)


def _take_last_reading(run: Run, source: MoveOut | MeterRead) -> ReadingFault | None:
    """Take the final reading, and return what is wrong with it, if anything."""
    if source.reading is None:
        run.supply.usage = None
        run.supply.readings.append(source.id)
        return "awaiting_reading"
    decreased = not metering.is_possible(run.supply, source, source.reading)
    metering.take_reading(run, source, source.reading)
    return "reading_decreased" if decreased else None


def _join_last_period(run: Run, event: MoveOut) -> Period | None:
    """Make the period before the final one, when the final one has no days."""
    supply, outcome = run.supply, run.outcome
    outcome.need_history()
    if not outcome.periods:
        if supply.usage:
            message = Sentence("stored.problem.unbilled_usage", usage=supply.usage)
            outcome.refuse(event, "unbilled_usage", message)
        return None
    period = outcome.periods[-1]
    if period.usage is None or supply.usage is None:
        period.usage = None
    else:
        period.usage += supply.usage
    period.events = period.events + supply.readings[1:]
    period.confirmed = period.confirmed or bool(event.confirmed)
    period.confirmed_for += outcome.confirmed_for.get(supply.readings[-1], ())
    period.rolled_over = period.rolled_over or supply.rolled_over
    period.exchange = supply.exchange or period.exchange
    period.clawbacks += supply.clawbacks
    supply.stay, supply.option = outcome.stays[-1], period.option
    supply.term = next((t for t in outcome.terms[-1:] if t.plan == supply.stay.plan), None)
    return period


def _terminate(run: Run, event: MoveOut, period: Period | None, last_day: date) -> None:
    """Record how the contract ends, and put any termination fee on its last period."""
    rule = run.tariff(last_day).termination_fee
    term = term_holding(run, last_day)
    plan_ended = run.reference.terms_have_ended(run.supply.stay.plan, event.date)
    waived = _why_waived(rule, event, term, supplied=period is not None, plan_ended=plan_ended)
    fee = rule.amount if rule and not waived else 0
    if period:
        period.termination_fee = fee
    ending = Termination(
        date=event.date,
        reason=event.reason,
        plan=run.supply.stay.plan,
        fee=fee,
        waived_because=waived,
        fee_free_from=term.fee_free_from if term else None,
        historical=run.supply.is_billed_elsewhere(last_day, last_day),
    )
    if rule and waived == "waived" and not ending.historical:
        run.alert(event, "fee_waived", rule.amount)
    run.outcome.termination = ending
    run.outcome.grounds[ending.key] = (event.id,)


def _why_waived(
    rule: TerminationFee | None,
    event: MoveOut,
    term: Term | None,
    *,
    supplied: bool,
    plan_ended: bool,
) -> str | None:
    """The first reason why leaving is free; None if the fee is due."""
    if rule is None:
        return "no_fee_on_plan"
    if event.reason in (*rule.free_reasons, "cooling_off"):
        return event.reason
    if not supplied:
        return "never_supplied"
    if plan_ended:
        return "plan_ended"
    if term is None or term.fee_free_from is None:
        return "no_fee_on_plan"  # the term began under a version that had none
    if in_fee_free_window(term, event.date):
        return "fee_free_window"
    return "waived" if event.waive_fee else None


def _cool_off(run: Run, event: MoveOut) -> None:
    """Undo the contract: take back its codes and fees. Its gas is then shown and not charged."""
    supply, outcome = run.supply, run.outcome
    outcome.need_history()
    outcome.cooled_off = True
    outcome.code_terms.clear()
    supply.fees = ()
    for period in outcome.periods:
        period.fees = period.clawbacks = ()
        period.termination_fee = 0
    # The CRM checks the 8 days, but the wrong reason on an old contract would forgo all its bills.
    days = (event.date - supply.first_day).days
    if days > run.tariff(event.date).holds.cooling_off_days:
        run.alert(event, "late_cooling_off", days)
