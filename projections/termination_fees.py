"""Ended contracts, each with its 期中解約金 or the reason there is none."""

from lifecycle.dates import month_of
from lifecycle.decisions import Termination
from projections.projection import Table
from projections.views import TerminationView

BY_MONTH = "terminations"

PROJECTION = (Table(Termination, {BY_MONTH: lambda row: month_of(row.date)}),)


def termination_view(contract: str, row: Termination) -> TerminationView:
    return TerminationView(
        contract, row.plan, row.date, row.reason, row.fee, row.waived_because, row.fee_free_from
    )
