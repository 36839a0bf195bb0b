"""Fuel prices that wait, upgrades, and previews of events."""

from typing import Annotated

import msgspec
from litestar import get, post
from litestar.params import FromPath, FromQuery
from msgspec import Meta, Struct

from handlers.files import Row
from handlers.usecases.changes.changing import figures_of, plan_change
from handlers.usecases.changes.effects import Effect
from handlers.usecases.publishing.sending import check_rows, try_rows
from handlers.usecases.publishing.spool import Spool
from handlers.usecases.reference import prices, upgrading
from handlers.validating import validated
from handlers.web.api.changes import changing, make
from handlers.web.api.events import Batch
from handlers.web.common.access import ANY_ROLE, STAFF, with_body
from handlers.web.common.call import Call
from handlers.web.common.inputs import MAX_BATCH_EVENTS
from lifecycle.errors import InvalidEventError
from lifecycle.interface.parsing import parse_event
from lifecycle.reference import PriceStatus
from projections.reference.prices import PricesView, list_prices

_PRICES = "/v1/prices/{prices_id:str}"
_split = msgspec.json.Decoder(
    Annotated[list[msgspec.Raw], Meta(min_length=1, max_length=MAX_BATCH_EVENTS)]
).decode


class PricesList(Struct, frozen=True):
    items: list[PricesView]


class UpgradePreview(Struct, frozen=True):
    waits: bool
    upgrade: upgrading.Upgrade
    effect: Effect
    fingerprint: str
    increases: int
    decreases: int


class Rejection(Struct, frozen=True):
    position: int  # from 0
    error: str


class EventsPreview(Struct, frozen=True):
    """What sending events would do. `effect` is that of the events which would not be rejected."""

    rejected: list[Rejection]
    effect: Effect


@get("/v1/prices", opt=ANY_ROLE)
async def list_fuel_prices(
    request: Call, status: FromQuery[PriceStatus | None] = None
) -> PricesList:
    """All the fuel prices that were sent, by bill month, and what became of each."""
    return PricesList([p for p in await list_prices(request.store) if status in (None, p.status)])


@get(_PRICES + "/approve", opt=STAFF)
async def preview_approval(request: Call, prices_id: FromPath[str]) -> Effect:
    """The bills and yen that approving would change."""
    return (await plan_change(request.store, prices.ApprovePrices(prices_id))).effect


@post(_PRICES + "/approve", opt=changing(), status_code=200)
async def approve_prices(request: Call, prices_id: FromPath[str]) -> PricesView:
    """Use prices that wait."""
    return await make(request, prices.ApprovePrices(prices_id))


@get(_PRICES + "/reject", opt=STAFF)
async def preview_rejection(request: Call, prices_id: FromPath[str]) -> Effect:
    """The bills and yen that rejecting would change."""
    return (await plan_change(request.store, prices.RejectPrices(prices_id))).effect


@post(_PRICES + "/reject", opt=changing(), status_code=200)
async def reject_prices(request: Call, prices_id: FromPath[str]) -> PricesView:
    """Reject prices that wait, or take back prices in use: the month returns to those before."""
    return await make(request, prices.RejectPrices(prices_id))


@get("/v1/upgrade", opt=STAFF)
async def preview_upgrade(request: Call) -> UpgradePreview:
    """What adopting the installed rules and shipped tariffs would change."""
    plan = await plan_change(request.store, upgrading.AdoptUpgrade())
    return UpgradePreview(plan.work.waits, plan.work, plan.effect, **figures_of(plan))


@post("/v1/upgrade", opt=changing(), status_code=204)
async def adopt_upgrade(request: Call) -> None:
    """Adopt them."""
    await make(request, upgrading.AdoptUpgrade())


@post("/v1/events/preview", opt=with_body(ANY_ROLE, Batch), status_code=200)
async def preview_events(request: Call) -> EventsPreview:
    """The bills and yen that an array of events would change. Nothing is stored."""
    body, rejected = await request.body(), []
    rows = [_row(str(n), bytes(raw)) for n, raw in enumerate(validated(lambda: _split(body)))]

    def reject(row: Row) -> None:
        rejected.append(Rejection(int(row.place), row.error or ""))

    with Spool() as spool:
        await check_rows(request.store, rows, spool, reject)
        effect = (await try_rows(request.store, spool, reject)).effect
    return EventsPreview(sorted(rejected, key=lambda each: each.position), effect)


def _row(place: str, data: bytes) -> Row:
    try:
        return Row(place, parse_event(data))
    except InvalidEventError as error:
        return Row(place, error=str(error))
