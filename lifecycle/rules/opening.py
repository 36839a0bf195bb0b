"""The signup, and what only the whole history can settle: which signup and move-out stand."""

from collections.abc import Sequence
from datetime import date

from msgspec.structs import replace

from lifecycle.dates import DAY, month_of
from lifecycle.interface.events import (
    ContractEvent,
    MeterRead,
    MoveOut,
    OptionChange,
    PlanChange,
    Signup,
    SPlanConditionLost,
    Takeover,
)
from lifecycle.journal.decisions import Stay, StayCause
from lifecycle.pricing.period import CycleEnd
from lifecycle.reference import Reference
from lifecycle.rules import metering, options
from lifecycle.rules.changes import choose_change, objection_to_plan
from lifecycle.rules.state import Outcome, Run, Supply
from lifecycle.rules.stays import enter_plan, fallback_plan, with_report
from lifecycle.rules.takeovers import note_takeovers
from lifecycle.wording import Sentence


def open_contract(
    events: Sequence[ContractEvent], reference: Reference, outcome: Outcome
) -> tuple[Run | None, list[ContractEvent]]:
    """Apply the signup. Returns the events still to be applied, in recorded order."""
    signup = _standing_signup(events, reference, outcome)
    rest: list[ContractEvent] = [event for event in events if not isinstance(event, Signup)]
    if signup is None:
        for event in rest:
            outcome.refuse(event, "awaiting_signup", Sentence("stored.problem.awaiting_signup"))
        return None, []
    signup = _with_first_day_change(signup, rest, reference, outcome)
    run = Run(_new_supply(signup), outcome, reference)
    outcome.supply = run.supply
    _enter_first_plan(run, signup, rest)
    _take_first_day_option(run, signup, rest)
    _take_opening_reading(run, signup, rest)
    for event in _take(rest, [event for event in rest if event.date < signup.date]):
        outcome.refuse(event, "before_signup", _too_early(event, signup, reference))
    _keep_one_move_out(rest, outcome)
    if any(isinstance(event, Takeover) for event in rest):
        _take(rest, note_takeovers(run, rest))
    return run, rest


def _too_early(event: ContractEvent, signup: Signup, reference: Reference) -> Sentence:
    """What to say of an event dated before the first day of supply."""
    if isinstance(event, MoveOut) and (reference.edition >= 3 or event.reason == "cooling_off"):
        return Sentence("stored.problem.cancelled_early", day=signup.date, signup=signup.id)
    return Sentence("stored.problem.before_signup", day=signup.date)


def _take(rest: list[ContractEvent], taken: Sequence[ContractEvent]) -> Sequence[ContractEvent]:
    """Remove events from `rest`, and return them."""
    if ids := {event.id for event in taken}:
        rest[:] = [event for event in rest if event.id not in ids]
    return taken


def _standing_signup(
    events: Sequence[ContractEvent], reference: Reference, outcome: Outcome
) -> Signup | None:
    """The first signup that can apply. Each of the others is listed as a problem."""
    first: Signup | None = None
    for event in events:
        if not isinstance(event, Signup):
            continue
        if objection := objection_to_plan(reference, event, None, electricity=False):
            outcome.refuse(event, *objection)
        elif first:
            outcome.conflict(event, first)
        else:
            first = event
    return first


def _with_first_day_change(
    signup: Signup, rest: list[ContractEvent], reference: Reference, outcome: Outcome
) -> Signup:
    """The signup as a plan change of its own day amends it."""
    changes = [e for e in rest if isinstance(e, PlanChange) and e.date == signup.date]
    _take(rest, changes)
    electricity = signup.electricity_contract_id
    change = choose_change(
        changes, reference, outcome, signup.plan, electricity=bool(electricity), waiting=False
    )
    if change is None:
        return signup
    return replace(
        signup,
        plan=change.plan,
        option=change.option,
        electricity_contract_id=change.electricity_contract_id or electricity,
        next_read_on=change.next_read_on or signup.next_read_on,
    )


