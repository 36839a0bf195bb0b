"""A month's report: what was fixed when it was closed, the adjustments since, and today's."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from msgspec.structs import asdict

from lifecycle.dates import in_japan, instant_of, shift_month
from lifecycle.interface.views import View
from lifecycle.store.buckets import BUCKETS
from lifecycle.store.sql.database import Database
from lifecycle.store.store import Store
from projections.follower.following import caught_up
from projections.months import sums
from projections.months.closed import Closed, closed_months, read_close
from projections.months.figures import ALL_PLANS, Figures, MonthTable
from projections.months.movements import Movement, movements
from projections.months.sums import Cuts

REPORT_COLUMNS = (
    *("part", "bill_month", "made_in", "plan", *Figures.__struct_fields__),
    *("figure", "because", "count", "yen"),  # of the part `lifecycle`
)


class Adjustment(View, frozen=True):
    """The changes to a closed `bill_month` that belong to the month `made_in`.

    That is the calendar month of the change, or the next if that one was closed by then.
    A null `made_in` is what a failover or a restore took back from under the close.
    """

    bill_month: str
    made_in: str | None
    figures: MonthTable


class MonthReport(View, frozen=True):
    """A month's figures. `fixed` plus `adjustments` is `today`.

    `carried_in` are the adjustments to other months that belong to this one. `lifecycle` counts
    what happened to contracts in the calendar month, as known today.
    """

    month: str
    closed: Closed | None
    fixed: MonthTable | None
    adjustments: list[Adjustment]
    today: MonthTable
    carried_in: list[Adjustment]
    lifecycle: dict[str, Movement]


class ReportPart(NamedTuple):
    part: str
    bill_month: str
    made_in: str | None
    table: MonthTable


class AdjustedBill(View, frozen=True):
    """One change to a closed month's bill. `before` or `after` is null if it was not in it."""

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
    """Catch the database up, and give the cuts that it reached. Sums taken at them agree."""
    cuts = list((await store.overview()).clocks)
    await caught_up(store)
    return cuts


async def month_report(store: Store, month: str) -> MonthReport:
    closes = {name: read_close(entry) for name, entry in (await closed_months(store)).items()}
    books = _Books(
        database=store.database,
        closed_at={name: close.seal.cuts for name, (_, close) in closes.items()},
        now=await present_cuts(store),
    )
    today = await sums.table_at(store.database, month, books.now)
    closed, fixed, adjustments = None, None, []
    if month in closes:
        closed, close = closes[month]
        fixed, adjustments = close.totals, await books.adjustments_to(month)
        lost = today.minus(fixed)
        for adjustment in adjustments:
            lost = lost.minus(adjustment.figures)
        if lost.plans:
            adjustments.append(Adjustment(month, None, lost))
    return MonthReport(
        month=month,
        closed=closed,
        fixed=fixed,
        adjustments=adjustments,
        today=today,
        carried_in=await books.adjustments_made_in(month),
        lifecycle=(await movements(store, month, month))[month],
    )


async def adjusted_bills(store: Store, month: str, offset: int, limit: int) -> list[AdjustedBill]:
    """The bills behind a closed month's adjustments, oldest change first."""
    if (entry := (await closed_months(store)).get(month)) is None:
        return []
    cuts = read_close(entry)[1].seal.cuts
    rows = await sums.changes_since(await caught_up(store), month, cuts, offset, limit)
    return [AdjustedBill(in_japan(at), *rest) for at, *rest in rows]


def report_parts(report: MonthReport) -> Iterator[ReportPart]:
    """The report's tables by plan, in the order in which they are shown."""
    if report.fixed:
        yield ReportPart("closed", report.month, None, report.fixed)
    for each in report.adjustments:
        yield ReportPart("adjustment", each.bill_month, each.made_in, each.figures)
    yield ReportPart("today", report.month, None, report.today)
    for each in report.carried_in:
        yield ReportPart("carried_in", each.bill_month, each.made_in, each.figures)


def report_rows(report: MonthReport) -> Iterator[dict[str, object]]:
    """The report as rows of REPORT_COLUMNS. A figure that has causes gives a row for each."""
    for part, bill_month, made_in, table in report_parts(report):
        for plan, figures in (*table.plans.items(), (ALL_PLANS, table.total)):
            about = {"part": part, "bill_month": bill_month, "made_in": made_in, "plan": plan}
            yield about | asdict(figures)
    for figure, movement in report.lifecycle.items():
        about = {"part": "lifecycle", "bill_month": report.month, "figure": figure}
        for because, share in movement.by_cause.items():
            yield {**about, "because": because, "count": share.count, "yen": share.yen}
        if not movement.by_cause:
            yield {**about, "because": None, "count": movement.count, "yen": movement.yen}


@dataclass(frozen=True)
class _Books:
    """Sorts the changes to closed months into the months that they belong to."""

    database: Database
    closed_at: dict[str, list[int]]
    now: Cuts

    async def adjustments_to(self, month: str) -> list[Adjustment]:
        days = await sums.days_changed(self.database, month, self.closed_at[month])
        candidates = {shift_month(day[:7], later) for day in days for later in (0, 1)}
        found = [await self._adjustment(month, made_in) for made_in in sorted(candidates)]
        return [each for each in found if each.figures.plans]

    async def adjustments_made_in(self, month: str) -> list[Adjustment]:
        others = sorted(self.closed_at.keys() - {month})
        first = max(min(self._end_of(shift_month(month, -1))), _start_of(shift_month(month, -1)))
        changed = await sums.months_changed(self.database, others, first, max(self._end_of(month)))
        found = [await self._adjustment(other, month) for other in sorted(changed)]
        return [each for each in found if each.figures.plans]

    async def _adjustment(self, month: str, made_in: str) -> Adjustment:
        closed_at = _by_bucket(self.closed_at[month])
        start = list(map(max, closed_at, self._end_of(shift_month(made_in, -1))))
        end = list(map(max, start, self._end_of(made_in)))
        change = await sums.change_between(self.database, month, start, end)
        return Adjustment(month, made_in, change)

    def _end_of(self, month: str) -> list[int]:
        """When a month stopped taking adjustments: at its end, or at its close if that is first."""
        last_instant = _start_of(shift_month(month, 1)) - 1
        closed_at = self.closed_at.get(month, self.now)
        pairs = zip(_by_bucket(closed_at), _by_bucket(self.now), strict=True)
        return [min(last_instant, closed, now) for closed, now in pairs]


def _by_bucket(cuts: Cuts) -> list[int]:
    """One cut for each bucket, since a restore may have dealt the partitions anew."""
    return [cuts[bucket % len(cuts)] for bucket in range(BUCKETS)]


def _start_of(month: str) -> int:
    return instant_of(datetime.fromisoformat(f"{month}-01"))
