"""Events in, and the outbox out."""

import asyncio
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from time import monotonic
from typing import Annotated, Literal, cast

import msgspec
from litestar import Response, get, post
from litestar.params import FromPath, QueryParameter
from msgspec import Meta, Struct

from handlers.streams.admission import Receipt, submit
from handlers.streams.applying import apply_all, apply_queued
from handlers.usecases.codes import Revealed, reveal_code
from handlers.validating import validated
from handlers.web.common.access import ANY_ROLE, PUBLISHER, with_body
from handlers.web.common.call import Call
from handlers.web.common.inputs import MAX_BATCH_EVENTS, Cursor, Limit
from handlers.web.common.problems import ProblemError
from lifecycle.errors import DatabaseUnavailableError, InvalidEventError, NotFoundError, refusal
from lifecycle.interface.events import Event
from lifecycle.interface.messages import Message
from lifecycle.store.redis.outbox import heading_of, is_cursor
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.history.known_history import load_past
from projections.history.outcomes import EventOutcome, outcomes
from projections.reference.prices import list_prices, why_unused

WAIT_SECONDS = 10
LONGEST_POLL_SECONDS = 60

Batch = Annotated[list[Event], Meta(min_length=1, max_length=MAX_BATCH_EVENTS)]
Wait = Annotated[
    bool, QueryParameter(description=f"Answer once applied, or after {WAIT_SECONDS} seconds.")
]
Poll = Annotated[
    int | bool,
    QueryParameter(
        description=f"With nothing new, wait for a message: 0 to {LONGEST_POLL_SECONDS} seconds, "
        f"or `true` for {WAIT_SECONDS}."
    ),
]

_ARRAY = re.compile(rb"\s*\[")
_PENDING = EventOutcome("pending", None, [], [])
_PRICES_APPLIED = EventOutcome("applied", None, [], [])
_split = msgspec.json.Decoder(list[msgspec.Raw]).decode


class Answer(Struct, frozen=True, omit_defaults=True):
    """What became of a sent event.

    `accepted` and `duplicate` both mean stored. A `warning` says why prices are not in use.
    """

    status: Literal["accepted", "duplicate", "rejected"]
    id: str | None = None
    contract: str | None = None
    error: str | None = None
    field: str | None = None
    outcome: EventOutcome | None = None
    warning: str | None = None


class BatchAnswer(Struct, frozen=True):
    accepted: int
    duplicate: int
    rejected: int
    results: list[Answer]


class OutboxItem(Struct, frozen=True):
    cursor: str
    message: Message


class OutboxPage(Struct, frozen=True):
    items: list[OutboxItem]
    next: str | None


@post("/v1/events", opt={**with_body(PUBLISHER, Event | Batch), "also": 202}, status_code=200)
async def publish_events(request: Call, wait: Wait = False) -> Response[Answer | BatchAnswer]:
    """Store one event, or an array of them. 202: stored. 200: also applied."""
    body = await request.body()
    is_batch = bool(_ARRAY.match(body))
    receipts = await submit(request.store, _events_in(body, is_batch), request.user.name)
    if not is_batch and (error := receipts[0].error):
        raise ProblemError(422, error, receipts[0].field)
    found = await _once_applied(request.store, receipts) if wait else None
    answers = [answer(r, (found or {}).get(r, _PENDING) if wait else None) for r in receipts]
    answers = await _with_warnings(request.store, answers)
    count = Counter(receipt.status for receipt in receipts)
    batch = BatchAnswer(count["accepted"], count["duplicate"], count["rejected"], answers)
    return Response(batch if is_batch else answers[0], status_code=202 if found is None else 200)


def answer(receipt: Receipt, outcome: EventOutcome | None) -> Answer:
    return Answer(**msgspec.structs.asdict(receipt), outcome=None if receipt.error else outcome)


