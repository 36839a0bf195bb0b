"""Options, which pick a contract's discounts. A change of option waits for the next read."""

from collections.abc import Sequence
from datetime import date

from msgspec.structs import replace

from lifecycle.interface.events import OptionChange, PlanChange, Signup
from lifecycle.pricing.discounts import with_first_discounts
from lifecycle.pricing.period import ChosenOption, Period
from lifecycle.pricing.revision import spans_of
from lifecycle.rules.state import Run, Supply, WaitingOption
from lifecycle.tariffs.model import Tariff
from lifecycle.wording import Sentence


def asked_by(event: Signup | PlanChange | OptionChange) -> WaitingOption:
    """The option that an event names, or none."""
    option = ChosenOption(name=event.option, event=event.id) if event.option else None
    return WaitingOption(option=option, on=event.date)


def why_not_offered(tariff: Tariff, option: str | None, day: date) -> Sentence | None:
    """Say that a plan lacks an option, and which it has. None if it has it."""
    if option is None or option in tariff.options:
        return None
    if not tariff.options:
        return Sentence("stored.problem.no_options", plan=tariff.id, day=day)
    offered = ", ".join(tariff.options)
    return Sentence(
        "stored.problem.unknown_option", plan=tariff.id, option=option, day=day, offered=offered
    )


def request_option(run: Run, changes: Sequence[OptionChange]) -> None:
    """Make the day's request wait for the next read. Asking for the current option only cancels."""
    supply = run.supply
    change = _standing_request(run, changes)
    if change is None:
        return
    if supply.waiting:
        supply.waiting = replace(supply.waiting, option=asked_by(change))
    # It is noted for the current plan too, since a waiting plan change can still be cancelled.
    wait_for_read(run, change)


def wait_for_read(run: Run, change: PlanChange | OptionChange) -> None:
    """Note an option for the current plan, if the plan has it."""
    supply = run.supply
    if change.option == supply.option_name:
        supply.waiting_option = None
    elif not why_not_offered(run.tariff(change.date), change.option, change.date):
        supply.waiting_option = asked_by(change)


def coming_option(supply: Supply) -> WaitingOption | None:
    """What the next read will do to the option. None if nothing has been asked."""
    waiting = supply.waiting
    loss = waiting.loss if waiting else supply.loss
    if loss and loss.to_plan == supply.stay.plan:
        return supply.waiting_option  # the S plan that was asked for falls back to this one
    asked = waiting.option if waiting else supply.waiting_option
    option = asked.option if asked else supply.option
    if loss and option and option.name not in loss.to_options:
        return WaitingOption(option=None, on=loss.on)
    return asked


def start_option(supply: Supply, asked: WaitingOption | None) -> None:
    """Let the option that was asked for, if any, apply from the start of the open period."""
    if asked:
        supply.option = asked.option
    supply.waiting_option = None


def note_discounts(run: Run, period: Period) -> None:
    """Tell a period when its discounts were first given. Call it once for each, in order."""
    supply, versions = run.supply, run.reference.tariffs[period.plan]
    for version in versions:
        if version.discounts:
            break
    else:
        return
    if period.days and (last := run.reference.in_force(period.plan, period.end)):
        tariff = spans_of(versions, last, period)[-1].tariff
        supply.discounts_since = with_first_discounts(supply.discounts_since, tariff, period)
        period.discounts_since = supply.discounts_since


def _standing_request(run: Run, changes: Sequence[OptionChange]) -> OptionChange | None:
    """The one request that stands among a day's. It is for the plan that follows the next read."""
    supply = run.supply
    plan = supply.waiting.plan if supply.waiting else supply.stay.plan
    anything_waits = supply.waiting or supply.waiting_option
    first: OptionChange | None = None
    for change in changes:
        tariff = run.reference.rules(plan, change.date)
        if message := why_not_offered(tariff, change.option, change.date):
            run.outcome.refuse(change, "option_not_on_plan", message)
        elif change.option == supply.option_name and not anything_waits:
            message = Sentence("stored.problem.no_option_to_end")
            if change.option:
                message = Sentence("stored.problem.same_option", option=change.option)
            run.outcome.refuse(change, "same_option", message)
        elif first is None:
            first = change
        elif change.option != first.option:
            run.outcome.conflict(change, first)
    return first
