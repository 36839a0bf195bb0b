"""Plan changes: which are allowed, and when each takes effect."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from msgspec.structs import replace

from lifecycle.dates import DAY
from lifecycle.interface.events import MeterRead, PlanChange, Signup
from lifecycle.journal.decisions import ProblemCode, StayCause
from lifecycle.pricing.period import Period
from lifecycle.reference import Reference
from lifecycle.rules import metering, options
from lifecycle.rules.state import Outcome, Run, WaitingChange
from lifecycle.rules.stays import enter_plan, fallback_plan, leave_plan
from lifecycle.rules.terms import in_fee_free_window
from lifecycle.wording import Sentence

Objection = tuple[ProblemCode, Sentence]


class _Successor(NamedTuple):
    plan: str
    cause: StayCause
    event: str


def objection_to_plan(
    reference: Reference, event: Signup | PlanChange, current: str | None, electricity: bool
) -> Objection | None:
    """Why a contract cannot take the plan that an event asks for; None if it can."""
    if event.plan not in reference.tariffs:
        return "unknown_plan", Sentence("stored.problem.unknown_plan", plan=event.plan)
    tariff = reference.rules(event.plan, event.date)
    if current and tariff.area != (area := reference.rules(current, event.date).area):
        return "other_area", Sentence(
            "stored.problem.other_area", plan=event.plan, sold_in=tariff.area, area=area
        )
    if event.plan != current and reference.is_closed(event.plan, event.date):
        return "plan_closed", Sentence(
            "stored.problem.plan_closed", plan=event.plan, day=event.date
        )
    has_electricity = electricity or event.electricity_contract_id is not None
    if tariff.fallback and event.plan != current and not has_electricity:
        return "electricity_contract_required", Sentence(
            "stored.problem.needs_electricity", plan=event.plan
        )
    if message := options.why_not_offered(tariff, event.option, event.date):
        return "option_not_on_plan", message
    return None


def choose_change(
    changes: Sequence[PlanChange],
    reference: Reference,
    outcome: Outcome,
    current: str,
    *,
    electricity: bool,
    waiting: bool,
) -> PlanChange | None:
    """The one change that stands among a day's changes of one kind."""
    first: PlanChange | None = None
    for change in changes:
        if objection := objection_to_plan(reference, change, current, electricity):
            outcome.refuse(change, *objection)
        elif change.plan == current and not waiting:
            message = Sentence("stored.problem.same_plan", plan=current)
            if change.option:
                message = Sentence("stored.problem.only_option", plan=current)
            outcome.refuse(change, "same_plan", message)
        elif first is None:
            first = change
        elif _request(change) == _request(first):
            first = replace(
                first,
                confirmed=first.confirmed or change.confirmed,
                next_read_on=metering.later(first.next_read_on, change.next_read_on),
                electricity_contract_id=(
                    first.electricity_contract_id or change.electricity_contract_id
                ),
            )
        else:
            outcome.conflict(change, first)
    return first


def _request(change: PlanChange) -> tuple[object, ...]:
    return change.plan, change.option, change.reading


def request_change(run: Run, changes: Sequence[PlanChange]) -> PlanChange | None:
    """Make the day's change the waiting one. A change back to the current plan only cancels."""
    supply = run.supply
    change = choose_change(
        changes,
        run.reference,
        run.outcome,
        supply.stay.plan,
        electricity=supply.electricity,
        waiting=supply.waiting is not None,
    )
    if change is None:
        return None
    supply.electricity = supply.electricity or change.electricity_contract_id is not None
    supply.next_read_on = change.next_read_on or supply.next_read_on
    if change.plan == supply.stay.plan:
        supply.waiting = None
        if change.option:
            options.wait_for_read(run, change)
        return None
    supply.waiting = WaitingChange(
        event=change.id, plan=change.plan, on=change.date, option=options.asked_by(change)
    )
    return change


def change_at_once(run: Run, change: PlanChange, reading: int) -> None:
    """Close the period on a change's own reading, and start the new plan that day."""
    last_day = change.date - DAY
    metering.take_reading(run, change, reading)
    leave_plan(run, last_day)
    period = metering.close_period(run, change.date, last_day, change.confirmed)
    _charge_for_leaving(run, period or _last_period_of_stay(run), change.date)
    run.supply.waiting = None
    options.start_option(run.supply, options.asked_by(change))
    enter_plan(run, change.plan, "plan_change", change.id)


def apply_read(run: Run, read: MeterRead) -> None:
    """Close the period, then let a waiting change or a fallback take effect."""
    supply = run.supply
    last_day = metering.last_day_before(run, read.date)
    usage = metering.take_reading(run, read, read.reading)
    option = options.coming_option(supply)
    successor = _successor(run, read, last_day)
    if successor:
        leave_plan(run, last_day)
    period = metering.close_period(run, read.date, last_day, read.confirmed, read)
    if read.estimated:
        metering.note_estimate(supply, period, usage)
    metering.note_regular_read(supply, read)
    options.start_option(supply, option)
    if successor:
        _charge_for_leaving(run, period or _last_period_of_stay(run), read.date)
        enter_plan(run, successor.plan, successor.cause, successor.event)


def _successor(run: Run, read: MeterRead, last_day: date) -> _Successor | None:
    """The plan that follows this read, if it is another."""
    supply = run.supply
    waiting, supply.waiting = supply.waiting, None
    if waiting and waiting.loss:
        plan = fallback_plan(run, waiting.plan, waiting.loss, last_day + DAY)
        successor = _Successor(plan, "fallback", waiting.loss.event)
    elif waiting:
        successor = _Successor(waiting.plan, "plan_change", waiting.event)
    elif supply.loss:
        plan = fallback_plan(run, supply.stay.plan, supply.loss, read.date)
        successor = _Successor(plan, "fallback", supply.loss.event)
    else:
        return None
    return successor if successor.plan != supply.stay.plan else None


def _last_period_of_stay(run: Run) -> Period | None:
    """Move the stay's clawback to its last period with days, and return that period."""
    supply, start = run.supply, run.supply.stay.start
    if supply.period_start == start:
        return None
    run.outcome.need_history()
    period = run.outcome.periods[-1]
    period.clawbacks += tuple(claim for claim in supply.clawbacks if claim.stay_start == start)
    supply.clawbacks = tuple(claim for claim in supply.clawbacks if claim.stay_start != start)
    return period


def _charge_for_leaving(run: Run, period: Period | None, day: date) -> None:
    """Put the termination fee on the plan's last period, if a change of plan bears one."""
    term = run.supply.term
    if period is None or term is None or run.reference.terms_have_ended(term.plan, day):
        return
    fee = run.tariff(period.end).termination_fee
    if fee and fee.on_plan_change and not in_fee_free_window(term, day):
        period.termination_fee = fee.amount
