"""A month's report: what was fixed when it was closed, the adjustments since, and today's."""

from collections.abc import Iterator
from datetime import datetime

from msgspec.structs import asdict

from lifecycle.dates import in_japan, instant_of, shift_month
from lifecycle.interface.views import View
from lifecycle.store.buckets import BUCKETS
from lifecycle.store.store import Store
from projections.follower.following import caught_up
from projections.months import sums
from projections.months.closed import Closed, closed_months, read_close
from projections.months.figures import ALL_PLANS, Figures, MonthTable
from projections.months.sums import Cuts

REPORT_COLUMNS = ("part", "bill_month", "made_in", "plan", *Figures.__struct_fields__)


class Adjustment(View, frozen=True):
    """All that changed a closed `bill_month` during the calendar month `made_in`.

    A null `made_in` is what a failover or a restore took back from under the close.
    """

    bill_month: str
    made_in: str | None
    figures: MonthTable


class MonthReport(View, frozen=True):
    """`fixed` plus `adjustments` is `today`. `carried_in` were made in this month, to others."""

    month: str
    closed: Closed | None
    fixed: MonthTable | None
    adjustments: list[Adjustment]
    today: MonthTable
    carried_in: list[Adjustment]


class AdjustedBill(View, frozen=True):
    """`before` and `after` are its yen in the closed month; null when it was not billed there."""

    at: datetime
    contract: str
    bill: str
    action: str
    plan: str
    by: str
    caused_by: str
    before: int | None
    after: int | None


async def present_cuts(store: Store) -> list[int]:
    """Now, as a time that the database has reached. Sums taken at it agree with each other."""
    cuts = list((await store.standing()).clocks)
    await caught_up(store)
    return cuts


async def table_at(
    store: Store, month: str, cuts: Cuts, changed_since: Cuts | None = None
) -> MonthTable:
    return MonthTable.of_sums(await sums.sums_at(store.database, month, cuts, changed_since))


async def month_report(store: Store, month: str) -> MonthReport:
    closes = await closed_months(store)
    now = await present_cuts(store)
    today = await table_at(store, month, now)
    carried_in = []
    others = sorted(closes.keys() - {month})
    during = _start_of(month), _start_of(shift_month(month, 1))
    for other in sorted(await sums.months_changed(store.database, others, *during)):
        cuts = read_close(closes[other])[1].seal.cuts
        carried_in += await _adjustments(store, other, cuts, now, [month])
    if month not in closes:
        return MonthReport(month, None, None, [], today, carried_in)
    closed, close = read_close(closes[month])
    days = await sums.days_changed(store.database, month, close.seal.cuts)
    adjustments = await _adjustments(store, month, close.seal.cuts, now, [d[:7] for d in days])
    lost = today.minus(close.totals)
    for adjustment in adjustments:
        lost = lost.minus(adjustment.figures)
    adjustments += [Adjustment(month, None, lost)] * bool(lost.plans)
    return MonthReport(month, closed, close.totals, adjustments, today, carried_in)


async def adjusted_bills(store: Store, month: str, offset: int, limit: int) -> list[AdjustedBill]:
    """The bills behind a closed month's adjustments, oldest change first."""
    if (entry := (await closed_months(store)).get(month)) is None:
        return []
    cuts = read_close(entry)[1].seal.cuts
    rows = await sums.changes_since(await caught_up(store), month, cuts, offset, limit)
    return [AdjustedBill(in_japan(at), *rest) for at, *rest in rows]


def report_parts(report: MonthReport) -> Iterator[tuple[str, str, str | None, MonthTable]]:
    """Each table with its part, bill month and the month it was made in."""
    if report.fixed:
        yield "closed", report.month, None, report.fixed
    for each in report.adjustments:
        yield "adjustment", each.bill_month, each.made_in, each.figures
    yield "today", report.month, None, report.today
    for each in report.carried_in:
        yield "carried_in", each.bill_month, each.made_in, each.figures


def report_rows(report: MonthReport) -> Iterator[dict[str, object]]:
    for part, bill_month, made_in, table in report_parts(report):
        for plan, figures in (*table.plans.items(), (ALL_PLANS, table.total)):
            about = {"part": part, "bill_month": bill_month, "made_in": made_in, "plan": plan}
            yield about | asdict(figures)


async def _adjustments(
    store: Store, month: str, closed_at: Cuts, now: Cuts, made_in: list[str]
) -> list[Adjustment]:
    async def as_it_began(calendar_month: str) -> MonthTable:
        # The partitions may have been dealt anew by a restore, so go bucket by bucket.
        size = len(now) if len(now) == len(closed_at) else BUCKETS
        start = _start_of(calendar_month) - 1
        cuts = [
            max(closed_at[n % len(closed_at)], min(start, now[n % len(now)])) for n in range(size)
        ]
        return await table_at(store, month, cuts, closed_at)

    found = []
    for each in sorted(set(made_in)):
        change = (await as_it_began(shift_month(each, 1))).minus(await as_it_began(each))
        found += [Adjustment(month, each, change)] * bool(change.plans)
    return found


def _start_of(month: str) -> int:
    return instant_of(datetime.fromisoformat(f"{month}-01"))
