"""Admitting events: every way in ends here."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from hashlib import sha256
from typing import Literal

import msgspec
import structlog
from msgspec import Struct

from handlers import clock
from handlers.streams.price_admission import admit_prices
from lifecycle.errors import InvalidEventError
from lifecycle.interface.events import ContractEvent, Event, FuelPrices
from lifecycle.interface.limits import MAX_EVENT_BYTES, contract_full, id_reused
from lifecycle.interface.messages import EventRejected
from lifecycle.interface.parsing import parse_event
from lifecycle.interface.refusals import refuse_slips
from lifecycle.store.concurrency import finish_all
from lifecycle.store.redis.outbox import DEAD_LETTER_BYTES, DeadLetter
from lifecycle.store.redis.partition import Admission, Partition
from lifecycle.store.store import Store
from lifecycle.wording import Text

log = structlog.get_logger()


class Malformed(Struct, frozen=True):
    """Bytes that a reader has already refused."""

    data: bytes
    cause: Text


class Receipt(Struct, frozen=True, omit_defaults=True, gc=False):
    """What came of sending an event. `accepted` and `duplicate` both mean stored."""

    status: Literal["accepted", "duplicate", "rejected"]
    id: str | None = None
    contract: str | None = None
    error: str | None = None
    field: str | None = None


Submission = Event | bytes | Malformed


async def submit(
    store: Store, items: Sequence[Submission], actor: str, letter_ids: Sequence[str] | None = None
) -> list[Receipt]:
    """Admit the items, file the rejected ones as dead letters, and return a receipt for each."""
    receipts = await admit(store, items, actor)
    letters = [
        dead_letter(items[n], receipt, actor, letter_ids[n] if letter_ids else None)
        for n, receipt in enumerate(receipts)
        if receipt.error
    ]
    if letters:
        await store.dead_letters.file(letters)
    return receipts


async def admit(
    store: Store, items: Sequence[Submission], actor: str, origin: str | None = None
) -> list[Receipt]:
    """Check and queue the items, and return a receipt for each. No dead letter is filed."""
    receipts: dict[int, Receipt] = {}
    prices: dict[int, FuelPrices] = {}
    routed: dict[Partition, dict[int, ContractEvent]] = defaultdict(dict)
    today = clock.today()
    for n, item in enumerate(items):
        event = _checked(item, today)
        if isinstance(event, Receipt):
            receipts[n] = event
        elif isinstance(event, FuelPrices):
            prices[n] = event
        else:
            routed[store.partition_of(event.contract)][n] = event
    # Prices first, so that no bill is decided on prices that its own batch corrects.
    if prices:
        receipts |= await _admit_prices(store, prices, actor)
    admitting = (p.admit(list(events.values()), actor, origin) for p, events in routed.items())
    results = await finish_all(admitting)
    for events, admissions in zip(routed.values(), results, strict=True):
        for (n, event), admission in zip(events.items(), admissions, strict=True):
            receipts[n] = receipt_of(admission, event.id, event.contract)
    return [receipts[n] for n in range(len(items))]


def _checked(item: Submission, today: date) -> Event | Receipt:
    if isinstance(item, Malformed):
        return Receipt("rejected", *_names_in(item.data), str(item.cause))
    try:
        event = parse_event(item) if isinstance(item, bytes) else item
        refuse_slips(event, today)
    except InvalidEventError as error:
        return Receipt("rejected", *_names_in(_bytes_of(item)), str(error), error.field)
    return event


def receipt_of(admission: Admission, event_id: str, contract: str | None) -> Receipt:
    if admission == "id_reused":
        return Receipt("rejected", event_id, contract, str(id_reused(event_id)), "id")
    if admission == "contract_full":
        return Receipt("rejected", event_id, contract, str(contract_full()), "contract")
    return Receipt(admission, event_id, contract)


async def _admit_prices(
    store: Store, prices: dict[int, FuelPrices], actor: str
) -> dict[int, Receipt]:
    judged = await admit_prices(store, list(prices.values()), actor)
    return {
        n: receipt_of(admission, event.id, None)
        for (n, event), admission in zip(prices.items(), judged.admissions, strict=True)
    }


def _bytes_of(item: Submission) -> bytes:
    if isinstance(item, Malformed):
        return item.data
    return item if isinstance(item, bytes) else msgspec.json.encode(item)


class _Names(Struct):
    id: object = None
    contract: object = None


def _names_in(data: bytes) -> tuple[str | None, str | None]:
    """The id and contract of a refused event, as far as they can be read."""
    try:
        names = msgspec.json.decode(data[:MAX_EVENT_BYTES], type=_Names)
    except (ValueError, RecursionError, msgspec.DecodeError):
        return None, None
    event_id, contract = (
        v[:128] if isinstance(v, str) else None for v in (names.id, names.contract)
    )
    return event_id, contract


def dead_letter(
    item: Submission, receipt: Receipt, actor: str, letter_id: str | None = None
) -> tuple[DeadLetter, bytes]:
    """The dead letter of a rejected item, and the message that announces it."""
    data, cause = _bytes_of(item), receipt.error or ""
    letter = DeadLetter(
        id=letter_id or sha256(data).hexdigest()[:16],
        at=clock.now(),
        actor=actor,
        cause=cause,
        data=data[:DEAD_LETTER_BYTES],
        size=len(data),
        contract=receipt.contract,
        event=receipt.id,
    )
    log.info("event rejected", contract=receipt.contract, event_id=receipt.id, cause=cause)
    message = EventRejected(f"rejected/{letter.id}", receipt.contract, receipt.id, letter.id, cause)
    return letter, msgspec.json.encode(message)
