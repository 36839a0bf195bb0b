"""Fuel prices and their approval, and adopting a release's rules: both can change every bill."""

from typing import Literal
from urllib.parse import unquote

from litestar import get, post
from msgspec import Struct

from handlers.usecases.reference import prices, upgrading
from handlers.web.common.access import OPERATOR, STAFF
from handlers.web.common.call import Call
from handlers.web.console.forms import finished
from handlers.web.console.paging import PAGE_ROWS, Paged, paging
from handlers.web.console.rendering import ROOT, Page, asked, link, render
from handlers.web.console.session import own_page
from lifecycle.dates import shift_month
from projections.reference.prices import get_prices, list_prices


class _Decision(Struct):
    id: str
    decision: Literal["approve", "reject", "take_back"]
    reason: str = ""
    back: str = link("/prices")


class _Reason(Struct):
    reason: str = ""


@get("/prices", opt=STAFF)
async def show_prices(request: Call) -> Page:
    rows = (await list_prices(request.store))[::-1]
    rows.sort(key=lambda row: row.status != "waiting")
    place = paging(request, asked(request.query_params, Paged).page, len(rows))
    return render(request, "prices", rows=rows[place.offset :][:PAGE_ROWS], paging=place)


@get("/prices/review", opt=OPERATOR)
async def review_prices(request: Call) -> Page:
    wanted, store = asked(request.query_params, _Decision), request.store
    chosen, known = await get_prices(store, wanted.id), await list_prices(store)
    preview = prices.preview_approval if wanted.decision == "approve" else prices.preview_rejection
    near = [shift_month(chosen.bill_month, n) for n in (-1, 0, 1)]
    return render(
        request,
        "prices_review",
        prices=chosen,
        beside=[
            p for p in known if p == chosen or (p.status == "standing" and p.bill_month in near)
        ],
        effect=await preview(store, wanted.id),
        decision=wanted.decision,
        back=own_page(wanted.back),
    )


@post("/prices/review", opt=OPERATOR)
async def decide_prices(request: Call) -> Page:
    form = asked(await request.form(), _Decision)
    decide = prices.approve_prices if form.decision == "approve" else prices.reject_prices
    await decide(request.store, unquote(form.id), request.signed(form.reason))
    return finished(form.back, form.decision)


@get("/upgrade", opt=STAFF)
async def show_upgrade(request: Call) -> Page:
    upgrade = await upgrading.pending_upgrade(request.store)
    effect = await upgrading.preview_upgrade(request.store, upgrade) if upgrade else None
    return render(request, "upgrade", upgrade=upgrade, effect=effect)


@post("/upgrade", opt=OPERATOR)
async def adopt_upgrade(request: Call) -> Page:
    form = asked(await request.form(), _Reason)
    await upgrading.adopt_upgrade(request.store, request.signed(form.reason))
    return finished(ROOT, "upgrade")


ROUTES = [show_prices, review_prices, decide_prices, show_upgrade, adopt_upgrade]
