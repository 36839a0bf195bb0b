"""Matching the Prime codes that terms earn with those already owed or issued."""

from collections.abc import Iterator, Sequence
from functools import partial

from msgspec.structs import replace

from lifecycle.dates import DAY
from lifecycle.journal.decisions import Decision, PrimeCode, Removed, Term
from lifecycle.rules.state import Outcome

_LONGEST_YEAR_DAYS = 366
_HALF_YEAR_DAYS = 183


def code_decisions(held: Sequence[PrimeCode], outcome: Outcome, cause: str) -> Iterator[Decision]:
    """Decide the codes: one owed for each term that lacks one, and none for a term that is gone."""
    terms = outcome.code_terms
    if outcome.resumed:
        if any(code.status in ("flagged", "written_off") for code in held):
            outcome.need_history()
        matched: dict[Term, PrimeCode] = {}
        spare: list[PrimeCode] = []
    else:
        matched, spare = _match(outcome, held)
    number = max((code.number for code in held), default=0)
    for term in terms:
        wait = outcome.code_waits.get(term.start)
        if code := matched.get(term):
            kept = replace(code, plan=term.plan, term_start=term.start)
            if code.ref:
                kept = replace(kept, status="issued", waits_for=None)
            else:
                kept = replace(kept, status="owed", waits_for=wait)
            if kept != code:
                yield kept
        else:
            number += 1
            yield PrimeCode(number, term.plan, term.start, "owed", earned_by=cause, waits_for=wait)
    for code in spare:
        if code.status == "owed":
            yield Removed(code.key)
        elif code.status == "issued":
            yield replace(code, status="flagged")


def _match(
    outcome: Outcome, held: Sequence[PrimeCode]
) -> tuple[dict[Term, PrimeCode], list[PrimeCode]]:
    """Pair terms with codes, and return the pairs and the codes left over.

    Codes that went out are placed first, so that a term that moved never earns a second.
    """
    terms, moved = outcome.code_terms, partial(_moved, outcome)
    spare = sorted(held, key=lambda code: (code.term_start, code.number))
    matched: dict[Term, PrimeCode] = {}
    for sent in (True, False):
        for fits in (_same_day, moved):
            for term in terms:
                fitting = (code for code in spare if bool(code.ref) is sent and fits(code, term))
                if term not in matched and (code := next(fitting, None)):
                    matched[term] = code
                    spare.remove(code)
    return matched, spare


def _same_day(code: PrimeCode, term: Term) -> bool:
    return code.term_start == term.start


def _moved(outcome: Outcome, code: PrimeCode, term: Term) -> bool:
    """Whether a code can be taken for that of a term whose start was corrected.

    A flagged one can: between a retraction and the new event, its term is gone for a moment.
    """
    if code.status in ("owed", "issued"):
        return True
    later_by = (term.start - code.term_start).days
    if later_by > _HALF_YEAR_DAYS and not _moves_with_earlier_dates(outcome, term):
        return False  # next year's term, which earns a code of its own
    return abs(later_by) <= _LONGEST_YEAR_DAYS


def _moves_with_earlier_dates(outcome: Outcome, term: Term) -> bool:
    """Whether the signup, or an earlier term that has a code, fixes this term's start."""
    follows_code = any(other.end + DAY == term.start for other in outcome.code_terms)
    return follows_code or term.start == outcome.stays[0].start
