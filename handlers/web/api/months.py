"""A bill month from its prices to its close, and what auditors ask of it."""

from functools import partial
from secrets import token_hex
from typing import Annotated

from litestar import get, post
from litestar.params import FromPath, FromQuery, QueryParameter

from handlers import clock
from handlers.usecases import closing
from handlers.web.api.changes import changing, make
from handlers.web.api.listings import Page, read_page
from handlers.web.common.access import STAFF
from handlers.web.common.call import Call
from handlers.web.common.inputs import (
    Cursor,
    Limit,
    instant,
)
from lifecycle.interface.limits import checked_month
from lifecycle.wording import Language
from projections.audit.action_log import LogEntry, LogFilter, log_page
from projections.audit.sample import LARGEST_SAMPLE, Sample, draw_sample
from projections.audit.sealing import Seal
from projections.months.reads import MissingRead, missing_reads
from projections.months.report import AdjustedBill, MonthReport, adjusted_bills, month_report
from projections.months.status import MonthStatus, month_status
from projections.paging import by_offset

_MONTH = "/v1/months/{month:str}"
_Time = Annotated[str | None, QueryParameter(description="A day or a time, in Japan by default.")]


@get(_MONTH, opt=STAFF)
async def get_month(request: Call, month: FromPath[str]) -> MonthStatus:
    """Prices, reads against those expected, what is open, and totals against earlier months."""
    return await month_status(request.store, checked_month(month), clock.today())


@get(_MONTH + "/missing-reads", opt=STAFF)
async def list_missing_reads(
    request: Call, month: FromPath[str], cursor: Cursor = None, limit: Limit = 100
) -> Page[MissingRead]:
    """The contracts that are due to be read by the month's end, and are not."""
    read = by_offset(partial(missing_reads, request.store, checked_month(month)))
    return await read_page("missing-reads", read, cursor, limit)


@post(_MONTH + "/close", opt=changing(), status_code=200)
async def close_month(request: Call, month: FromPath[str]) -> closing.Closing:
    """Fix the month's totals for good, and seal the journal. Closing again changes nothing.

    The change `close_month` previews it, and gives the `fingerprint` of the totals.
    """
    return await make(request, closing.CloseMonth(checked_month(month)))


@get(_MONTH + "/seal", opt=STAFF)
async def get_month_seal(request: Call, month: FromPath[str]) -> Seal:
    """The seal of a closed month, for `lifecycle verify --seal`."""
    return await closing.seal_of(request.store, checked_month(month))


@get(_MONTH + "/report", opt=STAFF)
async def get_month_report(request: Call, month: FromPath[str]) -> MonthReport:
    """Figures by plan: as closed, the adjustments since, and today's; and who came and left."""
    return await month_report(request.store, checked_month(month))


@get(_MONTH + "/adjusted-bills", opt=STAFF)
async def list_adjusted_bills(
    request: Call, month: FromPath[str], cursor: Cursor = None, limit: Limit = 100
) -> Page[AdjustedBill]:
    """Each change to the month's bills since it was closed."""
    read = by_offset(partial(adjusted_bills, request.store, checked_month(month)))
    return await read_page("adjusted-bills", read, cursor, limit)


@get(_MONTH + "/sample", opt=STAFF)
async def sample_bills(
    request: Call,
    month: FromPath[str],
    size: Annotated[int, QueryParameter(ge=1, le=LARGEST_SAMPLE)] = 25,
    seed: FromQuery[str | None] = None,
    lang: FromQuery[Language] = "en",
) -> Sample:
    """Issued bills drawn at random, with their explanations. The same seed draws the same."""
    month = checked_month(month)
    return await draw_sample(request.store, month, size, seed or token_hex(4), lang)


@get("/v1/log", opt=STAFF)
async def read_log(
    request: Call,
    by: FromQuery[str | None] = None,
    kind: FromQuery[str | None] = None,
    contract: FromQuery[str | None] = None,
    since: _Time = None,
    until: _Time = None,
    cursor: Cursor = None,
    limit: Limit = 100,
) -> Page[LogEntry]:
    """What people did, across the store, newest first."""
    first = instant(since, "since", start_of_day=True)
    wanted = LogFilter(by, kind, contract, first, instant(until, "until"))
    return await read_page("log", partial(log_page, request.store, wanted), cursor, limit)
