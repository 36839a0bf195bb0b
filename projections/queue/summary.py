"""For the operator: what waits for a person, and the code pool."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime

from msgspec import Struct

from lifecycle.dates import in_japan
from lifecycle.interface.views import ContractView, ParkedView
from lifecycle.store.redis.outbox import DeadLetter
from lifecycle.store.store import Store
from projections.lists.listings import Filter
from projections.lists.queries import contract_views, tally
from projections.paging import Paged, Position, Start, page_of, wrong_cursor
from projections.queue.approvals import waiting_approvals
from projections.queue.items import CauseCount, Kind, QueueItem
from projections.queue.listing import queue_counts
from projections.reference.prices import list_prices


class Attention(Struct, frozen=True):
    held_bills: int
    problems: int
    dead_letters: int
    flagged_codes: int
    parked: int
    alerts: int = 0
    waiting_prices: int = 0
    approvals: int = 0
    tasks: int = 0


class CodeStatus(Struct, frozen=True):
    stock: int
    owed: int
    issued: int  # has left the stock, flagged ones included
    flagged: int


class DeadLetterView(Struct, frozen=True):
    """A rejected event.

    `text` is for reading; `data` is the same bytes exactly, as base64 in JSON.
    """

    id: str
    received_at: datetime
    actor: str
    contract: str | None
    event: str | None
    cause: str
    size: int
    text: str
    data: bytes
    place: str | None = None  # of a file's row: its file and line


def dead_letter_view(letter: DeadLetter) -> DeadLetterView:
    return DeadLetterView(
        id=letter.id,
        received_at=in_japan(letter.at),
        actor=letter.actor,
        contract=letter.contract,
        event=letter.event,
        cause=letter.cause,
        size=letter.size,
        text=letter.data.decode(errors="backslashreplace"),
        data=letter.data,
        place=letter.place,
    )


async def dead_letter_page(store: Store, start: Start, limit: int) -> Paged[DeadLetterView]:
    """A page of the open dead letters."""
    if isinstance(start, int):
        raise wrong_cursor()
    letters = await store.dead_letters.page(start.row if start else None, limit + 1)
    return page_of([(Position("", "", each.id), dead_letter_view(each)) for each in letters], limit)


async def count_waiting(store: Store) -> Attention:
    return waiting_by_kind(await queue_counts(store, store.today()))


def waiting_by_kind(causes: Iterable[CauseCount]) -> Attention:
    kinds: Counter[str] = Counter()
    for each in causes:
        kinds[each.kind] += each.count
    return Attention(
        held_bills=kinds["held"],
        problems=kinds["problem"],
        dead_letters=kinds["dead_letter"],
        flagged_codes=kinds["flagged_code"],
        parked=kinds["parked"],
        alerts=kinds["alert"],
        waiting_prices=kinds["prices"],
        approvals=kinds["approval"],
        tasks=kinds["task"],
    )


async def queue_views(store: Store, kind: Kind, items: Sequence[QueueItem]) -> list[object]:
    """The full views of some items of one kind, but for any that have gone meanwhile."""
    found: dict[tuple[str | None, str | None], object] = {}
    if kind == "task":
        return list(items)
    if kind == "approval":
        found = {(a.contract, a.id): a for a in (await waiting_approvals(store)).values()}
    elif kind == "prices":
        found = {(None, view.id): view for view in await list_prices(store)}
    elif kind == "dead_letter":
        letters = [await store.dead_letters.find_open(item.subject) for item in items]
        found = {(each.contract, each.id): dead_letter_view(each) for each in letters if each}
    else:
        for view in await contract_views(store, sorted({item.contract or "" for item in items})):
            found |= {(view.contract, name): part for name, part in _parts(view, kind)}
    names = ((item.contract, item.subject) for item in items)
    return [found[name] for name in names if name in found]


def _parts(view: ContractView, kind: Kind) -> list[tuple[str | None, object]]:
    if kind == "held":
        return [(bill.id, bill) for bill in view.bills]
    if kind == "alert":
        return [(alert.key, alert) for alert in view.alerts]
    if kind == "problem":
        return [(problem.event, problem) for problem in view.problems]
    if kind == "flagged_code":
        return [(code.ref, code) for code in view.prime_codes]
    return [(view.contract, ParkedView(view.contract, view.parked))] if view.parked else []


async def code_status(store: Store) -> CodeStatus:
    return CodeStatus(
        owed=(await tally(store, "owed-codes", Filter())).count,
        flagged=(await tally(store, "flagged-codes", Filter())).count,
        stock=await store.pool.stock(),
        issued=await store.pool.given_out(),
    )
