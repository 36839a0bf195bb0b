"""`alerts`: listing the open alerts, and acknowledging them."""

from collections.abc import Sequence
from typing import Annotated

from cyclopts import App, Parameter

from handlers import clock
from handlers.cli.acting import UNSIGNED, Acting
from handlers.cli.bulk import NO_FILTER, Many, act_on_queue
from handlers.cli.output import print_json, print_table, say
from handlers.cli.running import AsJson, Month, connected
from lifecycle.interface.views import AlertView
from projections.queue.alerts import every_alert
from projections.queue.items import QueueFilter, Target

alerts = App(name="alerts", help="List and acknowledge alerts.")

_SHOWN = 200


@alerts.default
@alerts.command(name="list")
async def list_alerts(
    contract: str | None = None,
    /,
    *,
    code: Annotated[str | None, Parameter(alias="--cause")] = None,
    month: Month = None,
    plan: str | None = None,
    as_json: AsJson = False,
) -> None:
    """List the open alerts. JSON has all of them, one a line.

    Args:
        code: Only this code.
        plan: Only this plan id.
    """
    first: list[AlertView] = []
    count, wanted = 0, QueueFilter("alert", code, month, plan, contract)
    async with connected() as store:
        async for alert in every_alert(store, wanted, clock.today()):
            count += 1
            if as_json:
                print_json(alert)
            elif count <= _SHOWN:
                first.append(alert)
    _show(first, count)
    if not (count or as_json):
        say("No alerts.")


def _show(shown: Sequence[AlertView], count: int) -> None:
    rows = ((alert.contract, alert.code, alert.date, alert.message) for alert in shown)
    title = f"Alerts ({len(shown)} of {count:,})" if count > len(shown) else f"Alerts ({count})"
    print_table(title, ["~Contract", "Code", "Date", "~Why"], rows)


@alerts.command(name=["acknowledge", "ack"])
async def acknowledge(
    contract: str | None = None,
    alert: str | None = None,
    /,
    *,
    many: Many = NO_FILTER,
    acting: Acting = UNSIGNED,
) -> int:
    """Close alerts that need no mending: a contract's, or many by filter or list.

    Args:
        alert: Its key or its code. Without it, all the contract's alerts.
    """
    selection = many.selection("subject", [Target(contract, alert)] if contract else None)
    acting.require_reason()
    async with connected() as store:
        return await act_on_queue(store, "acknowledge", selection, acting, needs_yes=not contract)
