"""What is about to happen to a contract, in sentences for the console and the command line."""

from collections.abc import Iterator
from datetime import date

from lifecycle.interface.views import ContractView, PendingOptionView, PendingView
from lifecycle.reference import Reference
from lifecycle.wording import Sentence


def upcoming(view: ContractView, reference: Reference, today: date) -> list[Sentence]:
    """What waits for the next read, a coming move-out, and when leaving is free."""
    sentences = list(_at_next_read(view.pending, view.pending_option))
    if view.termination is None:
        sentences += _fee_free_window(view, reference, today)
    elif view.termination.date > today:
        ending = view.termination
        key = "upcoming.move_out_with_fee" if ending.fee else "upcoming.move_out"
        sentences.append(Sentence(key, day=ending.date, reason=ending.reason, fee=ending.fee))
    return sentences


def outlook(
    before: ContractView, after: ContractView, reference: Reference, today: date
) -> list[Sentence]:
    """Say what a change does: the plan or option that starts, what lapses, what is to come."""
    sentences = []
    if before.plan and after.plan and after.plan != before.plan:
        sentences.append(Sentence("upcoming.plan_now", plan=after.plan, day=after.plans[-1].start))
    if after.option != before.option:
        key = "upcoming.option_now" if after.option else "upcoming.option_ended"
        sentences.append(Sentence(key, option=after.option or before.option))
    coming = after.pending.plan if after.pending else None
    if before.pending and before.pending.plan not in (after.plan, coming):
        sentences.append(Sentence("upcoming.lapses", plan=before.pending.plan))
    return sentences + upcoming(after, reference, today)


def _at_next_read(plan: PendingView | None, option: PendingOptionView | None) -> Iterator[Sentence]:
    """Say which plan and which option the next regular read will bring."""
    if plan:
        key = f"upcoming.{plan.cause}"
        yield Sentence(key, plan=plan.plan, asked_on=plan.asked_on, day=plan.expected_on)
    if option:
        key = "upcoming.option" if option.option else "upcoming.option_ends"
        yield Sentence(key, option=option.option, day=option.expected_on)


def _fee_free_window(view: ContractView, reference: Reference, today: date) -> Iterator[Sentence]:
    """Say when the running term can be left with no fee, if it has one."""
    term = next((t for t in view.terms if t.plan == view.plan and t.end >= today), None)
    if term is None or term.fee_free_from is None:
        return
    first = term.fee_free_from
    ending = reference.rules(term.plan, first).ending
    if ending and ending.ended_from and reference.terms_have_ended(term.plan, first):
        first = ending.ended_from
    key = "upcoming.fee_free" if today < first else "upcoming.fee_free_now"
    yield Sentence(key, first=first, last=term.end)
