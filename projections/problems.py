"""Events that cannot apply, and contracts that are parked."""

from lifecycle.decisions import Parked, Problem
from projections.projection import Table
from projections.views import ParkedView, ProblemView

BY_CODE = "problems"
PARKED = "parked"

PROJECTION = (
    Table(Problem, {BY_CODE: lambda row: row.code}),
    Table(Parked, {PARKED: lambda _: ""}),
)


def problem_view(contract: str, row: Problem) -> ProblemView:
    return ProblemView(contract, row.event, row.date, row.code, row.message)


def parked_view(contract: str, row: Parked) -> ParkedView:
    return ParkedView(contract, row.error)
