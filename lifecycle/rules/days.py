"""The step function: one day's events, in the order that the rules give them."""

from collections.abc import Sequence
from datetime import date

from lifecycle.interface.events import (
    ContractEvent,
    MeterExchange,
    MeterRead,
    MoveOut,
    OptionChange,
    PlanChange,
    Renewal,
    ServiceFee,
    SPlanConditionLost,
    SupplySuspension,
)
from lifecycle.rules import changes, fees_and_suspensions, metering, options, terms
from lifecycle.rules.ending import move_out
from lifecycle.rules.state import Run
from lifecycle.rules.stays import lose_condition


def step(run: Run, day: date, events: Sequence[ContractEvent]) -> None:
    """`events` are all of `day`, in recorded order, which matters only in a conflict."""
    if run.supply.last_day is not None:
        _after_the_end(run, events)
        return
    quiet = [event for event in events if not isinstance(event, MeterRead)]
    unread_days = (day - run.supply.period_start).days
    exchanged = _before_the_read(run, quiet) if quiet else False
    ending = next((event for event in quiet if isinstance(event, MoveOut)), None) if quiet else None
    reads = [event for event in events if isinstance(event, MeterRead)]
    if ending and not any(metering.is_possible(run.supply, read, read.reading) for read in reads):
        # The move-out takes over even a read that went down, and its bill is held for that.
        read, superseded = None, metering.merge_reads(reads, run.outcome)
    else:
        sound = [read for read in reads if metering.accepts(run, read, read.reading)]
        read = superseded = metering.merge_reads(sound, run.outcome)
    changed = _change_plans(run, quiet, has_read=read is not None) if quiet else False
    if ending:
        move_out(run, ending, superseded, exchanged=exchanged)
    elif read:
        changes.apply_read(run, read)
    if not ending and (read or exchanged or changed):
        terms.renew_through(run, day)
    for event in quiet:
        if isinstance(event, Renewal):
            terms.apply_renewal(run, event)
    if quiet and not read and unread_days > run.tariff(day).holds.far_ahead_days:
        _doubt_the_date(run, quiet, unread_days)


def _doubt_the_date(run: Run, events: Sequence[ContractEvent], unread_days: int) -> None:
    """Next year for this one passes admission. With a reading it would hold a bill instead."""
    refused = {problem.event for problem in run.outcome.problems}
    for event in sorted(events, key=lambda event: event.id):
        dated_by_hand = not isinstance(event, Renewal | MeterExchange)
        if dated_by_hand and getattr(event, "reading", None) is None and event.id not in refused:
            run.alert(event, "far_ahead", unread_days)


def _before_the_read(run: Run, events: Sequence[ContractEvent]) -> bool:
    for event in sorted(events, key=lambda event: event.id):
        if isinstance(event, ServiceFee):
            fees_and_suspensions.add_fee(run, event)
        elif isinstance(event, SupplySuspension):
            fees_and_suspensions.add_outage(run, event)
    return metering.exchange_meter(run, [e for e in events if isinstance(e, MeterExchange)])


def _change_plans(run: Run, events: Sequence[ContractEvent], *, has_read: bool) -> bool:
    """Apply the day's changes and losses, and say whether a change closed a period."""
    asked = [event for event in events if isinstance(event, PlanChange)]
    changes.request_change(run, [change for change in asked if change.reading is None])
    at_once = changes.request_change(
        run,
        [
            change
            for change in asked
            if change.reading is not None
            and (has_read or metering.accepts(run, change, change.reading))
        ],
    )
    reading = at_once.reading if at_once and not has_read else None
    # A loss confirmed on the first day of an S plan belongs to that plan, not to the one before.
    enters_s = at_once and run.reference.rules(at_once.plan, at_once.date).fallback
    losses = sorted((e for e in events if isinstance(e, SPlanConditionLost)), key=lambda e: e.id)
    for loss in () if enters_s else losses:
        lose_condition(run, loss)
    if at_once and reading is not None:
        changes.change_at_once(run, at_once, reading)
    for loss in losses if enters_s else ():
        lose_condition(run, loss)
    options.request_option(run, [event for event in events if isinstance(event, OptionChange)])
    return reading is not None


def _after_the_end(run: Run, events: Sequence[ContractEvent]) -> None:
    for event in sorted(events, key=lambda event: event.id):
        if isinstance(event, ServiceFee):
            fees_and_suspensions.add_fee(run, event)
        else:
            run.outcome.refuse(event, "after_move_out", "the contract had ended by then")
    fees_and_suspensions.bill_fees_alone(run)
