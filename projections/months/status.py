"""How far a bill month has come, from its prices to its close."""

import asyncio
import datetime as dt
from collections import Counter
from typing import Literal

from lifecycle.dates import month_of, shift_month
from lifecycle.interface.views import View
from lifecycle.store.store import Store
from projections.lists.listings import Filter
from projections.lists.queries import monthly_totals
from projections.months.closed import Closed, closed_months, read_close
from projections.months.figures import MonthTable
from projections.months.reads import count_reads
from projections.months.report import present_cuts
from projections.months.sums import Cuts, table_at
from projections.queue.items import QueueFilter
from projections.queue.listing import queue_counts
from projections.reference.prices import PricesView, list_prices

_DAYS_TO_CLOSE = 10  # for so long into a month, the work at hand is usually the last one's


class MonthStatus(View, frozen=True):
    """How far a month has come. `open_items` names and counts all that is left to do.

    Held bills, alerts and problems are the month's own; dead letters and parked contracts are not.
    """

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


async def working_month(store: Store, today: dt.date) -> str:
    """The month to close next: the one after the last close, or else the latest that has bills."""
    if closed := await closed_months(store):
        month = shift_month(max(closed), 1)
    else:
        month = max(await billed_months(store), default=month_of(today))
    return min(month, month_of(today))


async def month_at_hand(store: Store, today: dt.date) -> str:
    """The month that a clerk expects to find open: this one, once the last is out of the way.

    A store that has billed neither month, such as the demo's, gives the month to close next.
    """
    this_month = month_of(today)
    last_month, billed = shift_month(this_month, -1), await billed_months(store)
    if not billed & {this_month, last_month}:
        return await working_month(store, today)
    still_open = last_month in billed and last_month not in await closed_months(store)
    return last_month if still_open and today.day <= _DAYS_TO_CLOSE else this_month


async def billed_months(store: Store) -> set[str]:
    return {row.bill_month for row in await monthly_totals(store, Filter())}


async def month_status(
    store: Store, month: str, today: dt.date, cuts: Cuts | None = None
) -> MonthStatus:
    """The month's prices, reads and open items, and its figures beside earlier months'.

    The figures are those at `cuts`, if given.
    """
    close = (await closed_months(store)).get(month)
    now = cuts or await present_cuts(store)
    sent = [prices for prices in await list_prices(store) if prices.bill_month == month]
    in_use = next((prices for prices in sent if prices.status == "standing"), None)
    waiting = sum(prices.status == "waiting" for prices in sent)
    # Each goes through a whole month's index, and the database can do them side by side.
    (received, missing), this_month, last_month, last_year = await asyncio.gather(
        count_reads(store.database, month),
        table_at(store.database, month, now),
        table_at(store.database, shift_month(month, -1), now),
        table_at(store.database, shift_month(month, -12), now),
    )
    queued = await _count_queue(store, today, QueueFilter(month=month))
    counts = {
        "no_prices": 0 if in_use else 1,
        "waiting_prices": waiting,
        "missing_reads": missing,
        "held_bills": queued["held"],
        "alerts": queued["alert"],
        "problems": queued["problem"],
        "dead_letters": await store.dead_letters.count(),
        "parked": (await _count_queue(store, today, QueueFilter(kind="parked")))["parked"],
    }
    return MonthStatus(
        month=month,
        prices="waiting" if waiting else "standing" if in_use else "none",
        fuel_prices=in_use,
        reads_received=received,
        reads_expected=received + missing,
        reads_missing=missing,
        held_bills=counts["held_bills"],
        alerts=counts["alerts"],
        problems=counts["problems"],
        dead_letters=counts["dead_letters"],
        parked=counts["parked"],
        open_items={name: count for name, count in counts.items() if count},
        this_month=this_month,
        last_month=last_month,
        last_year=last_year,
        closed=read_close(close)[0] if close else None,
    )


async def _count_queue(store: Store, today: dt.date, wanted: QueueFilter) -> Counter[str]:
    """How many items of each kind wait in the queue."""
    by_kind: Counter[str] = Counter()
    for cause in await queue_counts(store, today, wanted):
        by_kind[cause.kind] += cause.count
    return by_kind
