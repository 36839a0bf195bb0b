"""Which tables the follower keeps. Each is defined in the package that reads it."""

from lifecycle.journal.decisions import (
    Alert,
    BillDecision,
    Fallback,
    PrimeCode,
    Problem,
    Stay,
    Term,
    Termination,
)
from projections.audit.action_table import ACTIONS
from projections.contracts import tables as contracts
from projections.months.totals import MONTHLY_TOTALS
from projections.queue import tables as queue
from projections.queue.clashes import CLASHING_POINTS

_TABLE_OF_DECISION = {
    BillDecision: contracts.BILLS,
    Termination: contracts.TERMINATIONS,
    PrimeCode: contracts.CODES,
    Fallback: contracts.FALLBACKS,
    Problem: queue.PROBLEMS,
    Alert: queue.ALERTS,
    Stay: contracts.STAYS,
    Term: contracts.TERMS,
}
# By the tag that starts a row's key.
VIEW_TABLES = {str(kind.__struct_config__.tag): view for kind, view in _TABLE_OF_DECISION.items()}

OF_CONTRACTS = (
    contracts.CONTRACTS,
    *(view.table for view in VIEW_TABLES.values()),
    contracts.BILL_REVISIONS,
    ACTIONS,
)
ALL_TABLES = (*OF_CONTRACTS, MONTHLY_TOTALS, CLASHING_POINTS)
