"""Commands for moving in from another system: `go-live` and `settle`."""

from typing import Annotated

from cyclopts import Parameter

from handlers.cli.acting import UNSIGNED, Acting
from handlers.cli.changes import run_change
from handlers.cli.output import exit_for_usage, print_line
from handlers.usecases.changes.change import Plan
from handlers.usecases.changes.change_types import change_from
from handlers.usecases.moving_in.going_live import DeclareLive, Readiness
from handlers.usecases.moving_in.settling import SeamCause, SettleAll


async def go_live(*, acting: Acting = UNSIGNED) -> None:
    """Journal that the history is complete, after listing contracts that lack billed_through."""
    await run_change(DeclareLive(), acting, needs_yes=_looks_wrong)


def _looks_wrong(plan: Plan[Readiness]) -> bool:
    return bool(plan.work.unmarked) or plan.work.cut_over is None


async def settle(
    contract: str | None = None,
    /,
    *,
    cause: Annotated[SeamCause | None, Parameter(name="--all")] = None,
    charged: int | None = None,
    in_full: bool = False,
    acknowledged: bool = False,
    acting: Acting = UNSIGNED,
) -> None:
    """Bill here what the old system missed or got wrong, and give back what it charged for that.

    Args:
        cause: In place of a contract: everything in the queue that has this cause.
        charged: The yen that the old system really charged, if not what we make it.
        in_full: The old system never billed those days or m³: only issue the held bills.
        acknowledged: Settle the alerts that were acknowledged too.
    """
    for_one = charged is not None or in_full or acknowledged
    if (contract is None) == (cause is None) or (cause and for_one):
        exit_for_usage("name one contract, or give --all CAUSE alone")
    fields = {"charged": charged, "in_full": in_full, "acknowledged": acknowledged}
    change = (
        SettleAll(cause)
        if cause
        else change_from({"type": "settle", "contract": contract, **fields})
    )
    sent = await run_change(change, acting, needs_yes=True)
    if sent and contract and not acting.as_json:
        for event in sent:
            print_line(f"To undo it: lifecycle retract {contract} {event}")
