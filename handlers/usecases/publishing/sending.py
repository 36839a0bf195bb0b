"""Publishing files: check every row, preview, send, and say what came of it."""

from collections.abc import Callable, Iterable, Iterator
from datetime import date
from itertools import chain

import msgspec
from msgspec import Struct, field

from handlers import clock
from handlers.files import Row
from handlers.streams.admission import Malformed, receipt_of, submit
from handlers.streams.applying import apply_all
from handlers.usecases.preview import Effect, forecast_with
from handlers.usecases.publishing.applied_effect import result_of
from handlers.usecases.publishing.spool import Spool
from handlers.usecases.publishing.supply_points import matched
from handlers.usecases.queue.alerts import announce_alerts
from lifecycle.errors import DatabaseUnavailableError, InvalidEventError
from lifecycle.explain.lines import Language
from lifecycle.interface.events import FuelPrices
from lifecycle.interface.refusals import refuse_inadmissible
from lifecycle.store.store import Store
from projections.reference.prices import PricesView, list_prices, subsidy_warning, unused

OnBad = Callable[[Row], None]  # is given a row with its `error`
Advance = Callable[[int], None]  # is given the number of rows of each step


class Sent(Struct):
    """`accepted` and `duplicate` both mean stored. `prices` are those sent that are not in use."""

    accepted: int = 0
    duplicate: int = 0
    rejected: int = 0
    prices: list[PricesView] = field(default_factory=list)
    since: list[int] = field(default_factory=list)  # each partition's clock before sending
    waiting: int = 0  # contracts whose events wait for the database, once that is known


def _ignore(_: object) -> None:
    return None


async def check_rows(
    store: Store,
    rows: Iterable[Row],
    spool: Spool,
    on_bad: OnBad = _ignore,
    advance: Advance = _ignore,
    *,
    warn: Callable[[str], None] = _ignore,
    language: Language = "en",
) -> None:
    """Fill the spool. Every row is checked before any is sent."""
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


def _checked(row: Row, today: date) -> Row:
    try:
        if row.event:
            refuse_inadmissible(row.event, today)
    except InvalidEventError as error:
        return _refused(row, str(error))
    return row


def _refused(row: Row, error: str) -> Row:
    return Row(row.place, error=error, raw=msgspec.json.encode(row.event))


async def preview_rows(
    store: Store, spool: Spool, on_bad: OnBad = _ignore, advance: Advance = _ignore
) -> Effect:
    """What sending the valid rows would change."""
    forecast = await forecast_with(store, _prices_in(spool))
    for rows in _prices_first(spool):
        await forecast.add(r.event for r in rows if r.event and not isinstance(r.event, FuelPrices))
        refused = {id(event): admission for event, admission in forecast.refused}
        forecast.refused.clear()
        for row in rows:
            if row.event and (admission := refused.get(id(row.event))):
                on_bad(_refused(row, receipt_of(admission, row.event.id, None).error or ""))
        advance(len(rows))
    return await forecast.finish()


def _prices_in(spool: Spool) -> list[FuelPrices]:
    return [row.event for row in spool.prices if isinstance(row.event, FuelPrices)]


async def send_rows(
    store: Store, spool: Spool, actor: str, on_bad: OnBad = _ignore, advance: Advance = _ignore
) -> Sent:
    """Bad rows go to the dead letters. `on_bad` hears only of those that checking had passed."""
    sent = Sent(since=[(await partition.state()).clock for partition in store.partitions])
    stored_prices = set()
    for rows in _prices_first(spool):
        items = [row.event or Malformed(row.raw, row.error or "") for row in rows]
        for row, receipt in zip(rows, await submit(store, items, actor), strict=True):
            setattr(sent, receipt.status, getattr(sent, receipt.status) + 1)
            if row.event and receipt.error:
                on_bad(_refused(row, receipt.error))
            elif isinstance(row.event, FuelPrices):
                stored_prices.add(row.event.id)
        advance(len(rows))
    if stored_prices:
        sent.prices = unused(await list_prices(store), stored_prices)
    return sent


def _prices_first(spool: Spool) -> Iterator[list[Row]]:
    return chain([spool.prices] if spool.prices else [], spool.batches())


async def wait_for_rows(store: Store, spool: Spool, sent: Sent) -> Effect | None:
    """Apply what was sent, and say what came of it. None if the database cannot be asked."""
    sent.waiting = await apply_all(store)
    try:
        await announce_alerts(store)
        return await result_of(store, spool, sent.since, Effect(prices=sent.prices))
    except DatabaseUnavailableError:
        return None
