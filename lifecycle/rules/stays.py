"""Entering and leaving a plan, and the S plan's fallback."""

from datetime import date

from msgspec.structs import replace

from lifecycle.interface.events import SPlanConditionLost
from lifecycle.journal.decisions import Fallback, Stay, StayCause
from lifecycle.pricing.period import Clawback
from lifecycle.rules.state import Loss, Run
from lifecycle.rules.terms import forget_term, open_first_term, renew_through
from lifecycle.wording import Sentence


def enter_plan(
    run: Run, plan: str, cause: StayCause, event_id: str, migrated_from: date | None = None
) -> None:
    """Start a stay on a plan, and its first term, from the start of the open period."""
    stay = run.supply.stay = Stay(plan, run.supply.period_start, cause)
    run.outcome.stays.append(stay)
    run.outcome.grounds[stay.key] = (event_id,)
    open_first_term(run, migrated_from)


def leave_plan(run: Run, last_day: date, *, read: bool = True) -> None:
    """End the stay. Call this before its last period is closed, which carries any clawback."""
    supply = run.supply
    loss, supply.loss = supply.loss, None
    if last_day < supply.stay.start:
        run.outcome.need_history()
        run.outcome.stays.pop()
        forget_term(run)
        return
    if read:
        renew_through(run, last_day)
    rule = run.tariff(last_day).fallback
    if rule and rule.clawback:
        supply.unclaimed_stay = supply.stay.start
        if loss and loss.never_supplied_by:
            _claw_back(run, supply.stay.start, loss.never_supplied_by)


def fallback_plan(run: Run, plan: str, loss: Loss, effective_on: date) -> str:
    """Record that `plan` falls back, and return what it falls back to."""
    rule = run.reference.rules(plan, loss.on).fallback
    if rule is None:
        return plan
    fallback = Fallback(plan, rule.plan, loss.on, effective_on)
    run.outcome.fallbacks.append(fallback)
    run.outcome.grounds[fallback.key] = (loss.event,)
    return rule.plan


def lose_condition(run: Run, event: SPlanConditionLost) -> None:
    """Apply a report that the electricity contract is gone, to the S plan that it concerns."""
    supply, waiting = run.supply, run.supply.waiting
    if run.tariff(event.date).fallback:
        supply.loss = with_report(run, supply.stay.plan, supply.loss, event)
    elif waiting and run.reference.rules(waiting.plan, event.date).fallback:
        loss = with_report(run, waiting.plan, waiting.loss, event)
        supply.waiting = replace(waiting, loss=loss)
    elif event.electricity_never_supplied and supply.unclaimed_stay:
        _claw_back(run, supply.unclaimed_stay, event.id)
    else:
        message = Sentence("stored.problem.not_on_s_plan", plan=supply.stay.plan)
        run.outcome.refuse(event, "not_on_s_plan", message)
        return
    supply.electricity = False


def with_report(run: Run, plan: str, loss: Loss | None, event: SPlanConditionLost) -> Loss:
    """Add a report to the loss of `plan`'s condition. The first report dates the loss."""
    never = event.id if event.electricity_never_supplied else None
    if loss:
        return replace(loss, never_supplied_by=loss.never_supplied_by or never)
    rule = run.reference.rules(plan, event.date).fallback
    plain = run.reference.rules(rule.plan if rule else plan, event.date)
    return Loss(
        event=event.id,
        on=event.date,
        never_supplied_by=never,
        to_plan=plain.id,
        to_options=tuple(plain.options),
    )


def _claw_back(run: Run, stay_start: date, event_id: str) -> None:
    run.supply.clawbacks += (Clawback(stay_start, event_id),)
    run.supply.unclaimed_stay = None
