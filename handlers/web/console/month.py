"""A bill month from its prices to its close, its report, and a sample of its bills."""

from collections.abc import AsyncIterator, Iterable
from typing import Annotated

from litestar import Response, get, post
from litestar.datastructures import UploadFile
from litestar.response import Stream
from msgspec import Meta, Struct
from msgspec.structs import asdict

from handlers import clock
from handlers.files import Format
from handlers.usecases import closing
from handlers.usecases.changes.changing import plan_change
from handlers.usecases.statements.batches import SHEETS_IN_A_PART, Batch
from handlers.web.common.access import OPERATOR, STAFF
from handlers.web.common.call import Call
from handlers.web.common.downloads import json_file, rows_file
from handlers.web.common.inputs import instant
from handlers.web.common.statements import MOST_ADDRESSEE_BYTES, StatementFormat, statements_file
from handlers.web.console.changes import change_page
from handlers.web.console.downloads import wording_for
from handlers.web.console.forms import as_typed, taking_a_file
from handlers.web.console.paging import PAGE_ROWS, PageNumber, paging, uncounted_paging
from handlers.web.console.rendering import Page, asked, link, phrases_for, redirect, render
from lifecycle.dates import month_of, shift_month
from lifecycle.interface.limits import checked_month
from lifecycle.rules.prices import forgotten_subsidy
from projections.audit.sample import Sample, draw_sample
from projections.follower.following import caught_up
from projections.months.closed import closed_months
from projections.months.estimates import estimates_for
from projections.months.reads import MissingRead, count_reads, missing_reads
from projections.months.report import REPORT_COLUMNS, adjusted_bills, month_report, report_rows
from projections.months.status import billed_months, month_at_hand, month_status
from projections.reference.prices import list_prices


class _Asked(Struct):
    month: str | None = None
    page: PageNumber = 1
    format: Format = "csv"
    size: int = 25
    seed: Annotated[str, Meta(max_length=128)] | None = None


class _Statements(Struct):
    month: str
    format: StatementFormat = "html"
    since: str | None = None
    unaddressed: bool = False


async def _asked(request: Call) -> tuple[str, _Asked]:
    wanted = asked(as_typed(request.query_params), _Asked)
    if wanted.month:
        return checked_month(wanted.month), wanted
    return await month_at_hand(request.store, clock.today()), wanted


@get("/month", opt=STAFF)
async def show_month(request: Call) -> Page:
    month, _ = await _asked(request)
    sent = await list_prices(request.store)
    still_open = await billed_months(request.store) - (await closed_months(request.store)).keys()
    last_month = shift_month(month, -1)
    return render(
        request,
        "month",
        found=await month_status(request.store, month, clock.today()),
        waiting_prices=[p for p in sent if p.bill_month == month and p.status == "waiting"],
        earlier_open=last_month if last_month in still_open else None,
        forgotten_subsidy=forgotten_subsidy(month, request.store.reference.cached),
        sheets_in_a_part=SHEETS_IN_A_PART,
        most_bytes=MOST_ADDRESSEE_BYTES,
        has_begun=month <= month_of(clock.today()),
        here=link("/month", month=month),  # the month in hand moves on, by a close for one
    )


@get("/month/unread", opt=STAFF)
async def show_unread(request: Call) -> Page:
    store, (month, wanted) = request.store, await _asked(request)
    _, missing = await count_reads(await caught_up(store), month)
    place = paging(request, wanted.page, missing)
    rows = await missing_reads(store, month, place.offset, PAGE_ROWS)
    return render(
        request,
        "unread",
        month=month,
        closed=month in await closed_months(store),
        rows=rows,
        estimates=await estimates_for(store, rows),
        paging=place,
    )


@get("/month/unread/download", opt=STAFF)
async def download_unread(request: Call) -> Stream:
    month, wanted = await _asked(request)
    rows = map(asdict, await missing_reads(request.store, month))
    wording = wording_for(phrases_for(request), reading="previous_reading")
    columns = MissingRead.__struct_fields__
    return await rows_file(f"unread_{month}", columns, _each(rows), wanted.format, wording)


@post("/month/statements", status_code=200, **taking_a_file(MOST_ADDRESSEE_BYTES))
async def download_statements(request: Call) -> Stream:
    form = await request.form()
    wanted, file = asked(form, _Statements), form.get("file")
    batch = Batch(
        store=request.store,
        settings=request.runtime.settings,
        month=checked_month(wanted.month),
        since=instant(wanted.since, "since", start_of_day=True),
        language=phrases_for(request).language,
        only_unaddressed=wanted.unaddressed,
    )
    addressees = None
    if isinstance(file, UploadFile) and file.filename:
        addressees = file.filename, await file.read()
    return await statements_file(batch, wanted.format, addressees)


@get("/month/close", opt=OPERATOR)
async def review_close(request: Call) -> Page:
    month, _ = await _asked(request)
    change, report = closing.CloseMonth(month), link("/month/report", month=month)
    plan = await plan_change(request.store, change)
    if plan.idle:
        return redirect(report)
    return change_page(request, change, plan, back=report, template="close", post_to="/month/close")


@get("/month/report", opt=STAFF)
async def show_report(request: Call) -> Page:
    month, wanted = await _asked(request)
    bills = await adjusted_bills(request.store, month, (wanted.page - 1) * PAGE_ROWS, PAGE_ROWS + 1)
    return render(
        request,
        "report",
        report=await month_report(request.store, month),
        bills=bills[:PAGE_ROWS],
        paging=uncounted_paging(request, wanted.page, len(bills)),
    )


@get("/month/report/download", opt=STAFF)
async def download_report(request: Call) -> Stream:
    month, wanted = await _asked(request)
    rows = report_rows(await month_report(request.store, month))
    wording = wording_for(phrases_for(request))
    return await rows_file(f"report_{month}", REPORT_COLUMNS, _each(rows), wanted.format, wording)


async def _each(rows: Iterable[dict[str, object]]) -> AsyncIterator[dict[str, object]]:
    for row in rows:
        yield row


@get("/month/seal.json", opt=STAFF)
async def download_seal(request: Call) -> Response[bytes]:
    month, _ = await _asked(request)
    return json_file(f"seal_{month}", await closing.seal_of(request.store, month))


@get("/month/sample", opt=STAFF)
async def show_sample(request: Call) -> Page:
    month, wanted = await _asked(request)
    sample = await _draw(request, month, wanted) if wanted.seed else None
    closed = month in await closed_months(request.store)
    return render(request, "sample", month=month, closed=closed, wanted=wanted, sample=sample)


@get("/month/sample.json", opt=STAFF)
async def download_sample(request: Call) -> Response[bytes]:
    month, wanted = await _asked(request)
    return json_file(f"sample_{month}", await _draw(request, month, wanted))


async def _draw(request: Call, month: str, wanted: _Asked) -> Sample:
    language = phrases_for(request).language
    return await draw_sample(request.store, month, wanted.size, wanted.seed or "", language)
