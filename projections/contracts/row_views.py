"""The views of a contract's fallbacks, Prime codes, problems and termination."""

from lifecycle.interface.views import FallbackView, PrimeCodeView, ProblemView, TerminationView
from lifecycle.journal.decisions import Fallback, PrimeCode, Problem, Termination


def fallback_view(contract: str, row: Fallback) -> FallbackView:
    return FallbackView(contract, row.from_plan, row.to_plan, row.confirmed_on, row.effective_on)


def code_view(contract: str, row: PrimeCode) -> PrimeCodeView:
    return PrimeCodeView(contract, row.plan, row.term_start, row.status, row.ref, row.waits_for)


def problem_view(contract: str, row: Problem) -> ProblemView:
    return ProblemView(contract, row.event, row.date, row.code, row.message)


def termination_view(contract: str, row: Termination) -> TerminationView:
    return TerminationView(
        contract, row.plan, row.date, row.reason, row.fee, row.waived_because, row.fee_free_from
    )
