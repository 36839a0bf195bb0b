"""How far a bill month has come, from its prices to its close."""

import datetime as dt
from collections import Counter
from typing import Literal

from lifecycle.dates import add_months, month_of, shift_month
from lifecycle.interface.views import View
from lifecycle.store.store import Store
from projections.follower.following import caught_up
from projections.lists.queries import Filter, monthly_totals
from projections.months import reads
from projections.months.closed import Closed, closed_months, read_close
from projections.months.figures import MonthTable
from projections.months.report import present_cuts, table_at
from projections.queue.items import QueueFilter
from projections.queue.listing import queue_counts
from projections.reference.prices import PricesView, list_prices


class MonthStatus(View, frozen=True):
    """Holds, alerts and problems are the month's own. `open_items` has all that is not zero."""

    month: str
    prices: Literal["standing", "waiting", "none"]
    fuel_prices: PricesView | None  # those in use
    reads_received: int
    reads_expected: int
    reads_missing: int
    held_bills: int
    alerts: int
    problems: int
    dead_letters: int
    parked: int
    open_items: dict[str, int]
    this_month: MonthTable
    last_month: MonthTable
    last_year: MonthTable
    closed: Closed | None


class MissingRead(View, frozen=True):
    contract: str
    plan: str
    customer: str | None
    last_read_on: dt.date
    reading: int | None
    expected_on: dt.date


async def working_month(store: Store, today: dt.date) -> str:
    """The month after the last closed one; before any close, the latest that has bills."""
    months = [shift_month(month, 1) for month in await closed_months(store)]
    months = months or [row.bill_month for row in await monthly_totals(store, Filter())]
    return min(max(months, default=month_of(today)), month_of(today))


async def month_status(store: Store, month: str, today: dt.date) -> MonthStatus:
    close = (await closed_months(store)).get(month)
    now = await present_cuts(store)
    sent = [prices for prices in await list_prices(store) if prices.bill_month == month]
    in_use = next((prices for prices in sent if prices.status == "standing"), None)
    waiting = sum(prices.status == "waiting" for prices in sent)
    received, missing = await reads.count_reads(store.database, month)
    own = await _waiting(store, today, QueueFilter(month=month))
    parked = await _waiting(store, today, QueueFilter(kind="parked"))
    counts = {
        "held_bills": own["held"],
        "alerts": own["alert"],
        "problems": own["problem"],
        "dead_letters": await store.dead_letters.count(),
        "parked": parked["parked"],
    }
    left = {"no_prices": int(not in_use), "waiting_prices": waiting, "missing_reads": missing}
    this_month, last_month, last_year = [
        await table_at(store, shift_month(month, -back), now) for back in (0, 1, 12)
    ]
    return MonthStatus(
        month=month,
        prices="waiting" if waiting else "standing" if in_use else "none",
        fuel_prices=in_use,
        reads_received=received,
        reads_expected=received + missing,
        reads_missing=missing,
        **counts,
        open_items={name: count for name, count in (left | counts).items() if count},
        this_month=this_month,
        last_month=last_month,
        last_year=last_year,
        closed=read_close(close)[0] if close else None,
    )


async def missing_reads(store: Store, month: str, offset: int, limit: int) -> list[MissingRead]:
    """Longest unread first. A read is expected on its announced day, or a month after the last."""
    rows = await reads.unread_contracts(await caught_up(store), month, offset, limit)
    missing = []
    for contract, plan, customer, read_on, reading, announced in rows:
        last = dt.date.fromisoformat(read_on)
        expected = dt.date.fromisoformat(announced) if announced else add_months(last, 1)
        missing.append(MissingRead(contract, plan, customer, last, reading, expected))
    return missing


async def _waiting(store: Store, today: dt.date, wanted: QueueFilter) -> Counter[str]:
    by_kind: Counter[str] = Counter()
    for cause in await queue_counts(store, today, wanted):
        by_kind[cause.kind] += cause.count
    return by_kind
