"""Which fuel prices are used at once, and which wait for a person."""

import asyncio
from collections.abc import Sequence

from msgspec import Struct

from handlers import clock
from lifecycle.errors import UnavailableError
from lifecycle.interface.events import FuelPrices
from lifecycle.reference import Reference
from lifecycle.reference_items import PriceDoubt, PricesVerdict, ReferenceItem, WaitingPrices
from lifecycle.rules.prices import USUAL_LIMITS, PriceLimits, is_large_correction, price_doubts
from lifecycle.store.redis.partition import Admission
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.lists.listings import Filter
from projections.lists.queries import monthly_totals
from projections.months.closed import closed_months

SET_LIMITS = "set_price_limits"
_ABOUT_REACH = ("many_corrections", "closed_month")
_COUNT_SECONDS = 5  # the inbox waits meanwhile


class Judged(Struct):
    """An admission for each of the prices sent, and the items to journal."""

    admissions: list[Admission]
    items: list[ReferenceItem]


class _UncountedError(Exception):
    def __init__(self, month: str) -> None:
        self.month = month


async def price_limits(store: Store) -> PriceLimits:
    """Read the limits in force. They are journalled, so every way in has the same ones."""
    await store.actions.refresh()
    for entry in reversed(store.actions.entries):
        if entry.item.action == SET_LIMITS:
            details = entry.item.details or {}  # it may also name a second person
            return PriceLimits(**{name: details[name] for name in PriceLimits.__struct_fields__})
    return USUAL_LIMITS


async def admit_prices(store: Store, sent: Sequence[FuelPrices], actor: str | None) -> Judged:
    """Judge the prices, and journal them unless there is no actor."""
    judge = _Judge(await price_limits(store), set(await closed_months(store)))
    judged = Judged([], [])

    def new_items() -> list[ReferenceItem]:
        nonlocal judged
        judged = judge.judge(sent, store.reference.cached)
        return judged.items

    while True:
        try:
            if actor is None:
                return judge.judge(sent, await store.reference.current())
            await store.reference.append(new_items, actor, clock.now())
        except _UncountedError as needed:
            await judge.count(store, needed.month)
        else:
            return judged


class _Judge:
    def __init__(self, limits: PriceLimits, closed: set[str]) -> None:
        self._limits = limits
        self._closed = closed
        self._issued: dict[str, int | None] = {}  # None: the database could not say

    async def count(self, store: Store, month: str) -> None:
        if None in self._issued.values():
            self._issued[month] = None
            return
        try:
            async with asyncio.timeout(_COUNT_SECONDS):
                totals = await monthly_totals(store, Filter(month=month))
            self._issued[month] = sum(row.bills for row in totals)
        except (UnavailableError, TimeoutError):
            self._issued[month] = None

    def judge(self, sent: Sequence[FuelPrices], stored: Reference) -> Judged:
        """Decide what to journal for each of the prices, beside those before it in this call."""
        judged, known, waiting = Judged([], []), dict(stored.sent_prices), dict(stored.waiting)
        standing = stored
        for prices in sent:
            if prices.id in known:
                judged.admissions.append("duplicate" if known[prices.id] == prices else "id_reused")
                continue
            known[prices.id] = prices
            judged.admissions.append("accepted")
            if doubts := self._doubts(prices, standing, prices.bill_month in stored.prices):
                waiting[prices.id] = WaitingPrices(prices, tuple(doubts))
                judged.items.append(waiting[prices.id])
                continue
            judged.items.append(prices)
            for older in list(waiting.values()):
                if note := _why_overtaken(older, prices):
                    judged.items.append(
                        PricesVerdict(older.id, prices.bill_month, "rejected", note)
                    )
                    del waiting[older.id]
            standing = Reference([*standing.prices.values(), prices])
        return judged

    def _doubts(self, prices: FuelPrices, standing: Reference, billed: bool) -> list[PriceDoubt]:
        month, issued = prices.bill_month, 0
        uncounted = []
        if billed and is_large_correction(prices, standing, self._limits):
            if month not in self._issued:
                raise _UncountedError(month)
            issued = self._issued[month] or 0
            if self._issued[month] is None:
                message = f"the bills of {month} that they would correct could not be counted"
                uncounted = [PriceDoubt("many_corrections", message, month=month)]
        closed = month in self._closed
        doubts = price_doubts(prices, standing, self._limits, issued_bills=issued, closed=closed)
        return doubts + uncounted


def _why_overtaken(older: WaitingPrices, newer: FuelPrices) -> str | None:
    """Why prices that wait are rejected, now that later ones are in use; None if they still wait.

    Doubtful figures must not be approved over their mend. A correction that waits only for the
    bills that it reaches is still for a person to decide.
    """
    if _figures(older.prices) == _figures(newer):
        return f"sent again as {newer.id}"
    is_typo = any(doubt.code not in _ABOUT_REACH for doubt in older.doubts)
    if is_typo and older.prices.bill_month == newer.bill_month:
        return str(Sentence("stored.prices_overtaken", id=newer.id))
    return None


def _figures(prices: FuelPrices) -> tuple[object, ...]:
    return prices.bill_month, prices.lng, prices.lpg, prices.subsidy_per_m3
