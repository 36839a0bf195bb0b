"""The step function: one day's events, in the order that the rules give them."""

from collections.abc import Sequence
from datetime import date
from operator import attrgetter
from typing import assert_never

from msgspec import Struct

from lifecycle.interface.events import (
    Confirmation,
    ContractEvent,
    Credit,
    MeterExchange,
    MeterRead,
    MoveOut,
    OptionChange,
    PlanChange,
    Renewal,
    Retraction,
    ServiceFee,
    Signup,
    SPlanConditionLost,
    SupplySuspension,
    Takeover,
)
from lifecycle.rules import changes, fees_and_suspensions, metering, options, terms
from lifecycle.rules.credits import add_credit
from lifecycle.rules.ending import move_out
from lifecycle.rules.state import Run
from lifecycle.rules.stays import lose_condition
from lifecycle.rules.takeovers import give_back_old_charge
from lifecycle.wording import Sentence

_id = attrgetter("id")
_Rider = ServiceFee | SupplySuspension | Credit | Takeover  # these close no period


class _DayEvents(Struct, gc=False):
    """One day's events by the rule that takes them, each list in recorded order."""

    reads: list[MeterRead] = []
    riders: list[_Rider] = []
    exchanges: list[MeterExchange] = []
    plan_changes: list[PlanChange] = []
    option_changes: list[OptionChange] = []
    losses: list[SPlanConditionLost] = []
    renewals: list[Renewal] = []
    move_out: MoveOut | None = None


def _by_rule(events: Sequence[ContractEvent]) -> _DayEvents:
    """Sort a day's events. An event type that is missing here fails the type check."""
    today = _DayEvents()
    for event in events:
        match event:
            case MeterRead():
                today.reads.append(event)
            case ServiceFee() | SupplySuspension() | Credit() | Takeover():
                today.riders.append(event)
            case MeterExchange():
                today.exchanges.append(event)
            case PlanChange():
                today.plan_changes.append(event)
            case OptionChange():
                today.option_changes.append(event)
            case SPlanConditionLost():
                today.losses.append(event)
            case Renewal():
                today.renewals.append(event)
            case MoveOut():
                today.move_out = event
            case Signup() | Retraction() | Confirmation():
                raise ValueError(f"a {event.type} is applied before the first day, not on its own")
            case _:
                assert_never(event)
    return today


def step(run: Run, day: date, events: Sequence[ContractEvent]) -> None:
    """Apply all the events of one day. Their order matters only in a conflict."""
    if run.supply.last_day is not None:
        _after_the_end(run, events)
        return
    today = _by_rule(events)
    only_reads = len(today.reads) == len(events)  # as on most days, so the rest is skipped
    unread_days = (day - run.supply.period_start).days
    exchanged = not only_reads and _before_the_read(run, today)
    read, is_sound = _the_read(run, today)
    changed = not only_reads and _change_plans(run, today, has_read=is_sound)
    if today.move_out:
        move_out(run, today.move_out, read, exchanged=exchanged)
    else:
        if read:
            changes.apply_read(run, read)
        if read or exchanged or changed:
            terms.renew_through(run, day)
    for renewal in today.renewals:
        terms.apply_renewal(run, renewal)
    if not (only_reads or is_sound) and unread_days > run.tariff(day).holds.far_ahead_days:
        _alert_on_far_dates(run, events, unread_days)


def _the_read(run: Run, today: _DayEvents) -> tuple[MeterRead | None, bool]:
    """The day's regular read, and whether it has one whose reading is possible."""
    reads = today.reads
    if today.move_out and not any(metering.is_possible(run.supply, r, r.reading) for r in reads):
        # The move-out takes over even a read that went down, and its bill is held for that.
        return metering.merge_reads(reads, run.outcome), False
    sound = [read for read in reads if metering.accepts(run, read, read.reading)]
    return metering.merge_reads(sound, run.outcome), bool(sound)


def _alert_on_far_dates(run: Run, events: Sequence[ContractEvent], unread_days: int) -> None:
    """Alert on events dated far ahead: a mistyped year can be within admission's limit.

    An event with a reading needs no alert, since it holds its bill as a long period.
    """
    refused = {problem.event for problem in run.outcome.problems}
    for event in sorted(events, key=_id):
        if isinstance(event, Renewal | MeterExchange | Takeover) or event.id in refused:
            continue
        if isinstance(event, Credit) and event.id in run.outcome.confirmed_for:
            continue
        if getattr(event, "reading", None) is None:
            run.alert(event, "far_ahead", unread_days)


def _before_the_read(run: Run, today: _DayEvents) -> bool:
    """Apply the events that close no period, and say whether the meter was exchanged."""
    for event in sorted(today.riders, key=_id):
        _apply_rider(run, event)
    return metering.exchange_meter(run, today.exchanges)


def _apply_rider(run: Run, event: _Rider) -> None:
    match event:
        case ServiceFee():
            fees_and_suspensions.add_fee(run, event)
        case SupplySuspension():
            fees_and_suspensions.add_outage(run, event)
        case Credit():
            add_credit(run, event)
        case Takeover():
            give_back_old_charge(run, event)
        case _:
            assert_never(event)


def _change_plans(run: Run, today: _DayEvents, *, has_read: bool) -> bool:
    """Apply the day's changes and losses, and say whether a change closed a period."""
    asked = today.plan_changes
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
    losses = sorted(today.losses, key=_id)
    for loss in () if enters_s else losses:
        lose_condition(run, loss)
    if at_once and reading is not None:
        changes.change_at_once(run, at_once, reading)
    for loss in losses if enters_s else ():
        lose_condition(run, loss)
    options.request_option(run, today.option_changes)
    return reading is not None


def _after_the_end(run: Run, events: Sequence[ContractEvent]) -> None:
    """Apply a day after the contract has ended, when only fees and credits count."""
    for event in sorted(events, key=_id):
        if isinstance(event, ServiceFee | Credit | Takeover):
            _apply_rider(run, event)
        else:
            run.outcome.refuse(event, "after_move_out", Sentence("stored.problem.after_move_out"))
    fees_and_suspensions.bill_fees_alone(run)
