"""What the next regular read will bring about. It follows from the supply, with no decision."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date

from lifecycle.dates import add_months
from lifecycle.interface.events import ContractEvent, OptionChange, PlanChange, SPlanConditionLost
from lifecycle.interface.views import PendingOptionView, PendingView
from lifecycle.reference import Reference
from lifecycle.rules.fold import fold
from lifecycle.rules.options import coming_option
from lifecycle.rules.state import Supply

MayWait = PlanChange | OptionChange | SPlanConditionLost


def supply_if_waiting(events: Sequence[ContractEvent], reference: Reference) -> Supply | None:
    """Fold a contract to its supply, but only if some event of it could wait for a read."""
    if any(isinstance(event, MayWait) for event in events):
        with suppress(Exception):  # a parked contract cannot be folded, and is still shown
            return fold(events, reference).supply
    return None


def pending_change(supply: Supply | None) -> PendingView | None:
    """The plan change or fallback that waits for the next read, if one does."""
    if supply is None or supply.last_day:
        return None
    waiting = supply.waiting
    if loss := waiting.loss if waiting else supply.loss:
        plan, asked_on = loss.to_plan, loss.on
    elif waiting:
        plan, asked_on = waiting.plan, waiting.on
    else:
        return None
    if plan == supply.stay.plan:
        return None
    return PendingView(
        plan=plan,
        cause="fallback" if loss else "plan_change",
        asked_on=asked_on,
        expected_on=_next_read_from(supply, asked_on),
    )


def pending_option(supply: Supply | None) -> PendingOptionView | None:
    """The option that the contract has asked for from the next read, if it is another."""
    if supply is None or supply.last_day:
        return None
    asked = coming_option(supply)
    if asked is None:
        return None
    name = asked.option.name if asked.option else None
    if name == supply.option_name:
        return None
    return PendingOptionView(
        option=name, asked_on=asked.on, expected_on=_next_read_from(supply, asked.on)
    )


def _next_read_from(supply: Supply, day: date) -> date:
    """The first reading day on or after `day`: the one announced, or else monthly from the last."""
    last = supply.last_read.on if supply.last_read else supply.first_day
    if supply.next_read_on and supply.next_read_on > last:
        known, months = supply.next_read_on, 0
    else:
        known, months = last, 1
    while add_months(known, months) < day:
        months += 1
    return add_months(known, months)
