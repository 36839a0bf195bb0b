"""Approving and rejecting fuel prices that wait, taking back wrong ones, and setting the limits."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from msgspec import Meta
from msgspec.structs import asdict, replace

from handlers import clock
from handlers.streams.price_admission import SET_LIMITS, price_limits
from handlers.usecases.changes.change import Change, Form, Plan, Table
from handlers.usecases.changes.changing import log_change
from handlers.usecases.changes.preview import preview
from handlers.usecases.changes.signature import Signature, new_id
from lifecycle.dates import shift_month
from lifecycle.errors import InvalidEventError, RefusedError
from lifecycle.interface.events import Name
from lifecycle.journal.records import Action
from lifecycle.reference_items import PricesVerdict
from lifecycle.rules.prices import PriceLimits
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.months.closed import closed_months
from projections.reference.prices import PricesView, get_prices, list_prices

_Verdict = Literal["approved", "rejected", "taken_back"]
_Limit = Annotated[int, Meta(ge=0, le=10**9)] | None

_DONE: dict[_Verdict, str] = {
    "approved": "approve",
    "rejected": "reject",
    "taken_back": "take_back",
}
_COLUMNS = ("bill_month", "lng", "lpg", "subsidy_per_m3", "status")


class _DecidePrices(Change[list[PricesVerdict], PricesView], frozen=True):
    prices_id: Name

    def _verdict(self, prices: PricesView) -> _Verdict | None:
        """What to journal of prices in this state. None if it holds already."""
        raise NotImplementedError

    async def make_plan(self, store: Store) -> Plan[list[PricesVerdict]]:
        prices = await get_prices(store, self.prices_id)
        verdict = self._verdict(prices)
        verdicts = [PricesVerdict(prices.id, prices.bill_month, verdict, None)] if verdict else []
        effect = await preview(store, items=verdicts)
        notes = [Sentence("prices.of_month", month=prices.bill_month, status=prices.status)]
        if effect.bills and prices.bill_month in await closed_months(store):
            notes.append(Sentence("prices.month_closed", month=prices.bill_month))
        return Plan(
            work=verdicts,
            effect=effect,
            notes=notes,
            tables=[Table("prices.title", _COLUMNS, await _with_neighbours(store, prices))],
            details=prices,
            binds=verdicts,
            # Rejecting what was never used changes nothing that a second person must see.
            guards=set() if verdict == "rejected" else {"prices"},
            idle=not verdict,
            done=_DONE[verdict or "approved"],
            subject=prices.bill_month,
        )

    async def commit(
        self, store: Store, plan: Plan[list[PricesVerdict]], signature: Signature
    ) -> PricesView:
        def verdicts() -> list[PricesVerdict]:
            # A CRM's own prices do not wait their turn, and may have settled these meanwhile.
            if store.reference.cached.price_status[self.prices_id] != plan.details.status:
                return []
            return [replace(verdict, note=signature.why) for verdict in plan.work]

        await store.reference.append(verdicts, signature.who, clock.now())
        return await get_prices(store, self.prices_id)


class ApprovePrices(_DecidePrices, frozen=True, tag="approve_prices"):
    """Use fuel prices that wait."""

    def _verdict(self, prices: PricesView) -> _Verdict | None:
        if prices.status not in ("waiting", "standing"):
            status = prices.status.replace("_", " ")
            raise RefusedError(
                Sentence("refused.prices_do_not_wait", prices=prices.id, status=status)
            )
        return "approved" if prices.status == "waiting" else None


class RejectPrices(_DecidePrices, frozen=True, tag="reject_prices"):
    """Reject fuel prices that wait, or take back those in use: the month returns to the earlier."""

    def _verdict(self, prices: PricesView) -> _Verdict | None:
        if prices.status in ("rejected", "taken_back"):
            return None
        return "rejected" if prices.status == "waiting" else "taken_back"


async def _with_neighbours(store: Store, prices: PricesView) -> list[dict[str, Any]]:
    """These prices, and those in use in their month and the months beside it."""
    near = [shift_month(prices.bill_month, months) for months in (-1, 0, 1)]
    return [
        {name: getattr(each, name) for name in _COLUMNS}
        for each in await list_prices(store)
        if each.id == prices.id or (each.status == "standing" and each.bill_month in near)
    ]


class SetPriceLimits(Change[PriceLimits, PriceLimits], frozen=True, tag=SET_LIMITS):
    """The limits beyond which fuel prices wait, from now on. One that is left out stays."""

    lowest: _Limit = None
    highest: _Limit = None
    step_percent: _Limit = None
    highest_subsidy: _Limit = None
    correction_percent: _Limit = None
    corrected_bills: _Limit = None
    tariff_percent: _Limit = None
    tariff_yen: _Limit = None

    @classmethod
    async def form(cls, store: Store, given: Mapping[str, str]) -> Form:
        return Form(defaults=asdict(await price_limits(store)))

    async def make_plan(self, store: Store) -> Plan[PriceLimits]:
        old = await price_limits(store)
        new = replace(old, **{name: v for name, v in asdict(self).items() if v is not None})
        if new.lowest >= new.highest:
            raise InvalidEventError(Sentence("prices.limits_crossed"), "lowest")
        table = Table("enter.set_price_limits", new.__struct_fields__, [asdict(new)])
        return Plan(
            work=new,
            tables=[table],
            binds=new,
            guards={"prices"},
            idle=new == old,
            moves_money=False,
        )

    async def commit(
        self, store: Store, plan: Plan[PriceLimits], signature: Signature
    ) -> PriceLimits:
        if not plan.idle:
            action = Action(new_id(SET_LIMITS), SET_LIMITS, details=asdict(plan.work))
            await log_change(store, plan, signature, action)
        return plan.work
