"""The contract view: one contract's rows from every projection, put together."""

from collections.abc import Iterable

from lifecycle.interface.views import ContractView, PlanView, TermView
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
from projections.contracts.bills import bill_view
from projections.contracts.row_views import code_view, fallback_view, problem_view, termination_view
from projections.queue.rule_alerts import alert_view


def contract_view(contract: str, ledger_rows: Iterable[Row]) -> ContractView:
    rows = sorted(ledger_rows, key=lambda row: row.key)  # keys of bills and stays sort by date
    standing = next((row for row in rows if isinstance(row, Standing)), Standing("pending"))
    ending = next((row for row in rows if isinstance(row, Termination)), None)
    terms = sorted((r for r in rows if isinstance(r, Term)), key=lambda r: r.start)
    codes = sorted((r for r in rows if isinstance(r, PrimeCode)), key=lambda r: r.term_start)
    problems = sorted((r for r in rows if isinstance(r, Problem)), key=lambda r: r.date)
    alerts = sorted((r for r in rows if isinstance(r, Alert)), key=lambda r: r.date)
    return ContractView(
        contract=contract,
        status=standing.status,
        plan=standing.plan,
        customer=standing.customer,
        supply_point=standing.supply_point,
        option=standing.option,
        parked=next((row.error for row in rows if isinstance(row, Parked)), None),
        plans=[PlanView(r.plan, r.start, r.cause) for r in rows if isinstance(r, Stay)],
        terms=[TermView(r.plan, r.start, r.end, r.fee_free_from) for r in terms],
        bills=[bill_view(contract, r) for r in rows if isinstance(r, BillDecision) and r.stands],
        termination=termination_view(contract, ending) if ending else None,
        prime_codes=[code_view(contract, row) for row in codes],
        fallbacks=[fallback_view(contract, row) for row in rows if isinstance(row, Fallback)],
        problems=[problem_view(contract, row) for row in problems],
        alerts=[alert_view(contract, row) for row in alerts if not row.acknowledged],
    )
