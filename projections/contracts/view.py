"""The contract view: one contract's rows from every projection, put together."""

from collections.abc import Iterable
from operator import attrgetter
from typing import TypeVar

from lifecycle.interface.views import (
    ContractView,
    FallbackView,
    PlanView,
    PrimeCodeView,
    ProblemView,
    TerminationView,
    TermView,
)
from lifecycle.journal.decisions import (
    Alert,
    BillDecision,
    Fallback,
    Parked,
    PrimeCode,
    Problem,
    Row,
    Standing,
    Stay,
    Term,
    Termination,
)
from lifecycle.rules.pending import pending_change, pending_option
from lifecycle.rules.state import Supply
from projections.contracts.bills import bill_view
from projections.contracts.row_views import alert_view, row_view

_R = TypeVar("_R")


def contract_view(
    contract: str, ledger_rows: Iterable[Row], supply: Supply | None = None
) -> ContractView:
    """Put a contract's ledger rows together. `supply` says what waits for the next read."""
    rows = sorted(ledger_rows, key=attrgetter("key"))  # keys of bills and stays sort by date

    def rows_of(kind: type[_R], by: str = "key") -> list[_R]:
        return sorted((row for row in rows if isinstance(row, kind)), key=attrgetter(by))

    standing = next(iter(rows_of(Standing)), Standing("pending"))
    ending = next(iter(rows_of(Termination)), None)
    return ContractView(
        contract=contract,
        status=standing.status,
        plan=standing.plan,
        customer=standing.customer,
        supply_point=standing.supply_point,
        option=standing.option,
        parked=next((row.error for row in rows_of(Parked)), None),
        plans=[row_view(PlanView, contract, row) for row in rows_of(Stay)],
        terms=[row_view(TermView, contract, row) for row in rows_of(Term, by="start")],
        bills=[bill_view(contract, row) for row in rows_of(BillDecision) if row.stands],
        termination=row_view(TerminationView, contract, ending) if ending else None,
        prime_codes=[
            row_view(PrimeCodeView, contract, row) for row in rows_of(PrimeCode, by="term_start")
        ],
        fallbacks=[row_view(FallbackView, contract, row) for row in rows_of(Fallback)],
        problems=[row_view(ProblemView, contract, row) for row in rows_of(Problem, by="date")],
        alerts=[
            alert_view(contract, row) for row in rows_of(Alert, by="date") if not row.acknowledged
        ],
        pending=pending_change(supply),
        pending_option=pending_option(supply),
    )
