"""The operator's queue, and the actions that take one item and need no preview."""

from typing import Literal
from urllib.parse import unquote

from litestar import get, post
from msgspec import Struct

from handlers import clock
from handlers.usecases.changes.changing import AwaitingApprovalError, carry_out
from handlers.usecases.changes.signature import Signature
from handlers.usecases.queue import corrections
from handlers.web.common.access import OPERATOR, STAFF
from handlers.web.common.call import Call
from handlers.web.console.forms import finished
from handlers.web.console.paging import PAGE_ROWS, Order, PageNumber, paging
from handlers.web.console.rendering import ROOT, Page, asked, render
from lifecycle.store.store import Store
from projections.history.naming import names_in
from projections.queue.items import Kind, QueueFilter, QueuePage
from projections.queue.listing import queue_counts, queue_page
from projections.queue.summary import dead_letter_view

Section = Literal[
    "tasks",
    "approvals",
    "waiting-prices",
    "held-bills",
    "alerts",
    "problems",
    "dead-letters",
    "flagged-codes",
    "parked",
]
SECTIONS: dict[Section, Kind] = {
    "tasks": "task",
    "approvals": "approval",
    "waiting-prices": "prices",
    "held-bills": "held",
    "alerts": "alert",
    "problems": "problem",
    "dead-letters": "dead_letter",
    "flagged-codes": "flagged_code",
    "parked": "parked",
}
_ROWS_OF_EACH = 10  # when the whole queue is shown


class QueueFields(Struct):
    only: Section | None = None
    cause: str | None = None
    month: str | None = None
    plan: str | None = None

    def filter(self, section: Section | None) -> QueueFilter:
        kind = SECTIONS[section] if section else None
        return QueueFilter(kind=kind, cause=self.cause, month=self.month, plan=self.plan)


class _Shown(QueueFields):
    sort: Literal["age", "-age", "yen", "-yen"] = "age"
    page: PageNumber = 1


class _Letter(Struct):
    id: str


class _Act(Struct):
    action: Literal["confirm", "retract", "write_off", "retry", "retry_letter", "dismiss"]
    contract: str = ""
    subject: str = ""  # percent-encoded, since a form would rewrite a line break in an event id
    reason: str = ""
    back: str = ROOT


@get("/queue", opt=STAFF)
async def show_queue(request: Call) -> Page:
    shown = asked(request.query_params, _Shown)
    store, today = request.store, clock.today()
    causes = await queue_counts(store, today, QueueFilter(month=shown.month, plan=shown.plan))
    counts = {
        name: sum(cause.count for cause in causes if cause.kind == kind)
        for name, kind in SECTIONS.items()
    }
    causes = [cause for cause in causes if shown.only and cause.kind == SECTIONS[shown.only]]
    matching = causes
    if causes and shown.cause:  # it also finds the bills that have it as a further reason
        matching = await queue_counts(store, today, shown.filter(shown.only))
    matches = sum(cause.count for cause in matching)
    place = paging(request, shown.page, matches)
    order = Order(request, ("age", "yen"), shown.sort)
    by: Literal["age", "yen"] = "yen" if order.column == "yen" else "age"
    rows = PAGE_ROWS if shown.only else _ROWS_OF_EACH
    sections: dict[Section, QueuePage] = {
        name: await queue_page(
            store, shown.filter(name), today, by, order.descending, place.offset, rows
        )
        for name, count in counts.items()
        if count and shown.only in (None, name)
    }
    problems = sections["problems"].items if "problems" in sections else []
    return render(
        request,
        "queue",
        shown=shown,
        counts=counts,
        causes=causes,
        sections=sections,
        names=await names_in(store, (item.contract for item in problems)),
        paging=place,
        order=order,
    )


@get("/queue/dead-letter", opt=STAFF)
async def show_dead_letter(request: Call) -> Page:
    letter = await corrections.open_letter(request.store, asked(request.query_params, _Letter).id)
    return render(request, "dead_letter", letter=dead_letter_view(letter))


@post("/act", opt=OPERATOR)
async def act(request: Call) -> Page:
    form = asked(await request.form(), _Act)
    try:
        await _perform(request.store, form, request.signed(form.reason))
    except AwaitingApprovalError:
        return finished(form.back, "waiting")
    return finished(form.back, form.action)


async def _perform(store: Store, form: _Act, signature: Signature) -> None:
    contract, subject = form.contract, unquote(form.subject)
    match form.action:
        case "confirm":
            await carry_out(store, corrections.Confirm(contract, subject), signature)
        case "retract":
            await carry_out(store, corrections.Retract(contract, subject), signature)
        case "write_off":
            await corrections.write_off_code(store, contract, subject, signature)
        case "retry":
            await corrections.free_parked(store, contract, signature)
        case "retry_letter":
            await carry_out(store, corrections.RetryDeadLetter(subject), signature)
        case "dismiss":
            await corrections.dismiss_dead_letter(store, subject, signature)
