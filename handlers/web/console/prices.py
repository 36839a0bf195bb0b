"""Fuel prices and their approval, and adopting a release's rules: both can change every bill."""

from typing import Literal

from litestar import get
from msgspec import Struct

from handlers.usecases.changes.changing import plan_change
from handlers.usecases.reference.prices import ApprovePrices, RejectPrices
from handlers.usecases.reference.upgrading import AdoptUpgrade
from handlers.web.common.access import OPERATOR, STAFF
from handlers.web.common.call import Call
from handlers.web.console.changes import change_page
from handlers.web.console.paging import PAGE_ROWS, Paged, paging
from handlers.web.console.rendering import ROOT, Page, asked, link, render
from projections.reference.prices import list_prices, subsidy_warning


class _Decision(Struct):
    id: str
    decision: Literal["approve", "reject", "take_back"]
    back: str = link("/prices")


@get("/prices", opt=STAFF)
async def show_prices(request: Call) -> Page:
    rows = (await list_prices(request.store))[::-1]
    rows.sort(key=lambda row: row.status != "waiting")
    place = paging(request, asked(request.query_params, Paged).page, len(rows))
    rows, reference = rows[place.offset :][:PAGE_ROWS], request.store.reference.cached
    warnings = {row.id: subsidy_warning(row.id, reference) for row in rows}
    return render(request, "prices", rows=rows, warnings=warnings, paging=place)


@get("/prices/review", opt=OPERATOR)
async def review_prices(request: Call) -> Page:
    wanted = asked(request.query_params, _Decision)
    change = (ApprovePrices if wanted.decision == "approve" else RejectPrices)(wanted.id)
    plan = await plan_change(request.store, change)
    return change_page(request, change, plan, back=wanted.back, post_to="/prices/review")


@get("/upgrade", opt=STAFF)
async def show_upgrade(request: Call) -> Page:
    change = AdoptUpgrade()
    plan = await plan_change(request.store, change)
    return change_page(request, change, plan, back=ROOT, post_to="/upgrade", menu="tariffs")