async def _with_warnings(store: Store, answers: list[Answer]) -> list[Answer]:
    prices = {n: a.id for n, a in enumerate(answers) if a.id and not (a.contract or a.error)}
    by_id = {view.id: view for view in await list_prices(store)} if prices else {}
    warned = list(answers)
    for n, name in prices.items():
        view = by_id.get(name)
        if view and view.status == "standing":
            warned[n] = msgspec.structs.replace(answers[n], warning=view.warning)
        elif view:
            outcome = EventOutcome(
                "waiting" if view.status == "waiting" else "unused", None, [], []
            )
            warned[n] = msgspec.structs.replace(
                answers[n], warning=why_unused(view), outcome=answers[n].outcome and outcome
            )
    return warned


def _events_in(body: bytes, is_batch: bool) -> list[bytes]:
    """Split a body into each event's own bytes, so that no number passes through a float."""
    items = validated(lambda: _split(body)) if is_batch else [msgspec.Raw(body)]
    if not (body and items):
        raise InvalidEventError("the body holds no event")
    if len(items) > MAX_BATCH_EVENTS:
        raise ProblemError(413, f"{len(items):,} events; a batch holds up to {MAX_BATCH_EVENTS:,}")
    return list(map(bytes, items))


async def _once_applied(
    store: Store, receipts: Sequence[Receipt]
) -> dict[Receipt, EventOutcome] | None:
    """Apply the stored events and give their outcomes, or None if that takes too long."""
    contracts = {receipt.contract for receipt in receipts if not receipt.error}
    with suppress(TimeoutError, DatabaseUnavailableError):
        async with asyncio.timeout(WAIT_SECONDS):
            if None in contracts:  # fuel prices, which bear on every partition
                await apply_all(store)
            else:
                await apply_queued(store, filter(None, contracts))
        return await _outcomes(store, receipts)
    return None


async def _outcomes(store: Store, receipts: Sequence[Receipt]) -> dict[Receipt, EventOutcome]:
    stored: dict[str | None, dict[Receipt, str]] = defaultdict(dict)
    for receipt in receipts:
        if receipt.id and not receipt.error:
            stored[receipt.contract][receipt] = receipt.id
    found = dict.fromkeys(stored[None], _PRICES_APPLIED)
    for contract, ids in stored.items():
        if contract:
            known = outcomes(await load_past(store, contract), set(ids.values()))
            found |= {receipt: known[name] for receipt, name in ids.items() if name in known}
    return found


@get("/v1/contracts/{contract:str}/events/{event:str}", opt=ANY_ROLE)
async def get_outcome(request: Call, contract: FromPath[str], event: FromPath[str]) -> EventOutcome:
    """What became of one event."""
    return await outcome_of(request.store, contract, event)


async def outcome_of(store: Store, contract: str, event: str) -> EventOutcome:
    found = outcomes(await load_past(store, contract), [event])
    if event not in found:
        raise NotFoundError(Sentence("refused.no_event", contract=contract, event=event))
    return found[event]


@get("/v1/outbox", opt=ANY_ROLE)
async def read_outbox(
    request: Call, cursor: Cursor = None, limit: Limit = 100, wait: Poll = 0
) -> OutboxPage:
    """What was decided, oldest first. Keep `next`, and ask again with it for what is new."""
    if cursor is not None and not is_cursor(cursor):
        raise refusal("cursor", "it is not a stream id such as 1750000000000-0")
    if not 0 <= wait <= LONGEST_POLL_SECONDS:
        raise refusal("wait", f"give 0 to {LONGEST_POLL_SECONDS} seconds")
    outbox, until = request.store.outbox, monotonic() + (WAIT_SECONDS if wait is True else wait)
    entries = await outbox.read(cursor, limit)
    while not entries and monotonic() < until and not request.app.state.stopping.is_set():
        entries = await outbox.read_or_wait(cursor, limit)
    # As stored, so that a message from a newer worker passes through an older server whole.
    items = [
        OutboxItem(position, cast(Message, msgspec.Raw(message)))
        for position, message in entries
        if heading_of(message)
    ]
    return OutboxPage(items, entries[-1][0] if entries else cursor)


@post("/v1/prime-codes/{ref:str}/reveal", opt=PUBLISHER, status_code=200)
async def reveal_prime_code(request: Call, ref: FromPath[str]) -> Revealed:
    """The gift code behind a `prime_code_issued` message. Each call is journalled."""
    signature = request.signed("fetched for delivery")
    return await reveal_code(request.store, request.runtime.settings, ref, signature)
