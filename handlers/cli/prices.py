"""`prices`."""

from collections.abc import Sequence

import msgspec
from cyclopts import App

from handlers.cli.bulk import UNSIGNED, Acting
from handlers.cli.effects import agreed, has_terminal, show_forecast
from handlers.cli.output import print_json, print_line, print_table, say
from handlers.cli.running import AsJson, By, Month, Reason, connected, signed
from handlers.streams.applying import apply_all
from handlers.streams.price_admission import price_limits
from handlers.usecases.reference import prices as deciding
from lifecycle.errors import RefusedError, UnavailableError
from projections.months.closed import closed_months
from projections.reference.prices import PricesView, get_prices, list_prices

prices = App(name="prices", help="List fuel prices, and approve or reject those that wait.")


@prices.default
@prices.command(name="list")
async def list_all(*, month: Month = None, as_json: AsJson = False) -> None:
    """List the fuel prices by month, and what those that wait would change."""
    async with connected() as store:
        views = [view for view in await list_prices(store) if month in (None, view.bill_month)]
        if as_json:
            for view in views:
                print_json(view)
            return
        _show_prices(views)
        for view in views:
            if view.status == "waiting":
                say()
                say(f"{view.id} waits: {'; '.join(doubt.message for doubt in view.doubts)}", "bold")
                try:
                    show_forecast(await deciding.preview_approval(store, view.id), bills=False)
                except UnavailableError as error:
                    say(f"What it would change is not known: {error}")
    if not views:
        say("No fuel prices yet.")


def _show_prices(views: Sequence[PricesView]) -> None:
    print_table(
        "Fuel prices",
        ["Month", "~Id", ">LNG", ">LPG", ">Subsidy", "Status", "~Sent by"],
        ((v.bill_month, v.id, v.lng, v.lpg, v.subsidy_per_m3, v.status, v.sent_by) for v in views),
    )


@prices.command
async def approve(prices_id: str, /, *, acting: Acting = UNSIGNED) -> int:
    """Use prices that wait, after showing the bills and yen that they change."""
    return await _decide(prices_id, acting, approving=True)


@prices.command
async def reject(prices_id: str, /, *, acting: Acting = UNSIGNED) -> int:
    """Reject prices that wait, or take back prices in use: the month returns to those before."""
    return await _decide(prices_id, acting, approving=False)


async def _decide(name: str, acting: Acting, *, approving: bool) -> int:
    if acting.lacks_reason():
        return 2
    dry_run, yes, as_json = acting.dry_run, acting.yes, acting.as_json
    foresee = deciding.preview_approval if approving else deciding.preview_rejection
    decide = deciding.approve_prices if approving else deciding.reject_prices
    async with connected() as store:
        view = await get_prices(store, name)
        if not dry_run:
            await apply_all(store)  # so that the figures include what is still in the streams
        effect = await foresee(store, name)
        if not as_json:
            figures = f"LNG {view.lng:,}, LPG {view.lpg:,}, subsidy {view.subsidy_per_m3 or 0}"
            print_line(f"{view.id} for {view.bill_month} ({view.status}): {figures}")
            show_forecast(effect)
            if effect.bills and view.bill_month in await closed_months(store):
                print_line(f"{view.bill_month} is closed, so these would be adjustments.")
        if not dry_run:
            if effect.bills and not (yes or as_json) and has_terminal() and not agreed("Go on?"):
                raise RefusedError("nothing was changed")
            view = await decide(store, name, acting.signature)
    if as_json:
        print_json({"prices": view, "effect": effect})
    elif not dry_run:
        print_line("Approved." if approving else f"{view.status.replace('_', ' ').capitalize()}.")
    return 0


@prices.command
async def limits(
    *,
    lowest: int | None = None,
    highest: int | None = None,
    step_percent: int | None = None,
    highest_subsidy: int | None = None,
    correction_percent: int | None = None,
    corrected_bills: int | None = None,
    reason: Reason = "",
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Show the limits beyond which prices wait, or change some.

    Args:
        lowest: The least LNG or LPG, in yen a tonne.
        highest: The most.
        step_percent: How far either may be from the prices of that month or the one beside it.
        highest_subsidy: In yen a m³.
        correction_percent: A correction that moves either by more waits...
        corrected_bills: ...if the month has more issued bills than this.
    """
    given = lowest, highest, step_percent, highest_subsidy, correction_percent, corrected_bills
    async with connected() as store:
        found = await price_limits(store)
        named = zip(found.__struct_fields__, given, strict=True)
        if changes := {name: value for name, value in named if value is not None}:
            found = msgspec.structs.replace(found, **changes)
            await deciding.set_price_limits(store, found, signed(by, reason))
    if as_json:
        print_json(found)
    else:
        print_table(
            "Prices wait beyond", ["Limit", ">Value"], msgspec.structs.asdict(found).items()
        )
