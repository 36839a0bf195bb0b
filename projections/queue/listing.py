"""The operator's queue: what concerns the whole store, what the database lists, dead letters."""

from collections import Counter
from datetime import date
from typing import Any, Literal

import msgspec
from msgspec.structs import replace

from lifecycle.alerts import HeldReason, can_confirm
from lifecycle.batching import batched
from lifecycle.dates import day_in_japan, month_of
from lifecycle.interface.views import BillView
from lifecycle.store.redis.outbox import DeadLetter
from lifecycle.store.store import Store
from projections.follower.following import caught_up
from projections.lists.queries import contract_views
from projections.queue.alerts import message_of, search_for
from projections.queue.approvals import Approval, waiting_approvals
from projections.queue.conflicts import sides_of
from projections.queue.items import (
    CAUSES,
    BulkAction,
    CauseCount,
    Kind,
    QueueFilter,
    QueueItem,
    QueuePage,
    Target,
)
from projections.queue.query import Search, Waiting, waiting_counts, waiting_rows
from projections.queue.tasks import due_tasks, task_in_words
from projections.reference.prices import PricesView, list_prices

_AT_ONCE = 200
_EVERYTHING = QueueFilter()
_KINDS: dict[str, Kind] = {kind: kind for kind in CAUSES}
_ACTIONS: dict[str, BulkAction] = {"alert": "acknowledge", "problem": "retract"}
_decode_reasons = msgspec.json.Decoder(tuple[HeldReason, ...]).decode


async def queue_counts(
    store: Store, today: date, wanted: QueueFilter = _EVERYTHING
) -> list[CauseCount]:
    """The count and yen of each cause that has any items, in the order of CAUSES."""
    search = await search_for(store, wanted, today)
    return await _counts(store, search, await _storewide(store, search))


async def _counts(store: Store, search: Search, storewide: list[QueueItem]) -> list[CauseCount]:
    rows = await waiting_counts(await caught_up(store), search)
    counts = [CauseCount(_KINDS[kind], cause, count, yen) for kind, cause, count, yen in rows]
    for kind, count in Counter(item.kind for item in storewide).items():
        counts.append(CauseCount(kind, kind, count, 0))
    if search.month or search.contracts or search.plan:
        letters = len(await _letters(store, search, None))
    else:
        letters = await store.dead_letters.count() if "dead_letter" in search.kinds else 0
    counts.append(CauseCount("dead_letter", "dead_letter", letters, 0))
    order = [(kind, cause) for kind, causes in CAUSES.items() for cause in causes]
    return sorted((c for c in counts if c.count), key=lambda c: order.index((c.kind, c.cause)))


async def queue_page(
    store: Store,
    wanted: QueueFilter,
    today: date,
    sort: Literal["age", "yen"] = "age",
    descending: bool | None = None,
    offset: int = 0,
    limit: int = 50,
) -> QueuePage:
    """A page of the queue: the oldest or the largest first, unless `descending` turns it round."""
    search = await search_for(store, wanted, today)
    storewide = await _storewide(store, search)
    counts = await _counts(store, search, storewide)
    items = storewide[offset : offset + limit]
    rows = await waiting_rows(
        store.database,
        search,
        sort,
        descending=sort == "yen" if descending is None else descending,
        offset=max(offset - len(storewide), 0),
        limit=limit - len(items),
    )
    if store.reference.cached.edition == 1:
        rows = await _with_doubts(store, rows)
    sides = await sides_of(
        store, [row.contract for row in rows if row.cause == "conflict"][:_AT_ONCE]
    )
    items += (
        replace(_item(row), sides=tuple(sides.get((row.contract, row.subject), ()))) for row in rows
    )
    if room := limit - len(items):
        start = max(offset - sum(c.count for c in counts if c.kind != "dead_letter"), 0)
        items += (await _letters(store, search, start + room))[start:]
    return QueuePage(items, sum(c.count for c in counts), sum(c.yen for c in counts))


