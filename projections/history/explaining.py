"""Explains what a journal recorded: the rules' working, and what the journal alone can add."""

from collections.abc import Iterator

from msgspec.structs import replace

from lifecycle.explain.changes import alert_text
from lifecycle.explain.citing import cite
from lifecycle.explain.comparisons import compare, earlier_bills
from lifecycle.explain.corrections import provenance
from lifecycle.explain.lines import Comparison, Explanation, Line, Words
from lifecycle.journal.decisions import Alert, bill_id
from lifecycle.rules.state import Priced
from lifecycle.wording import Language
from projections.history.known_history import KnownHistory
from projections.history.revision_lines import revision_lines
from projections.history.workings import Recorded, Workings


def explain_contract(past: KnownHistory, language: Language = "en") -> list[Explanation]:
    """Explain every bill that stands, then each fallback, then the end of the contract."""
    if not past.entries:
        return []
    workings = Workings(past, Words(language))
    explanations = [explain(workings, recorded) for recorded in workings.standing.values()]
    latest = workings.latest
    explanations += map(latest.fallback, latest.outcome.fallbacks)
    if latest.outcome.termination:
        explanations.append(latest.termination(latest.outcome.termination))
    return explanations


def explain_bill(
    past: KnownHistory, bill: str, revision: int | None = None, language: Language = "en"
) -> Explanation:
    """Explain one bill, named by its id, its first day, or a bill month that only it has."""
    workings = Workings(past, Words(language))
    return explain(workings, workings.find(bill, revision))


def explain(workings: Workings, recorded: Recorded) -> Explanation:
    row, say = recorded.row, workings.say
    name = bill_id(workings.past.contract, row.bill)
    kind = "title.revision" if row.bill.charges and not row.bill.historical else "title.bill"
    title = say(kind, month=say.month(row.bill.bill_month), id=name, revision=row.revision)
    explainer, priced = workings.working(recorded)
    gas = (priced.if_issued or priced).gas
    sent_by = provenance(say, gas.prices.id, workings.senders) if gas else ""
    found = explainer.bill(priced, name, title, sent_by)
    return replace(
        found,
        lines=[
            *found.lines,
            *_standing_lines(workings, recorded),
            *revision_lines(workings, recorded, priced),
        ],
        comparisons=list(_comparisons(workings, priced)) if row.stands else [],
    )


def _standing_lines(workings: Workings, recorded: Recorded) -> Iterator[Line]:
    """The lines on when to pay, if not by the due date, and on the bill's open alerts."""
    say, bill = workings.say, recorded.row.bill
    if bill.historical:
        yield say.line("historical", say("historical.value"), say("historical.how"))
    if bill.charges and (day := workings.payable_by(recorded)) and day != bill.charges.due_on:
        tariff = workings.past.reference.rules(bill.plan, bill.end)
        how = say(
            "payable_by.how",
            issued_on=recorded.day,
            few=tariff.due.days_to_pay,
            days=tariff.due.days,
        )
        yield say.line("payable_by", say.day(day), how, cite(tariff, "due", tariff.due))
    if recorded is workings.history_of(bill)[-1]:
        for row in workings.past.ledger.values():
            if isinstance(row, Alert) and row.bill == bill.name and not row.acknowledged:
                yield say.line("alert", alert_text(say, row), say("alert.how"))


def _comparisons(workings: Workings, priced: Priced) -> Iterator[Comparison]:
    contract, bills = workings.past.contract, [r.row.bill for r in workings.standing.values()]
    for against, bill in earlier_bills(priced.bill, bills):
        _, earlier = workings.working(workings.standing[bill_id(contract, bill)])
        if found := compare(workings.say, contract, against, earlier, priced):
            yield found
