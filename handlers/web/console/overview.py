"""The first page, and search."""

from unicodedata import normalize

from litestar import get

from handlers import clock
from handlers.usecases.reference.upgrading import pending_upgrade
from handlers.web.common.access import STAFF
from handlers.web.common.call import Call
from handlers.web.console.charts import plan_styles, totals_chart
from handlers.web.console.rendering import Page, link, phrases_for, redirect, render
from lifecycle.dates import month_of, shift_month
from lifecycle.store.store import Store
from projections.follower.health import health
from projections.lists.listings import Filter
from projections.lists.queries import monthly_totals, search_contracts
from projections.months.movements import Movement, movements
from projections.queue.summary import code_status, count_waiting

_MOST_FOUND = 50


@get("/", opt=STAFF)
async def show_overview(request: Call) -> Page:
    store = request.store
    totals = await monthly_totals(store, Filter())
    billed = max((row.bill_month for row in totals if row.bills), default=None)
    styles = plan_styles(list(store.reference.cached.tariffs))
    return render(
        request,
        "overview",
        health=await health(store, clock.now()),
        waiting=await count_waiting(store),
        upgrade=await pending_upgrade(store),
        codes=await code_status(store),
        chart=totals_chart(phrases_for(request), totals, styles) if totals else None,
        legend={plan: styles[plan] for plan in sorted({row.plan for row in totals})},
        trend=await _trend(store, billed),
        latest=[row for row in totals if row.bill_month == billed],
    )


async def _trend(store: Store, billed: str | None) -> dict[str, dict[str, Movement]]:
    """A year of the lifecycle's figures, up to this month or the one after the last bills."""
    last = month_of(clock.today())
    if billed:
        last = min(last, shift_month(billed, 1))
    return await movements(store, shift_month(last, -11), last)


@get("/search", opt=STAFF)
async def search(request: Call) -> Page:
    typed = request.query_params.get("q", "")[:128]
    found = []
    for text in _spellings(typed):
        if found := await search_contracts(request.store, text, _MOST_FOUND):
            break
    if len(found) == 1:
        return redirect(link("/contract", id=found[0].contract))
    return render(request, "search", typed=typed, found=found, more=len(found) == _MOST_FOUND)


def _spellings(typed: str) -> dict[str, None]:
    """What to search for, in turn: the text as typed, in half-width, and without hyphens."""
    plain = normalize("NFKC", typed).strip()
    spellings = typed, plain, plain.replace("-", "").replace(" ", "") or plain
    return dict.fromkeys(spellings)
