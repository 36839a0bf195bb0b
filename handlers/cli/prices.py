"""`prices`: listing, approving and rejecting fuel prices, and setting their limits."""

from collections.abc import Sequence
from functools import partial

import msgspec
from cyclopts import App

from handlers.cli.acting import UNSIGNED, Acting, act
from handlers.cli.effects import show_forecast
from handlers.cli.output import answer, answer_each, print_json, print_line, print_table, say
from handlers.cli.running import AsJson, Month, connected
from handlers.streams.price_admission import price_limits
from handlers.usecases.changes.changing import figures_of, plan_change
from handlers.usecases.reference.prices import ApprovePrices, RejectPrices, SetPriceLimits
from handlers.validating import validated
from lifecycle.errors import UnavailableError
from lifecycle.store.store import Store
from projections.reference.prices import PricesView, list_prices

prices = App(name="prices", help="List fuel prices, and approve or reject those that wait.")


@prices.default
@prices.command(name="list")
async def list_all(*, month: Month = None, as_json: AsJson = False) -> None:
    """List the fuel prices by month, and what those that wait would change."""
    async with connected() as store:
        views = [view for view in await list_prices(store) if month in (None, view.bill_month)]
        answer_each(views, _show_prices, if_none="No fuel prices yet.", as_json=as_json)
        if not as_json:
            for view in views:
                await _show_doubts(store, view)


async def _show_doubts(store: Store, view: PricesView) -> None:
    """Print any warning about some prices and, if they wait, why and what they would change."""
    if view.warning:
        say(f"{view.id}: {view.warning}", "yellow")
    if view.status == "waiting":
        say()
        say(f"{view.id} waits: {'; '.join(doubt.message for doubt in view.doubts)}", "bold")
        try:
            show_forecast((await plan_change(store, ApprovePrices(view.id))).effect, bills=False)
        except UnavailableError as error:
            say(f"What it would change is not known: {error}")


def _show_prices(views: Sequence[PricesView]) -> None:
    print_table(
        "Fuel prices",
        ["Month", "~Id", ">LNG", ">LPG", ">Subsidy", "Status", "~Sent by"],
        ((v.bill_month, v.id, v.lng, v.lpg, v.subsidy_per_m3, v.status, v.sent_by) for v in views),
    )


@prices.command
async def approve(prices_id: str, /, *, acting: Acting = UNSIGNED) -> None:
    """Use prices that wait, after showing the bills and yen that they change."""
    await _decide(ApprovePrices(prices_id), acting)


@prices.command
async def reject(prices_id: str, /, *, acting: Acting = UNSIGNED) -> None:
    """Reject prices that wait, or take back prices in use: the month returns to those before."""
    await _decide(RejectPrices(prices_id), acting)


async def _decide(change: ApprovePrices | RejectPrices, acting: Acting) -> None:
    acting.require_reason()
    async with connected() as store:
        plan, view = await act(store, change, acting)
    if acting.as_json:
        print_json({"prices": view or plan.details, "effect": plan.effect, **figures_of(plan)})
    elif view:
        status = "approved" if view.status == "standing" else view.status.replace("_", " ")
        print_line(f"{status.capitalize()}.")


@prices.command
async def limits(
    *,
    lowest: int | None = None,
    highest: int | None = None,
    step_percent: int | None = None,
    highest_subsidy: int | None = None,
    correction_percent: int | None = None,
    corrected_bills: int | None = None,
    tariff_percent: int | None = None,
    tariff_yen: int | None = None,
    acting: Acting = UNSIGNED,
) -> None:
    """Show the limits beyond which prices wait, or change some.

    Args:
        lowest: The least LNG or LPG, in yen a tonne.
        highest: The most.
        step_percent: How far either may be from the prices of that month or the one beside it.
        highest_subsidy: In yen a m³.
        correction_percent: A correction that moves either by more waits...
        corrected_bills: ...if the month has more issued bills than this.
        tariff_percent: A tariff version is doubtful if it moves a bill by more than this...
        tariff_yen: ...and by more than this.
    """
    given = [lowest, highest, step_percent, highest_subsidy, correction_percent, corrected_bills]
    given += [tariff_percent, tariff_yen]
    async with connected() as store:
        found = await price_limits(store)
        if any(value is not None for value in given):
            fields = dict(zip(found.__struct_fields__, given, strict=True))
            change = validated(lambda: msgspec.convert(fields, SetPriceLimits))
            plan, _ = await act(store, change, acting, show=lambda plan: None)
            found = plan.work
            if acting.dry_run and acting.as_json:
                print_json(msgspec.structs.asdict(found) | figures_of(plan))
                return
    rows = msgspec.structs.asdict(found).items()
    show = partial(print_table, "Prices wait beyond", ["Limit", ">Value"], rows)
    answer(found, show, as_json=acting.as_json)
