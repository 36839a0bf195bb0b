"""The `takeover` event: days that the old system answered for are billed here instead."""

from collections.abc import Sequence

from lifecycle.interface.events import ContractEvent, Takeover
from lifecycle.journal.bills import Credited
from lifecycle.rules.credits import give_back
from lifecycle.rules.state import Run

_REASON = "旧システムでご請求済みの料金の返還"  # journalled, so it never changes


def note_takeovers(run: Run, events: Sequence[ContractEvent]) -> list[Takeover]:
    """Mark the days that are taken over, before any period closes. Returns the refused events.

    Two that share a day conflict, since each would give back what was charged for it.
    """
    standing: list[Takeover] = []
    refused = []
    for event in events:
        if not isinstance(event, Takeover):
            continue
        for other in standing:
            if other.period_start <= event.period_end and event.period_start <= other.period_end:
                run.outcome.conflict(event, other)
                refused.append(event)
                break
        else:
            standing.append(event)
    run.supply.taken_over = tuple(sorted((each.period_start, each.period_end) for each in standing))
    return refused


def give_back_old_charge(run: Run, event: Takeover) -> None:
    """Credit what the old system charged, since the same days are now billed here in full."""
    if event.amount:
        give_back(
            run,
            event.date,
            Credited(event=event.id, amount=event.amount, reason=_REASON),
            confirmed=bool(event.confirmed) or event.id in run.outcome.confirmed_for,
            termination_fee=event.termination_fee or 0,
        )