async def _with_doubts(store: Store, rows: list[Waiting]) -> list[Waiting]:
    """Fill in held bills' reasons, usual usage and yen, which edition 1 did not record."""
    held = sorted({row.contract for row in rows if row.kind == "held"})
    known: dict[tuple[str, str], BillView] = {}
    for some in batched(held, _AT_ONCE):
        for view in await contract_views(store, some):
            known |= {(view.contract, bill.id): bill for bill in view.bills if bill.held_for}
    return [
        row._replace(
            held_for=msgspec.json.encode(bill.held_for).decode(),
            usual_usage=bill.usual_usage or None,
            yen=bill.total_if_issued or None,
        )
        if (bill := known.get((row.contract, row.subject)))
        else row
        for row in rows
    ]


async def _storewide(store: Store, search: Search) -> list[QueueItem]:
    """The tasks, approvals and prices that match. None of them is in the database."""
    items: list[QueueItem] = []
    if "task" in search.kinds and not (search.contracts or search.month or search.plan):
        items += (_task_item(kind, day) for kind, day in (await due_tasks(store)).items())
    if "approval" in search.kinds and not (search.month or search.plan):
        for approval in (await waiting_approvals(store)).values():
            if search.contracts is None or approval.contract in search.contracts:
                items.append(_approval_item(approval))
    if "prices" in search.kinds and not search.contracts and store.reference.cached.waiting:
        for view in await list_prices(store):
            if view.status == "waiting" and search.month in (None, view.bill_month):
                items.append(_prices_item(view))
    return items


async def _letters(store: Store, search: Search, most: int | None) -> list[QueueItem]:
    """The first `most` dead letters that match, or all of them."""
    found: list[QueueItem] = []
    after, more = None, "dead_letter" in search.kinds and search.plan is None
    while more and (most is None or len(found) < most):
        letters = await store.dead_letters.page(after, _AT_ONCE)
        found += [
            item
            for item in map(_letter_item, letters)
            if search.month in (None, month_of(item.since))
            and (search.contracts is None or item.contract in search.contracts)
        ]
        more = len(letters) == _AT_ONCE
        after = letters[-1].id if more else None
    return found[:most]


def _item_outside_sql(
    kind: Kind, subject: str, since: date, contract: str | None = None, **more: Any
) -> QueueItem:
    """An item that no table holds. Its kind is its only cause."""
    ticket = Target(None, subject).ticket
    return QueueItem(
        kind=kind,
        cause=kind,
        contract=contract,
        subject=subject,
        since=since,
        ticket=ticket,
        **more,
    )


def _task_item(kind: str, since: date) -> QueueItem:
    return _item_outside_sql("task", kind, since, message=str(task_in_words(kind)), change=kind)


def _approval_item(approval: Approval) -> QueueItem:
    return _item_outside_sql(
        "approval",
        subject=approval.id,
        since=approval.asked_at.date(),
        contract=approval.contract,
        message=f"{approval.asked_by}: {approval.reason}",
        yen=approval.difference,
        change=approval.change["type"],
    )


def _prices_item(view: PricesView) -> QueueItem:
    return _item_outside_sql(
        "prices",
        subject=view.id,
        since=view.sent_at.date(),
        message="; ".join(doubt.message for doubt in view.doubts),
        bill_month=view.bill_month,
    )


def _letter_item(letter: DeadLetter) -> QueueItem:
    return _item_outside_sql(
        "dead_letter",
        subject=letter.id,
        since=day_in_japan(letter.at),
        contract=letter.contract,
        action="dismiss",
        message=letter.cause,
        event=letter.event,
        place=letter.place,
    )


def _item(row: Waiting) -> QueueItem:
    held_for = _decode_reasons(row.held_for or "[]")
    target = Target(row.contract, row.subject)
    if row.kind == "held":
        target = Target(row.contract, row.subject, held_for=held_for, usage=row.usage)
    return QueueItem(
        kind=_KINDS[row.kind],
        cause=row.cause,
        contract=row.contract,
        subject=row.subject,
        since=date.fromisoformat(row.since),
        ticket=target.ticket,
        action="confirm" if can_confirm(held_for) else _ACTIONS.get(row.kind),
        message=message_of(row),
        plan=row.plan,
        bill_month=row.bill_month,
        bill=row.bill,
        event=row.event,
        start=date.fromisoformat(row.first_day) if row.first_day else None,
        end=date.fromisoformat(row.last_day) if row.last_day else None,
        usage=row.usage,
        usual_usage=row.usual_usage,
        yen=row.yen,
        held_for=held_for,
        found=row.found,
        expected=row.expected,
        other_contract=row.other_contract,
    )
