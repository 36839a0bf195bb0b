"""Acting on one item of the queue, on those ticked, or on all that match: first the preview."""

from collections.abc import Sequence

from litestar import get, post
from msgspec import Struct

from handlers import clock
from handlers.usecases.changes.changing import plan_change
from handlers.usecases.queue.bulk import ActOnQueue
from handlers.web.common.access import OPERATOR
from handlers.web.common.call import Call
from handlers.web.console.changes import change_page
from handlers.web.console.paging import PAGE_ROWS
from handlers.web.console.queue import SECTIONS, QueueFields, Section
from handlers.web.console.rendering import Page, asked, link
from lifecycle.errors import InvalidEventError
from lifecycle.wording import Sentence
from projections.history.naming import names_in
from projections.queue.items import BulkAction, QueueFilter, QueueItem, Target
from projections.queue.listing import queue_page

_SECTION_OF: dict[BulkAction, Section] = {
    "confirm": "held-bills",
    "acknowledge": "alerts",
    "retract": "problems",
    "dismiss": "dead-letters",
}
_MOST_OF_A_CONTRACT = 1000


class _One(Struct):
    action: BulkAction
    subject: str
    contract: str | None = None
    back: str = link("/queue")


class _Many(QueueFields, kw_only=True):
    action: BulkAction
    everything: bool = False
    back: str = link("/queue")


@get("/queue/review", opt=OPERATOR)
async def review_one(request: Call) -> Page:
    one = asked(request.query_params, _One)
    target = Target(one.contract, one.subject)
    rows = await _queued(request, one.action, [target])
    targets = [Target.of_ticket(row.ticket) for row in rows] or [target]
    return await _review(request, _Many(action=one.action, back=one.back), targets, rows)


@post("/queue/review", opt=OPERATOR, status_code=200)
async def review_many(request: Call) -> Page:
    form, selection = await _chosen(request)
    if isinstance(selection, QueueFilter):
        found = await queue_page(request.store, selection, clock.today(), "yen", limit=PAGE_ROWS)
        rows = [row for row in found.items if row.action]
    else:
        rows = await _queued(request, form.action, selection[:PAGE_ROWS])
    return await _review(request, form, selection, rows)


async def _chosen(request: Call) -> tuple[_Many, list[Target] | QueueFilter]:
    fields = await request.form()
    form = asked(fields, _Many)
    if form.everything:
        return form, form.filter(_SECTION_OF[form.action])
    if not (tickets := fields.getall("ticket", [])):
        raise InvalidEventError(Sentence("refused.nothing_ticked"))
    return form, [Target.of_ticket(ticket) for ticket in tickets]


async def _queued(request: Call, action: BulkAction, targets: Sequence[Target]) -> list[QueueItem]:
    """The targets as the queue lists them, with every reason and the yen."""
    wanted, rows = {(target.contract, target.subject) for target in targets}, []
    for contract in dict.fromkeys(target.contract for target in targets):
        matching = QueueFilter(SECTIONS[_SECTION_OF[action]], contract=contract)
        found = await queue_page(request.store, matching, clock.today(), limit=_MOST_OF_A_CONTRACT)
        rows += [row for row in found.items if (row.contract, row.subject) in wanted]
    return rows


async def _review(
    request: Call,
    form: _Many,
    selection: list[Target] | QueueFilter,
    rows: Sequence[QueueItem],
) -> Page:
    change = ActOnQueue(form.action, selection)
    plan = await plan_change(request.store, change)
    return change_page(
        request,
        change,
        plan,
        back=form.back,
        template="review",
        post_to="/queue/act",
        bulk=change.previewed(plan),
        section=_SECTION_OF[form.action],
        rows=rows,
        names=await names_in(request.store, (r.contract for r in rows if r.kind == "problem")),
        by_filter=isinstance(selection, QueueFilter),
    )
