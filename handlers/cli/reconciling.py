"""`reconcile`: bringing a CRM level with the store."""

from typing import Annotated

from cyclopts import Parameter

from handlers.cli.acting import UNSIGNED, Acting, act
from handlers.cli.changes import report_change
from handlers.cli.inputs import AS_DETECTED, TableOptions
from handlers.cli.running import Month, connected
from handlers.usecases.reconciling.crm_file import reconcile_from
from lifecycle.wording import Sentence


async def reconcile(
    file: str,
    /,
    *,
    from_month: Annotated[Month, Parameter(help="The file's first bill month, YYYY-MM.")] = None,
    table: TableOptions = AS_DETECTED,
    acting: Acting = UNSIGNED,
) -> None:
    """Send a CRM the messages that bring it level, after a restore or a failover.

    Args:
        file: Each bill that the CRM holds: contract, bill, revision (the highest that it has
            seen) and total (the sum of `difference`). A bill that it lacks is sent again.
    """
    acting = acting.with_default_reason(Sentence("stored.reconcile"))
    async with connected() as store:
        with table.open(file) as (path, options):
            change = await reconcile_from(store, path, from_month, **options)
        plan, result = await act(store, change, acting, needs_yes=True)
    report_change(plan, result, acting)
