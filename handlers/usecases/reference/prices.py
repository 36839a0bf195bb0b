"""Approving and rejecting fuel prices that wait, and taking back wrong ones."""

from collections.abc import Callable
from secrets import token_hex

import msgspec

from handlers import clock
from handlers.streams.applying import apply_all
from handlers.streams.price_admission import SET_LIMITS
from handlers.usecases.preview import Effect, preview
from handlers.usecases.queue.corrections import Signature
from lifecycle.errors import InvalidEventError, RefusedError
from lifecycle.journal.records import Action
from lifecycle.reference import PricesVerdict
from lifecycle.rules.prices import PriceLimits
from lifecycle.store.store import Store
from projections.reference.prices import PricesView, get_prices

_Verdicts = Callable[[Store, PricesView, str | None], list[PricesVerdict]]


async def preview_approval(store: Store, prices_id: str) -> Effect:
    return await preview(store, items=_approval(store, await get_prices(store, prices_id), None))


async def preview_rejection(store: Store, prices_id: str) -> Effect:
    return await preview(store, items=_rejection(store, await get_prices(store, prices_id), None))


async def approve_prices(store: Store, prices_id: str, signature: Signature) -> PricesView:
    return await _decide(store, prices_id, _approval, signature)


async def reject_prices(store: Store, prices_id: str, signature: Signature) -> PricesView:
    """Prices in use are taken back: the month returns to those before, or to none."""
    return await _decide(store, prices_id, _rejection, signature)


async def _decide(
    store: Store, prices_id: str, verdicts: _Verdicts, signature: Signature
) -> PricesView:
    prices = await get_prices(store, prices_id)
    await store.reference.append(
        lambda: verdicts(store, prices, signature.why), signature.who, clock.now()
    )
    await apply_all(store)
    return await get_prices(store, prices_id)


def _approval(store: Store, prices: PricesView, note: str | None) -> list[PricesVerdict]:
    status = store.reference.cached.price_status[prices.id]
    if status not in ("waiting", "standing"):
        raise RefusedError(
            f"prices {prices.id} do not wait: they were {status.replace('_', ' ')}; "
            "to use them, send them under a new id"
        )
    return [PricesVerdict(prices.id, prices.bill_month, "approved", note)] * (status == "waiting")


def _rejection(store: Store, prices: PricesView, note: str | None) -> list[PricesVerdict]:
    status = store.reference.cached.price_status[prices.id]
    if status in ("rejected", "taken_back"):
        return []
    if status == "waiting":
        return [PricesVerdict(prices.id, prices.bill_month, "rejected", note)]
    return [PricesVerdict(prices.id, prices.bill_month, "taken_back", note)]


async def set_price_limits(store: Store, limits: PriceLimits, signature: Signature) -> None:
    """For prices sent from now on. Those that wait go on waiting."""
    details = msgspec.structs.asdict(limits)
    for name, value in details.items():
        if not 0 <= value <= 10**9:
            raise InvalidEventError(f"{name}: must be 0 to 1,000,000,000", name)
    if limits.lowest >= limits.highest:
        raise InvalidEventError("lowest: must be below highest", "lowest")
    action = Action(f"{SET_LIMITS}-{token_hex(6)}", SET_LIMITS, None, None, signature.why, details)
    await store.actions.record(action, signature.who, clock.now())
