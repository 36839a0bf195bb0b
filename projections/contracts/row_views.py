"""The views of a contract's ledger rows, other than its bills and alerts."""

from lifecycle.interface.views import (
    FallbackView,
    PlanView,
    PrimeCodeView,
    ProblemView,
    TerminationView,
    TermView,
)
from lifecycle.journal.decisions import Fallback, PrimeCode, Problem, Stay, Term, Termination


def stay_view(_contract: str, row: Stay) -> PlanView:
    return PlanView(plan=row.plan, start=row.start, cause=row.cause)


def term_view(_contract: str, row: Term) -> TermView:
    return TermView(plan=row.plan, start=row.start, end=row.end, fee_free_from=row.fee_free_from)


def fallback_view(contract: str, row: Fallback) -> FallbackView:
    return FallbackView(
        contract=contract,
        from_plan=row.from_plan,
        to_plan=row.to_plan,
        confirmed_on=row.confirmed_on,
        effective_on=row.effective_on,
    )


def code_view(contract: str, row: PrimeCode) -> PrimeCodeView:
    return PrimeCodeView(
        contract=contract,
        plan=row.plan,
        term_start=row.term_start,
        status=row.status,
        ref=row.ref,
        waits_for=row.waits_for,
    )


def problem_view(contract: str, row: Problem) -> ProblemView:
    return ProblemView(
        contract=contract, event=row.event, date=row.date, code=row.code, message=row.message
    )


def termination_view(contract: str, row: Termination) -> TerminationView:
    return TerminationView(
        contract=contract,
        plan=row.plan,
        date=row.date,
        reason=row.reason,
        fee=row.fee,
        waived_because=row.waived_because,
        fee_free_from=row.fee_free_from,
    )
