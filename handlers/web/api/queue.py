"""The operator's queue, its alerts, and acting on many at once."""

from functools import partial
from typing import Annotated, Literal

from litestar import get, post
from litestar.params import FromPath, FromQuery, QueryParameter
from msgspec import Meta, Struct

from handlers import clock
from handlers.usecases.changes.changing import plan_change
from handlers.usecases.queue import bulk
from handlers.web.api.actions import ACTION
from handlers.web.api.changes import Reason, Why, changing, make
from handlers.web.api.listings import read_page
from handlers.web.common.access import STAFF, with_body
from handlers.web.common.call import Call
from handlers.web.common.inputs import Cursor, Limit
from lifecycle.errors import NotFoundError, refusal
from lifecycle.interface.views import AlertView, ContractView
from projections.lists.queries import get_contract
from projections.queue.alerts import alert_page
from projections.queue.items import (
    BulkAction,
    CauseCount,
    Kind,
    QueueFilter,
    QueueItem,
    Target,
)
from projections.queue.listing import queue_counts, queue_page

_Offset = Annotated[int, QueryParameter(ge=0, le=10**9, description="How many items to pass over.")]
_Month = Annotated[str | None, QueryParameter(description="YYYY-MM")]
_SOME = Meta(min_length=1, max_length=bulk.MOST_AT_ONCE)


class Queue(Struct, frozen=True):
    """A page of the queue.

    `count`, `yen` and `causes` are those of all that match, not of this page.
    """

    items: list[QueueItem]
    count: int
    yen: int
    causes: list[CauseCount]


class AlertPage(Struct, frozen=True):
    items: list[AlertView]
    next: str | None


class BulkToPreview(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """An action on many items of the queue.

    Give one of `filter`, `tickets` (from the queue's items) and `targets`.
    """

    filter: QueueFilter | None = None
    tickets: Annotated[list[str], _SOME] | None = None
    targets: Annotated[list[Target], _SOME] | None = None
    reason: Why | None = None

    def selection(self) -> bulk.Selection:
        if [self.filter, self.tickets, self.targets].count(None) != 2:
            raise refusal("filter", "give one of filter, tickets and targets")
        return self.filter or self.targets or [Target.of_ticket(t) for t in self.tickets or ()]


class BulkToRun(BulkToPreview, frozen=True, kw_only=True):
    """An action to carry out on many items.

    With the preview's `fingerprint`, it acts on what that showed or answers 409.
    """

    reason: Why
    fingerprint: str | None = None


@get("/v1/queue", opt=STAFF)
async def get_queue(
    request: Call,
    kind: FromQuery[Kind | None] = None,
    cause: FromQuery[str | None] = None,
    month: _Month = None,
    plan: FromQuery[str | None] = None,
    contract: FromQuery[str | None] = None,
    sort: FromQuery[Literal["age", "yen"]] = "age",
    offset: _Offset = 0,
    limit: Limit = 100,
) -> Queue:
    """All that waits for a person, oldest or largest first."""
    store, today = request.store, clock.today()
    wanted = QueueFilter(kind, cause, month, plan, contract)
    page = await queue_page(store, wanted, today, sort, offset=offset, limit=limit)
    return Queue(page.items, page.count, page.yen, await queue_counts(store, today, wanted))


@get("/v1/alerts", opt=STAFF)
async def list_alerts(
    request: Call,
    code: FromQuery[str | None] = None,
    month: _Month = None,
    plan: FromQuery[str | None] = None,
    contract: FromQuery[str | None] = None,
    cursor: Cursor = None,
    limit: Limit = 100,
) -> AlertPage:
    """The open alerts, by contract."""
    wanted = QueueFilter("alert", code, month, plan, contract)
    read = partial(alert_page, request.store, wanted, clock.today())
    found = await read_page("alerts", read, cursor, limit)
    return AlertPage(found.items, found.next)


@post("/v1/contracts/{contract:str}/alerts/{key:str}/acknowledge", opt=ACTION, status_code=200)
async def acknowledge_alert(
    request: Call, contract: FromPath[str], key: FromPath[str]
) -> ContractView:
    """Close an alert that needs no mending. A code in place of a key closes all of that code."""
    done = await make(request, bulk.ActOnQueue("acknowledge", [Target(contract, key)]))
    if any(skipped.why == "not_found" for skipped in done.skipped):
        raise NotFoundError(f"contract {contract} has no open alert {key}")
    return await get_contract(request.store, contract)


@post("/v1/bulk/{action:str}/preview", opt=with_body(STAFF, BulkToPreview), status_code=200)
async def preview_bulk(request: Call, action: FromPath[BulkAction]) -> bulk.Bulk:
    """What acting on many at once would do. Nothing is stored."""
    asked = await request.body_as(BulkToPreview)
    change = bulk.ActOnQueue(action, asked.selection())
    return change.previewed(await plan_change(request.store, change))


@post("/v1/bulk/{action:str}", opt=changing(BulkToRun), status_code=200)
async def run_bulk(request: Call, action: FromPath[BulkAction]) -> bulk.Bulk:
    """Confirm bills, acknowledge alerts, retract events or dismiss letters. Safe to repeat."""
    asked = await request.body_as(BulkToRun)
    change = bulk.ActOnQueue(action, asked.selection())
    return await make(request, change, Reason(asked.reason, asked.fingerprint))
