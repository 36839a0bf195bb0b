"""Bringing a CRM level: its file, and then the preview that every change has."""

from litestar import get, post

from handlers.usecases.changes.changing import plan_change
from handlers.usecases.publishing.uploads import file_name
from handlers.usecases.reconciling.crm_file import MAX_CRM_FILE_BYTES, reconcile_from_upload
from handlers.web.common.access import OPERATOR
from handlers.web.common.call import Call
from handlers.web.console.changes import change_page, make_change
from handlers.web.console.forms import plain_figure, taking_a_file, uploaded_file
from handlers.web.console.rendering import Page, link, phrases_for, render
from lifecycle.wording import Sentence

_FORM = "/change/reconcile"  # where the queue's task leads
_SEND = "/reconcile"
_PERCENT_ENCODED = 6  # a change as a form's field can be so many times as long as its file


@get(_FORM, opt=OPERATOR)
async def show_form(request: Call) -> Page:
    return render(request, "reconcile", most_bytes=MAX_CRM_FILE_BYTES)


@post(_FORM, status_code=200, **taking_a_file(MAX_CRM_FILE_BYTES))
async def preview_file(request: Call) -> Page:
    name, data = await uploaded_file(request)
    warnings: list[str] = []
    change = await reconcile_from_upload(
        request.store,
        data,
        name=file_name(name),
        warn=warnings.append,
        from_month=plain_figure(str((await request.form()).get("from_month", ""))) or None,
        language=phrases_for(request).language,
    )
    plan = await plan_change(request.store, change)
    plan.notes += (Sentence("reconcile.warning", text=text) for text in warnings)
    facts = {"file": change.file}
    return change_page(
        request, change, plan, back=link("/queue"), post_to=_SEND, facts=facts, menu="queue"
    )


@post(_SEND, opt=OPERATOR, request_max_body_size=_PERCENT_ENCODED * MAX_CRM_FILE_BYTES)
async def send_messages(request: Call) -> Page:
    """As for any change, but with room for all the bills that differ."""
    page: Page = await make_change.fn(request)
    return page
