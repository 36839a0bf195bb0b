"""`reconcile`."""

from dataclasses import replace
from typing import Annotated

from cyclopts import Parameter

from handlers.cli.acting import UNSIGNED, Acting
from handlers.cli.changes import run_change
from handlers.cli.inputs import Column, Encoding, seekable, warn
from handlers.cli.running import Month, connected
from handlers.files import columns_of
from handlers.usecases.reconciling.crm_file import reconcile_from
from lifecycle.wording import Sentence


async def reconcile(
    file: str,
    /,
    *,
    from_month: Annotated[Month, Parameter(help="The file's first bill month, YYYY-MM.")] = None,
    encoding: Encoding = None,
    column: Column = (),
    acting: Acting = UNSIGNED,
) -> None:
    """Send a CRM the messages that bring it level, after a restore or a failover.

    Args:
        file: Each bill that the CRM holds: contract, bill, revision (the highest that it has
            seen) and total (the sum of `difference`). A bill that it lacks is sent again.
    """
    if acting.reason is None:
        acting = replace(acting, reason=str(Sentence("stored.reconcile")))
    async with connected() as store:
        with seekable(file) as (path, name):
            change = await reconcile_from(
                store,
                path,
                name=name,
                warn=warn,
                from_month=from_month,
                encoding=encoding,
                columns=columns_of(column),
            )
        await run_change(store, change, acting, needs_yes=True)
