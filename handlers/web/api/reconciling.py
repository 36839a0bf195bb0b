"""Bringing a CRM level, from a file of the bills that it holds."""

from collections.abc import Callable
from typing import Annotated

from litestar import post
from litestar.params import FromQuery, QueryParameter

from handlers.files import columns_of
from handlers.usecases.changes.changing import Made, Preview, carry_out, plan_change
from handlers.usecases.reconciling.crm_file import MAX_CRM_FILE_BYTES, reconcile_from_upload
from handlers.usecases.reconciling.reconcile import Reconcile
from handlers.web.common.access import OPERATOR_WITH_FILE
from handlers.web.common.call import Call
from handlers.web.common.inputs import Column

FromMonth = Annotated[str | None, QueryParameter(description="The file's first bill month.")]


@post(
    "/v1/reconcile/preview",
    opt=OPERATOR_WITH_FILE,
    status_code=200,
    request_max_body_size=MAX_CRM_FILE_BYTES,
)
async def preview_reconciling(
    request: Call, from_month: FromMonth = None, column: Column = None
) -> Preview:
    """The body is a file of `contract`, `bill`, `revision` and `total`. Nothing is stored."""
    warnings: list[str] = []
    change = await _change_in(request, from_month, column, warnings.append)
    preview = Preview.of(await plan_change(request.store, change))
    preview.notes.extend(warnings)
    return preview


@post(
    "/v1/reconcile",
    opt={**OPERATOR_WITH_FILE, "change": True},
    status_code=200,
    request_max_body_size=MAX_CRM_FILE_BYTES,
)
async def reconcile(
    request: Call,
    reason: FromQuery[str],
    fingerprint: FromQuery[str | None] = None,
    from_month: FromMonth = None,
    column: Column = None,
) -> Made:
    """Send the messages that bring the CRM level. The same file again adds no yen."""
    signature = request.signed(reason)
    change = await _change_in(request, from_month, column, lambda _warning: None)
    done = await carry_out(request.store, change, signature, fingerprint)
    return Made.of(done.plan, done.result)


async def _change_in(
    request: Call, from_month: str | None, column: list[str] | None, warn: Callable[[str], None]
) -> Reconcile:
    return await reconcile_from_upload(
        request.store,
        await request.body(),
        name="file",
        warn=warn,
        from_month=from_month,
        columns=columns_of(column or ()),
    )
