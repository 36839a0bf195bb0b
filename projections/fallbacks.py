"""S plans that fell back to their plain plan."""

from lifecycle.dates import month_of
from lifecycle.decisions import Fallback
from projections.projection import Table
from projections.views import FallbackView

BY_MONTH = "fallbacks"

PROJECTION = (Table(Fallback, {BY_MONTH: lambda row: month_of(row.effective_on)}),)


def fallback_view(contract: str, row: Fallback) -> FallbackView:
    return FallbackView(contract, row.from_plan, row.to_plan, row.confirmed_on, row.effective_on)
