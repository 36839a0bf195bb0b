"""Fuel prices as they were sent, and what became of each."""

from collections.abc import Container, Iterable
from datetime import datetime
from decimal import Decimal

from lifecycle.dates import in_japan
from lifecycle.errors import NotFoundError
from lifecycle.interface.events import FuelPrices
from lifecycle.interface.views import View
from lifecycle.reference import PriceStatus, Reference
from lifecycle.reference_items import (
    PriceDoubt,
    PriceDoubtCode,
    PricesVerdict,
    ReferenceItem,
    WaitingPrices,
)
from lifecycle.rules.prices import omitted_subsidy
from lifecycle.store.redis.logs import Logged
from lifecycle.store.store import Store
from lifecycle.wording import Sentence


class PricesView(View, frozen=True):
    """Fuel prices as they were sent. `replaced_by` names those that stand instead of them."""

    id: str
    bill_month: str
    lng: int
    lpg: int
    subsidy_per_m3: Decimal | None
    status: PriceStatus
    waits_for: list[PriceDoubtCode]
    replaced_by: str | None
    sent_by: str
    sent_at: datetime
    doubts: tuple[PriceDoubt, ...] = ()  # why they wait, or once did
    decided_by: str | None = None
    decided_at: datetime | None = None
    reason: str | None = None
    warning: str | None = None  # that they seem to omit the subsidy


async def list_prices(store: Store) -> list[PricesView]:
    """List all the prices ever sent, by bill month and then in the order sent."""
    reference = await store.reference.current()
    return prices_views(store.reference.entries, reference)


async def get_prices(store: Store, prices_id: str) -> PricesView:
    for view in await list_prices(store):
        if view.id == prices_id:
            return view
    raise NotFoundError(Sentence("refused.no_prices", prices=prices_id))


def prices_views(log: Iterable[Logged[ReferenceItem]], reference: Reference) -> list[PricesView]:
    log = list(log)
    verdicts = {e.item.prices: (e, e.item) for e in log if isinstance(e.item, PricesVerdict)}
    views = []
    for logged in log:
        if not isinstance(item := logged.item, FuelPrices | WaitingPrices):
            continue
        sent, status = reference.sent_prices[item.id], reference.price_status[item.id]
        used = reference.prices.get(sent.bill_month)
        doubts = item.doubts if isinstance(item, WaitingPrices) else ()
        subsidy = sent.subsidy_per_m3
        if subsidy is None and used and status in ("standing", "waiting"):
            subsidy = used.subsidy_per_m3  # prices that give none keep the month's
        decided, verdict = verdicts.get(sent.id, (None, None))
        warning = subsidy_warning(sent.id, reference)
        view = PricesView(
            id=sent.id,
            bill_month=sent.bill_month,
            lng=sent.lng,
            lpg=sent.lpg,
            subsidy_per_m3=subsidy,
            status=status,
            waits_for=list(dict.fromkeys(doubt.code for doubt in doubts if status == "waiting")),
            replaced_by=used.id if used and status != "standing" else None,
            sent_by=logged.actor,
            sent_at=in_japan(logged.at),
            doubts=doubts,
            decided_by=decided.actor if decided else None,
            decided_at=in_japan(decided.at) if decided else None,
            reason=verdict.note if verdict else None,
            warning=str(warning) if warning else None,
        )
        views.append(view)
    return sorted(views, key=lambda view: view.bill_month)


def subsidy_warning(prices_id: str, reference: Reference) -> Sentence | None:
    """Say so if prices that stand, or wait, seem to omit the subsidy."""
    if reference.price_status[prices_id] in ("standing", "waiting"):
        return omitted_subsidy(reference.sent_prices[prices_id], reference)
    return None


def unused(views: Iterable[PricesView], ids: Container[str]) -> list[PricesView]:
    """Those of the prices with these ids that no bill uses."""
    return [view for view in views if view.id in ids and view.status != "standing"]


def why_unused(view: PricesView) -> str | None:
    """What to tell whoever sends these prices; None if they stand."""
    about = f"prices {view.id} for {view.bill_month}"
    if view.status == "standing":
        return None
    if view.status == "waiting":
        return f"{about} wait for approval: {'; '.join(d.message for d in view.doubts)}"
    if view.status == "replaced":
        return (
            f"{about} have no effect: they were sent before, and {view.replaced_by} has replaced "
            "them; take that back, or send these under a new id"
        )
    done = "rejected them" if view.status == "rejected" else "took them back"
    return (
        f"{about} have no effect: {view.decided_by} {done} ({view.reason}); "
        "to use them after all, send them under a new id"
    )
