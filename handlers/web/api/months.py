"""A bill month from its prices to its close, and what auditors ask of it."""

import re
from secrets import token_hex
from typing import Annotated, TypeVar

from litestar import get, post
from litestar.params import FromPath, FromQuery, QueryParameter

from handlers import clock
from handlers.usecases import closing
from handlers.web.api.changes import changing, make
from handlers.web.api.listings import Page
from handlers.web.common.access import STAFF
from handlers.web.common.call import Call
from handlers.web.common.inputs import (
    Cursor,
    Limit,
    cursor_of,
    instant,
    member_of,
    refusal,
)
from lifecycle.explain.lines import Language
from projections.audit.action_log import LogEntry, LogFilter, log_page
from projections.audit.sample import LARGEST_SAMPLE, Sample, draw_sample
from projections.audit.sealing import Seal
from projections.months.reads import MissingRead, missing_reads
from projections.months.report import AdjustedBill, MonthReport, adjusted_bills, month_report
from projections.months.status import MonthStatus, month_status

T = TypeVar("T")

_MONTH = "/v1/months/{month:str}"
_Time = Annotated[str | None, QueryParameter(description="A day or a time, in Japan by default.")]


def checked_month(month: str) -> str:
    if not re.fullmatch("(199|20[0-9])[0-9]-(0[1-9]|1[0-2])", month):
        raise refusal("month", "write YYYY-MM")
    return month


def _offset(cursor: str | None) -> int:
    if cursor is not None and not re.fullmatch("[0-9]{1,9}", cursor):
        raise refusal("cursor", "it is not a `next` of this list and sort")
    return int(cursor or 0)


def _page(rows: list[T], offset: int, limit: int) -> Page[T]:
    return Page(rows[:limit], str(offset + limit) if len(rows) > limit else None)


@get(_MONTH, opt=STAFF)
async def get_month(request: Call, month: FromPath[str]) -> MonthStatus:
    """Prices, reads against those expected, what is open, and totals against earlier months."""
    return await month_status(request.store, checked_month(month), clock.today())


@get(_MONTH + "/missing-reads", opt=STAFF)
async def list_missing_reads(
    request: Call, month: FromPath[str], cursor: Cursor = None, limit: Limit = 100
) -> Page[MissingRead]:
    """The contracts that are due to be read by the month's end, and are not."""
    month, offset = checked_month(month), _offset(cursor)
    return _page(await missing_reads(request.store, month, offset, limit + 1), offset, limit)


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
    month, offset = checked_month(month), _offset(cursor)
    return _page(await adjusted_bills(request.store, month, offset, limit + 1), offset, limit)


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
    entries, last = await log_page(request.store, wanted, member_of("log", cursor), limit)
    return Page(entries, cursor_of("log", last))


ROUTES = [
    get_month,
    list_missing_reads,
    close_month,
    get_month_seal,
    get_month_report,
    list_adjusted_bills,
    sample_bills,
    read_log,
]
