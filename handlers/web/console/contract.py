"""One contract: as it stands, as it was known, what leaving would cost, and its verification."""

import datetime as dt
from functools import partial
from typing import Annotated, get_args

from litestar import Response, get
from msgspec import Meta, Struct

from handlers import clock
from handlers.web.common.access import STAFF
from handlers.web.common.call import Call
from handlers.web.common.downloads import json_file
from handlers.web.common.inputs import checked_day
from handlers.web.console.charts import bill_charts, plan_styles
from handlers.web.console.phrases import NamedWords
from handlers.web.console.rendering import Page, asked, phrases_for, render
from handlers.web.console.timeline import timeline
from lifecycle.errors import RefusedError, UnavailableError, refusal
from lifecycle.explain.corrections import reference_reason
from lifecycle.interface.events import MoveOutReason, Reading
from lifecycle.interface.views import ContractView
from lifecycle.rules.amendments import retracted_ids
from lifecycle.wording import Sentence
from projections.audit.verifying import verify
from projections.contracts.upcoming import upcoming
from projections.follower.following import caught_up
from projections.history import quotes
from projections.history.known_history import load_past
from projections.history.naming import fact_names, names_in
from projections.history.replay import replay
from projections.history.workings import senders_of
from projections.lists.bill_particulars import particulars_of
from projections.lists.queries import get_contract


class _Asked(Struct):
    id: str
    step: Annotated[int, Meta(ge=1)] | None = None
    on: dt.date | None = None
    reason: MoveOutReason = "cancellation"
    reading: Reading | None = None


def _drawings(request: Call, view: ContractView) -> dict[str, object]:
    t, styles = phrases_for(request), plan_styles(list(request.store.reference.cached.tariffs))
    for_gas = [bill for bill in view.bills if not bill.credit_reason]
    charts = bill_charts(t, for_gas, styles) if for_gas else None
    return {"timeline": timeline(t, view, styles), "charts": charts}


@get("/contract", opt=STAFF)
async def show_contract(request: Call) -> Page:
    view = await get_contract(request.store, asked(request.query_params, _Asked).id)
    names = await names_in(request.store, [view.contract] if view.problems else [])
    coming = upcoming(view, request.store.reference.cached, clock.today())
    return render(
        request,
        "contract",
        status=200,
        view=view,
        upcoming=coming,
        names=names,
        payable_by=await _days_to_pay_by(request, view),
        **_drawings(request, view),
    )


async def _days_to_pay_by(request: Call, view: ContractView) -> dict[str, dt.date | None]:
    """By bill. The page is still shown, without them, while the database is down."""
    try:
        await caught_up(request.store)
        found = await particulars_of(request.store, view.bills)
    except UnavailableError:
        return {}
    return {bill.id: each.payable_by for bill, each in zip(view.bills, found, strict=True)}


@get("/contract/history", opt=STAFF)
async def show_history(request: Call) -> Page:
    wanted = asked(request.query_params, _Asked)
    past = await load_past(request.store, wanted.id)
    names = fact_names(past)
    words = NamedWords(phrases_for(request), names)
    told = replay(past, words=words)
    number = wanted.step or len(told.steps)
    if number > len(told.steps):
        raise refusal("step", Sentence("refused.no_step", count=len(told.steps)))
    then = past.up_to(number)
    known = then.view()
    return render(
        request,
        "history",
        status=200,
        view=told.view,
        steps=told.steps,
        current=told.steps[number - 1],
        known=known,
        names=names,
        retracted=retracted_ids(then.events),
        reason_of=partial(reference_reason, words, past.reference, senders=senders_of(past)),
        **_drawings(request, known),
    )


@get("/contract/history.json", opt=STAFF)
async def download_history(request: Call) -> Response[bytes]:
    past = await load_past(request.store, asked(request.query_params, _Asked).id)
    told = replay(past, language=phrases_for(request).language)
    return json_file(f"history_{past.contract}", told)


@get("/contract/what-if", opt=STAFF)
async def show_what_if(request: Call) -> Page:
    wanted = asked(request.query_params, _Asked)
    past = await load_past(request.store, wanted.id)
    day = checked_day(wanted.on, "on")
    try:
        quote = quotes.quote(past, day, wanted.reason, wanted.reading)
    except RefusedError:
        quote = None  # not supplied by then; the form stays, to try another day
    return render(
        request,
        "what_if",
        view=past.view(),
        wanted=wanted,
        day=day or clock.today(),
        reasons=get_args(MoveOutReason),
        quote=quote,
    )


@get("/contract/verify", opt=STAFF)
async def show_verification(request: Call) -> Page:
    # No view of the contract here: this page must open when that is what is damaged.
    contract = asked(request.query_params, _Asked).id
    report = await verify(request.store, contract)
    return render(request, "verify", contract=contract, report=report)
