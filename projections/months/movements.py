"""The lifecycle's own figures for a calendar month: who came, who left, and what was given."""

from collections import Counter, defaultdict
from datetime import date
from typing import NamedTuple

from lifecycle.dates import DAY, shift_month
from lifecycle.interface.views import View
from lifecycle.store.store import Store
from projections.follower.following import caught_up

FIGURES = (
    *("signups", "leavers", "plan_changes", "fallbacks", "fees_charged", "fees_forgone"),
    *("prime_codes_issued", "prime_codes_owed", "credits"),
)
_IN_YEN = ("fees_charged", "fees_forgone", "credits")

# Each query takes two days, and gives a day, a cause, a count and yen. What the old system
# handled is left out.
_SIGNUPS = """
    SELECT first_day, NULL, COUNT(*), 0 FROM contracts WHERE first_day BETWEEN ? AND ?
    AND (billed_through IS NULL OR billed_through < first_day) GROUP BY 1"""
_LEAVERS = """
    SELECT "date", reason, COUNT(*), 0 FROM termination_fees
    WHERE "date" BETWEEN ? AND ? AND NOT historical GROUP BY 1, 2"""
_PLAN_CHANGES = """
    SELECT "start", NULL, COUNT(*), 0 FROM stays JOIN contracts USING (contract)
    WHERE cause = 'plan_change' AND "start" BETWEEN ? AND ?
    AND (billed_through IS NULL OR billed_through < "start") GROUP BY 1"""
_FALLBACKS = """
    SELECT effective_on, NULL, COUNT(*), 0 FROM fallbacks JOIN contracts USING (contract)
    WHERE effective_on BETWEEN ? AND ?
    AND (billed_through IS NULL OR billed_through < effective_on) GROUP BY 1"""
_FEES_FOR_LEAVING = """
    SELECT "date", reason, COUNT(*), SUM(fee) FROM termination_fees
    WHERE "date" BETWEEN ? AND ? AND fee > 0 AND NOT historical GROUP BY 1, 2"""
_FEES_FOR_CHANGING = """
    SELECT "end", 'plan_change', COUNT(*), SUM(termination_fee)
    FROM bills JOIN contracts USING (contract) WHERE "end" BETWEEN ? AND ? AND termination_fee > 0
    AND NOT historical AND (last_day IS NULL OR last_day > "end") GROUP BY 1"""
_CREDITS = """
    SELECT "start", NULL, COUNT(*), SUM(total) FROM bills
    WHERE total < 0 AND credit IS NOT NULL AND "start" BETWEEN ? AND ? GROUP BY 1"""
_CODES = "SELECT term_start, NULL, COUNT(*), 0 FROM prime_codes WHERE term_start BETWEEN ? AND ?"
_QUERIES = [
    ("signups", _SIGNUPS),
    ("leavers", _LEAVERS),
    ("plan_changes", _PLAN_CHANGES),
    ("fallbacks", _FALLBACKS),
    ("fees_charged", _FEES_FOR_LEAVING),
    ("fees_charged", _FEES_FOR_CHANGING),
    ("prime_codes_issued", f"{_CODES} AND ref IS NOT NULL GROUP BY 1"),
    ("prime_codes_owed", f"{_CODES} AND status = 'owed' GROUP BY 1"),
    ("credits", _CREDITS),
]
# The amount that was forgone is in the tariff of the last day, so this gives the plan and that day.
_FORGONE = """
    SELECT "date", waived_because, COUNT(*), fees.plan, COALESCE(last_day, "date")
    FROM termination_fees fees JOIN contracts USING (contract) WHERE "date" BETWEEN ? AND ?
    AND NOT historical AND waived_because <> 'no_fee_on_plan' GROUP BY 1, 2, 4, 5"""


class Share(View, frozen=True):
    count: int
    yen: int | None


class Movement(View, frozen=True):
    """How often one thing happened. `yen` is null for a thing that is not money."""

    count: int
    yen: int | None
    by_cause: dict[str, Share]


class _Found(NamedTuple):
    figure: str
    day: str
    cause: str | None
    times: int
    yen: int


async def movements(store: Store, first: str, last: str) -> dict[str, dict[str, Movement]]:
    """Each month from `first` to `last`, with each of FIGURES as it stands today.

    A thing counts in the month in which it took effect, and a Prime code in that of its term.
    """
    days = f"{first}-01", str(date.fromisoformat(f"{shift_month(last, 1)}-01") - DAY)
    database, reference = await caught_up(store), await store.reference.current()
    queries = [sql for _, sql in _QUERIES] + [_FORGONE]
    *results, forgone = await database.at_one_instant([(sql, days) for sql in queries])
    found = [
        _Found(figure, *row)
        for (figure, _), rows in zip(_QUERIES, results, strict=True)
        for row in rows
    ]
    for day, cause, count, plan, last_day in forgone:
        fee = reference.rules(plan, date.fromisoformat(last_day)).termination_fee
        found.append(_Found("fees_forgone", day, cause, count, count * fee.amount if fee else 0))
    grouped: dict[tuple[str, str], list[_Found]] = defaultdict(list)
    for each in found:
        grouped[each.day[:7], each.figure].append(each)
    months = {}
    while first <= last:
        months[first] = {figure: _summed(figure, grouped[first, figure]) for figure in FIGURES}
        first = shift_month(first, 1)
    return months


def _summed(figure: str, found: list[_Found]) -> Movement:
    counts: Counter[str | None] = Counter()
    yen: Counter[str | None] = Counter()
    for each in found:
        counts[each.cause] += each.times
        yen[each.cause] += each.yen
    is_money = figure in _IN_YEN
    by_cause = {
        cause: Share(counts[cause], yen[cause] if is_money else None)
        for cause in sorted(filter(None, counts))
    }
    return Movement(counts.total(), yen.total() if is_money else None, by_cause)
