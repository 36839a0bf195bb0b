"""What the tariffs oblige the retailer to announce: each new term, and each month's adjustment."""

from collections.abc import Iterator
from datetime import date

from lifecycle.dates import month_length, month_of
from lifecycle.decisions import Term
from lifecycle.money import from_sen
from lifecycle.pricing.adjustment import adjust
from lifecycle.reference import Reference
from projections.projection import Table
from projections.views import NoticeView

BY_MONTH = "notices"

PROJECTION = (Table(Term, {BY_MONTH: lambda row: month_of(row.start) if row.renewed else None}),)


def term_notice(contract: str, row: Term) -> NoticeView:
    return NoticeView("term_renewed", row.plan, month_of(row.start), contract, row.start, row.end)


def adjustment_notices(reference: Reference) -> Iterator[NoticeView]:
    """By month and plan. They follow from the reference journal alone, so none is stored."""
    for month, prices in sorted(reference.prices.items()):
        first = date.fromisoformat(f"{month}-01")
        for plan in sorted(reference.tariffs):
            if tariff := reference.in_force(plan, first.replace(day=month_length(first))):
                rule = tariff.adjustment
                adjustment = adjust(rule, tariff.tax.percent, prices.lng, prices.lpg)
                yield NoticeView(
                    "fuel_adjustment",
                    plan,
                    month,
                    lng=prices.lng,
                    lpg=prices.lpg,
                    adjustment_per_m3=from_sen(adjustment.sen),
                    subsidy_per_m3=prices.subsidy_per_m3 or from_sen(0),
                    clause=rule.notice_clause,
                )
