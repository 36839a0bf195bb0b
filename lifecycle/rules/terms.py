"""契約期間: terms, their renewal, the Prime codes they earn and the fee for leaving early."""

from datetime import date

from lifecycle.dates import DAY, add_months, last_day_of_year_from
from lifecycle.interface.events import Renewal
from lifecycle.journal.decisions import Term
from lifecycle.rules.state import Run
from lifecycle.tariffs.model import TermRule
from lifecycle.wording import Sentence

_APRIL = 4


def open_first_term(run: Run, migrated_from: date | None) -> None:
    """Begin a stay's first term, counted from `migrated_from` if it began in another system."""
    start = run.supply.stay.start
    run.supply.term = _term_from(run, migrated_from or start, renewed=False)
    if term := term_holding(run, start, renewed=False):
        _begin(run, term, earns_code=term.start >= start)


def renew_through(run: Run, day: date) -> None:
    """Begin every term that starts on or before `day`."""
    supply = run.supply
    while supply.term and supply.term.end < day:
        supply.term = _term_from(run, supply.term.end + DAY, renewed=True)
        if supply.term:
            _begin(run, supply.term, earns_code=True)


def term_holding(run: Run, day: date, *, renewed: bool = True) -> Term | None:
    """The term that `day` falls in, whether or not it is known to have begun."""
    term = run.supply.term
    while term and term.end < day:
        term = _term_from(run, term.end + DAY, renewed)
    return term


def apply_renewal(run: Run, renewal: Renewal) -> None:
    """Begin the term that a renewal names, or list it as a problem.

    This runs last in its day, when it is known whether gas was still supplied on the plan.
    """
    day, supply = renewal.date, run.supply
    if any(term.start == day for term in run.outcome.terms):
        return
    term = term_holding(run, day)
    if term and term.start == day and (supply.last_day is None or day <= supply.last_day):
        renew_through(run, day)
    else:
        run.outcome.refuse(
            renewal, "no_such_term", Sentence("stored.problem.no_such_term", day=day)
        )


def forget_term(run: Run) -> None:
    """Take back the term of a stay that turned out to have no days."""
    supply, outcome = run.supply, run.outcome
    if supply.term is None:
        return
    outcome.terms.pop()
    if outcome.code_terms and outcome.code_terms[-1] is supply.term:
        outcome.code_terms.pop()
        earlier = outcome.code_terms[-1:]
        supply.code_runs_to = last_day_of_year_from(earlier[0].start) if earlier else None
    supply.term = None


def note_waiting_codes(run: Run) -> None:
    """Keep back the code of a term that a wrong year may have made: none can be taken back."""
    outcome = run.outcome
    for period in outcome.periods:
        if "long_period" in period.doubts:
            outcome.need_history()
            for term in outcome.code_terms:
                if period.start < term.start <= period.closed_on:
                    outcome.code_waits[term.start] = "long_period"
    for term in outcome.code_terms:
        if run.reference.in_force(term.plan, term.start) is None:
            outcome.code_waits[term.start] = "before_plan"


def term_end(rule: TermRule, start: date) -> date:
    """The last day of the term that begins on `start`."""
    if rule.ends == "march_31":
        return date(start.year + (start.month >= _APRIL), 3, 31)
    return last_day_of_year_from(start)


def in_fee_free_window(term: Term, leaving_on: date) -> bool:
    return term.fee_free_from is not None and leaving_on >= term.fee_free_from


def _term_from(run: Run, start: date, renewed: bool) -> Term | None:
    """The term that begins on `start`; None if the plan has no terms, or has ended."""
    tariff = run.tariff(start)
    if tariff.term is None or run.reference.terms_have_ended(tariff.id, start):
        return None
    end = term_end(tariff.term, start)
    fee = tariff.termination_fee
    free_from = add_months(end, -fee.free_months) if fee else None
    return Term(
        plan=tariff.id,
        start=start,
        end=end,
        fee_free_from=free_from,
        renewed=renewed,
        historical=run.supply.is_history(start),
    )


def _begin(run: Run, term: Term, *, earns_code: bool) -> None:
    """Make this the current term, with a code if it earns one and no earlier code covers it."""
    supply = run.supply
    supply.term = term
    run.outcome.terms.append(term)
    still_covered = supply.code_runs_to is not None and term.start <= supply.code_runs_to
    if earns_code and not (still_covered or term.historical) and run.tariff(term.start).prime_code:
        run.outcome.code_terms.append(term)
        supply.code_runs_to = last_day_of_year_from(term.start)
