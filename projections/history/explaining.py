"""Finds the facts that a recorded decision was taken on, and has the rules explain it."""

from lifecycle.decisions import BillDecision, bill_id
from lifecycle.errors import LifecycleError, NotFoundError
from lifecycle.explain.explainer import Explainer
from lifecycle.explain.lines import Explanation, Language, Line, Words
from projections.history.past import Past

_Recorded = tuple[int, BillDecision]  # an entry's number, and its decision on the bill


def explain_contract(past: Past, language: Language = "en") -> list[Explanation]:
    """Every bill that stands, then each fallback, then the end of the contract."""
    if not past.entries:
        return []
    say = Words(language)
    latest = _explainer(past, len(past.entries), say)
    histories = _bill_histories(past)
    explanations = [
        _explain(past, history, history[-1], latest, say)
        for _, history in sorted(histories.items())
        if history[-1][1].stands
    ]
    explanations += map(latest.fallback, latest.outcome.fallbacks)
    if latest.outcome.termination:
        explanations.append(latest.termination(latest.outcome.termination))
    return explanations


def explain_bill(
    past: Past, bill: str, revision: int | None = None, language: Language = "en"
) -> Explanation:
    """`bill` is a bill's id, its first day, or a bill month that only one bill has."""
    history, say = _find(past, bill), Words(language)
    wanted = history[-1] if revision is None else _issue_of(history, revision)
    return _explain(past, history, wanted, _explainer(past, len(past.entries), say), say)


def _bill_histories(past: Past) -> dict[str, list[_Recorded]]:
    histories: dict[str, list[_Recorded]] = {}
    for number, entry in enumerate(past.entries, 1):
        for row in entry.decisions:
            if isinstance(row, BillDecision):
                histories.setdefault(bill_id(past.contract, row.bill), []).append((number, row))
    return histories


def _find(past: Past, name: str) -> list[_Recorded]:
    histories = _bill_histories(past)
    if name in histories:
        return histories[name]
    standing = {key: h[-1][1].bill for key, h in histories.items() if h[-1][1].stands}
    found = [key for key, bill in standing.items() if name in (bill.bill_month, str(bill.start))]
    if len(found) == 1:
        return histories[found[0]]
    choices = ", ".join(found or sorted(standing)[-3:]) or "none"
    problem = "more than one bill for" if found else "no bill"
    raise NotFoundError(f"contract {past.contract} has {problem} {name}; bills: {choices}")


def _issue_of(history: list[_Recorded], revision: int) -> _Recorded:
    for number, row in history:
        if row.revision == revision and row.action in ("issued", "corrected"):
            return number, row
    raise NotFoundError(f"the bill has no revision {revision}")


def _explainer(past: Past, number: int, say: Words) -> Explainer:
    then = past.up_to(number)
    return Explainer(then.events, then.reference, say)


def _explain(
    past: Past, history: list[_Recorded], wanted: _Recorded, latest: Explainer, say: Words
) -> Explanation:
    number, row = wanted
    name = bill_id(past.contract, row.bill)
    title = say(
        "title.revision" if row.bill.charges else "title.bill", id=name, revision=row.revision
    )
    last = _revision_lines(row, past.entries[number - 1].cause_of(row), say)
    # The latest facts name the events that count today; failing those, the facts of its own day.
    decided_at = max(n for n, other in history if other.stands and n <= number)
    for current in (True, False) if wanted == history[-1] else (False,):
        explainer = latest if current else _explainer(past, decided_at, say)
        for priced in explainer.outcome.priced:
            if priced.bill == row.bill:
                return explainer.bill(priced, name, title, last)
    raise LifecycleError(f"the facts do not give the recorded bill {name}; run `lifecycle verify`")


def _revision_lines(row: BillDecision, cause: str, say: Words) -> list[Line]:
    key = {"corrected": "correction", "withdrawn": "withdrawal"}.get(row.action)
    if key is None:
        return []
    value, how = say("yen.signed", yen=row.difference), say(f"{key}.how", revision=row.revision)
    return [say.line(key, value, how, None, events=[cause])]
