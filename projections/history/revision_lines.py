"""The lines that say how a bill came to be corrected or withdrawn."""

from collections.abc import Iterator

from lifecycle.dates import DAY
from lifecycle.explain.corrections import changed_figures, event_reason, reference_reason
from lifecycle.explain.lines import Line
from lifecycle.journal.decisions import Problem
from lifecycle.journal.reconciling import RECONCILE_BILL
from lifecycle.journal.records import Action, CodeAssigned, Repriced
from lifecycle.rules.amendments import Amendment, target_of
from lifecycle.rules.state import Priced
from projections.history.workings import Recorded, Workings


def revision_lines(workings: Workings, recorded: Recorded, priced: Priced) -> Iterator[Line]:
    """The line that says why a bill was corrected or withdrawn, and what changed."""
    earlier = workings.replaced_by(recorded)
    if earlier is None:
        return
    say, old, new = workings.say, earlier.row, recorded.row
    key = "correction" if new.stands else "withdrawal"
    total = new.bill.total if new.stands else 0
    how = "correction.level" if new.stands and total == old.bill.total else f"{key}.how"
    reasons = _reasons(workings, earlier, recorded, priced)
    changes = say.listed(
        say("named", name=figure.label, value=say("moved", old=figure.before, new=figure.after))
        for figure in changed_figures(say, workings.past.reference, old.bill, new.bill)
        if figure.key not in ("total", "tax_included")
    )
    formula = say.sentences(
        say(how, revision=old.revision, old=old.bill.total, new=total),
        *reasons.values(),
        changes and say("correction.changes", changes=changes),
    )
    yield say.line(key, say("yen.signed", yen=total - old.bill.total), formula, events=reasons)


def _reasons(
    workings: Workings, earlier: Recorded, recorded: Recorded, priced: Priced
) -> dict[str, str]:
    """Word what was recorded between two decisions and bears on the period, by event id."""
    say, past, bill = workings.say, workings.past, recorded.row.bill
    events = {event.id: event for event in past.events}
    first, last = bill.start - DAY, max(priced.period.closed_on, earlier.row.bill.end)
    decided = {r.number for r in workings.history_of(bill)}
    refused = {row.event for row in past.ledger.values() if isinstance(row, Problem)}
    reasons: dict[str, str] = {}
    after, through = past.last_decided_with(earlier.number), past.last_decided_with(recorded.number)
    for number in range(after + 1, through + 1):
        entry = past.entries[number - 1]
        fact = entry.fact
        if isinstance(fact, Repriced):
            if number in decided:
                cause = entry.cause_of(recorded.row)
                reasons[cause] = reference_reason(say, past.reference, cause, workings.senders)
        elif not isinstance(fact, Action | CodeAssigned) and fact.id not in refused:
            subject = events.get(target_of(fact), fact) if isinstance(fact, Amendment) else fact
            if priced.period.shared and priced.period.shared.event == fact.id:
                reasons[fact.id] = say("because.settled", date=fact.date)
            elif first <= subject.date <= last and subject.type != "renewal":
                reasons[fact.id] = event_reason(say, fact, events)
    if isinstance(fact := recorded.entry.fact, Action) and fact.action == RECONCILE_BILL:
        return {fact.id: say("because.reconciled")}
    if reasons:
        return reasons
    cause = recorded.entry.fact.id
    event = events.get(cause)
    return {cause: event_reason(say, event, events) if event else say("because.decided_again")}
