"""The steps of publishing rows: check each, preview them, send them, and say what came of it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from datetime import date
from hashlib import sha256
from itertools import chain

import msgspec

from handlers import clock
from handlers.files import Row
from handlers.files.rows import refused
from handlers.streams.admission import Malformed, Receipt, admit, dead_letter, receipt_of
from handlers.streams.applying import apply_much
from handlers.usecases.changes.change import guards_of
from handlers.usecases.changes.effects import Effect
from handlers.usecases.changes.preview import forecast_with
from handlers.usecases.publishing.applied_effect import result_of
from handlers.usecases.publishing.rejected_rows import RejectedRows
from handlers.usecases.publishing.spool import Rows, Spool
from handlers.usecases.publishing.supply_points import matched
from handlers.usecases.queue.alerts import announce_alerts
from lifecycle.errors import DatabaseUnavailableError, InvalidEventError
from lifecycle.interface.events import FuelPrices
from lifecycle.interface.refusals import refuse_slips
from lifecycle.store.concurrency import finish_all
from lifecycle.store.redis.outbox import DeadLetter
from lifecycle.store.store import Store
from lifecycle.wording import Language
from projections.follower.following import caught_up
from projections.queue.approvals import Guard
from projections.reference.prices import PricesView, list_prices, subsidy_warning, unused

OnBad = Callable[[Row], None]  # is given a row with its `error`
Advance = Callable[[int], None]  # is given the number of rows of each step
Progress = Callable[[str, int], AbstractContextManager[Advance]]  # given a title and a total


class FileTrial(msgspec.Struct):
    """What sending rows would do. `accepted` of them are new, and `refused` reuse an id."""

    effect: Effect
    accepted: int = 0
    refused: int = 0
    guards: set[Guard] = set()
    price_ids: list[str] = []  # of the new fuel prices
    digest: str = ""  # of all the events


@dataclass
class Sent:
    """What was sent. `accepted` and `duplicate` both mean stored."""

    accepted: int = 0
    duplicate: int = 0
    rejected: int = 0
    mended: int = 0  # rejected rows of earlier files that left the queue
    price_ids: list[str] = field(default_factory=list)  # of the new fuel prices
    prices: list[PricesView] = field(default_factory=list)  # those sent that are not in use
    since: list[int] = field(default_factory=list)  # each partition's clock before sending
    events_before: int = 0  # how many the store had applied by then
    waiting: int = 0  # contracts whose events wait for the database, once that is known


def ignore(_: object) -> None:
    return None


def no_progress(title: str, total: int) -> AbstractContextManager[Advance]:
    return nullcontext(ignore)


async def check_rows(
    store: Store,
    rows: Iterable[Row],
    spool: Spool,
    on_bad: OnBad = ignore,
    advance: Advance = ignore,
    *,
    warn: Callable[[str], None] = ignore,
    language: Language = "en",
) -> None:
    """Check every row and put it in the spool, so that none is sent before all are checked."""
    today, reference = clock.today(), await store.reference.current()
    async for chunk in matched(rows, reference, store, warn=warn, language=language):
        checked = [_checked(row, today) for row in chunk]
        for row in checked:
            if row.event is None:
                on_bad(row)
        spool.add(checked)
        advance(len(checked))
    if prices := _prices_in(spool):
        with_them = reference.plus(row for row in prices if row.id not in reference.sent_prices)
        for each in prices:
            if warning := subsidy_warning(each.id, with_them):
                warn(warning.worded(language))


def _prices_in(rows: Rows) -> list[FuelPrices]:
    return [row.event for row in rows.prices if isinstance(row.event, FuelPrices)]


def _checked(row: Row, today: date) -> Row:
    try:
        if row.event:
            refuse_slips(row.event, today)
    except InvalidEventError as error:
        return _refused(row, str(error), error.field)
    return row


def _refused(row: Row, error: str, field: str | None = None) -> Row:
    return refused(row.place, msgspec.json.encode(row.event), error, field)


async def try_rows(
    store: Store, rows: Rows, on_bad: OnBad = ignore, advance: Advance = ignore
) -> FileTrial:
    """Work out what sending the valid rows would do."""
    prices = _prices_in(rows)
    known = (await store.reference.current()).sent_prices
    new_prices = [each for each in prices if each.id not in known]
    forecast = await forecast_with(store, prices)
    trial, content = FileTrial(forecast.effect, len(new_prices)), sha256()
    trial.guards, trial.price_ids = guards_of(new_prices), [each.id for each in new_prices]
    for batch in _prices_first(rows):
        events = [row.event for row in batch if row.event]
        new = await forecast.add(event for event in events if not isinstance(event, FuelPrices))
        of_file = {id(row.event) for row in batch if row.place}
        trial.accepted += sum(id(event) in of_file for event in new)
        trial.guards |= guards_of(new)
        refusals = {id(event): admission for event, admission in forecast.refused}
        forecast.refused.clear()
        for row in batch:
            if row.event:
                content.update(msgspec.msgpack.encode(row.event if row.place else row.event.id))
            if row.event and (admission := refusals.get(id(row.event))):
                trial.refused += 1
                on_bad(_refused(row, receipt_of(admission, row.event.id, None).error or ""))
        advance(sum(bool(row.place) for row in batch))
    trial.effect, trial.digest = await forecast.finish(), content.hexdigest()
    return trial


async def send_rows(
    store: Store,
    rows: Rows,
    actor: str,
    on_bad: OnBad = ignore,
    advance: Advance = ignore,
    *,
    origin: str | None = None,
    sent: Sent | None = None,
) -> Sent:
    """Admit the rows as the import `origin`, and file the bad ones as dead letters.

    `on_bad` hears only of those that checking had passed. `sent` is kept up to date as it goes.
    """
    sent = sent or Sent()
    if not sent.since:
        sent.since = (await store.overview()).clocks
        sent.events_before = await store.count_events()
    rejected, stored_prices = await RejectedRows.load(store), set()
    for batch in _prices_first(rows):
        items = [row.event or Malformed(row.raw, row.error or "") for row in batch]
        letters, mended = [], []
        for row, receipt in zip(batch, await admit(store, items, actor, origin), strict=True):
            if receipt.error:
                sent.rejected += 1
                bad = _refused(row, receipt.error, receipt.field) if row.event else row
                letters.append(_letter(bad, receipt, actor, origin))
                if row.event:
                    on_bad(bad)
            elif row.event and row.place and receipt.status == "accepted":
                sent.accepted += 1
                mended += rejected.mended_by(row.event)
            elif row.place:
                sent.duplicate += 1
            if isinstance(row.event, FuelPrices) and not receipt.error:
                stored_prices.add(row.event.id)
                if receipt.status == "accepted":
                    sent.price_ids.append(row.event.id)
        if letters:
            await store.dead_letters.file(letters)
        if mended:
            await store.dead_letters.close(*mended)
            sent.mended += len(mended)
        advance(sum(bool(row.place) for row in batch))
    if stored_prices:
        sent.prices = unused(await list_prices(store), stored_prices)
    return sent


def _letter(row: Row, receipt: Receipt, actor: str, origin: str | None) -> tuple[DeadLetter, bytes]:
    """The dead letter of a bad row, with its place and its contract, and its message."""
    legible = row.legible or {}
    named = msgspec.structs.replace(receipt, contract=receipt.contract or legible.get("contract"))
    letter, message = dead_letter(Malformed(row.raw, row.error or ""), named, actor)
    return msgspec.structs.replace(letter, place=row.place, legible=legible, origin=origin), message


def _prices_first(rows: Rows) -> Iterator[list[Row]]:
    return chain([rows.prices] if rows.prices else [], rows.batches())


async def wait_for_rows(
    store: Store, rows: Rows, sent: Sent, progress: Progress = no_progress
) -> Effect | None:
    """Apply what was sent, and say what came of it. None if the database cannot be asked."""
    with progress("Applying", sent.accepted) as advance:
        sent.waiting = await apply_much(store, sent.events_before, advance)
    effect = Effect(prices=sent.prices)
    try:
        await caught_up(store)
        await finish_all([announce_alerts(store), result_of(store, rows, sent.since, effect)])
    except DatabaseUnavailableError:
        return None
    return effect