def _new_supply(signup: Signup) -> Supply:
    return Supply(
        stay=Stay(signup.plan, signup.date, "signup"),
        customer=signup.customer,
        supply_point=signup.supply_point,
        electricity=signup.electricity_contract_id is not None,
        period_start=signup.date,
        opened_regularly=signup.opening == "switch",
        meter_digits=signup.meter_digits,
        first_day=signup.date,
        expected_usage=signup.expected_usage,
        billed_through=signup.billed_through,
        next_read_on=signup.next_read_on,
    )


def _enter_first_plan(run: Run, signup: Signup, rest: list[ContractEvent]) -> None:
    """Start the signup's plan, or its plain plan if the S condition was lost beforehand."""
    plan, ground = signup.plan, signup.id
    cause: StayCause = "signup"
    early = [e for e in rest if isinstance(e, SPlanConditionLost) and e.date < signup.date]
    if early and run.tariff(signup.date).fallback:
        _take(rest, early)
        loss = with_report(run, plan, None, min(early, key=lambda event: (event.date, event.id)))
        plan, cause, ground = fallback_plan(run, plan, loss, signup.date), "fallback", loss.event
        run.supply.electricity = False
    enter_plan(run, plan, cause, ground, signup.term_started_on)


def _take_first_day_option(run: Run, signup: Signup, rest: list[ContractEvent]) -> None:
    """Start the signup's option, or the one that an option change of the same day asks for."""
    supply = run.supply
    if signup.option in run.tariff(signup.date).options:  # an early fallback may lack it
        options.start_option(supply, options.asked_by(signup))
    changes = [e for e in rest if isinstance(e, OptionChange) and e.date == signup.date]
    _take(rest, changes)
    options.request_option(run, changes)
    options.start_option(supply, supply.waiting_option)


def _take_opening_reading(run: Run, signup: Signup, rest: list[ContractEvent]) -> None:
    """Set the opening reading and the reading cycle, from the signup or a read of that day."""
    supply = run.supply
    supply.reading, supply.readings = signup.reading, [signup.id]
    if signup.opening == "switch":
        starts_period = run.tariff(signup.date).periods.reading_day == "starts_period"
        supply.last_read = CycleEnd(signup.date if starts_period else signup.date - DAY, False)
    elif signup.previous_read_on:
        supply.last_read = CycleEnd(signup.previous_read_on, announced=True)
    if supply.last_read:
        supply.last_bill_month = month_of(supply.last_read.on)
    if signup.reading is None and (read := _opening_read(signup.date, rest, run.outcome)):
        supply.reading, supply.readings = read.reading, [signup.id, read.id]
        metering.note_regular_read(supply, read)
        supply.next_read_on = read.next_read_on or signup.next_read_on
    supply.opening_reading = supply.period_reading = supply.reading


def _opening_read(first_day: date, rest: list[ContractEvent], outcome: Outcome) -> MeterRead | None:
    """Take the read of the day before supply starts, or else that of the first day."""
    for day in (first_day - DAY, first_day):
        if reads := [e for e in rest if isinstance(e, MeterRead) and e.date == day]:
            _take(rest, reads)
            return metering.merge_reads(reads, outcome)
    return None


def _keep_one_move_out(rest: list[ContractEvent], outcome: Outcome) -> None:
    """Leave only the first move-out in `rest`. Another may confirm it, or else conflicts."""
    move_outs = [event for event in rest if isinstance(event, MoveOut)]
    if len(move_outs) < 2:
        return
    first, *others = move_outs
    for other in others:
        if _ending(other) == _ending(first) and (other.confirmed or first.confirmed):
            next_read_on = metering.later(first.next_read_on, other.next_read_on)
            first = replace(first, confirmed=True, next_read_on=next_read_on)
        else:
            outcome.conflict(other, first)
    _take(rest, move_outs)
    rest.append(first)


def _ending(event: MoveOut) -> tuple[object, ...]:
    return event.date, event.reason, event.reading, event.waive_fee
