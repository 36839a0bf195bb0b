"""What people did, across the store."""

import datetime as dt
from collections.abc import AsyncIterator
from functools import partial

from litestar import get
from litestar.response import Stream
from msgspec import Struct
from msgspec.structs import asdict, replace

from handlers import clock
from handlers.files import Format
from handlers.web.common.access import STAFF
from handlers.web.common.call import Call
from handlers.web.common.downloads import rows_file
from handlers.web.common.inputs import checked_day
from handlers.web.console.downloads import wording_for
from handlers.web.console.paging import PAGE_ROWS, PageNumber, paging
from handlers.web.console.phrases import PagePhrases
from handlers.web.console.rendering import Page, asked, phrases_for, render
from lifecycle.rules.prices import PriceLimits
from projections.audit import action_log
from projections.audit.action_log import LogEntry, LogFilter
from projections.paging import every_item

_AT_ONCE = 1000
# What a person needs of an entry. A download as JSON Lines has the rest, such as a tariff's text.
_DETAILS = (
    *("difference", "increases", "decreases", "approved_by", "asked_by", "over_yen"),
    *(
        "date",
        "bill_month",
        "plan",
        "option",
        "in_force_from",
        "reading",
        "lng",
        "lpg",
        "subsidy_per_m3",
    ),
    *("reason", "waive_fee", "verdict", "reasons", "rows", "rejected", "number"),
    *("estimated", "electricity_never_supplied", "electricity_contract_id", "sent_to"),
    "delayed_by_retailer",
    *PriceLimits.__struct_fields__,
)


class _Wanted(Struct):
    by: str | None = None
    kind: str | None = None
    contract: str | None = None
    date_from: dt.date | None = None
    date_to: dt.date | None = None

    def filter(self) -> LogFilter:
        first, last = checked_day(self.date_from, "date_from"), checked_day(self.date_to, "date_to")
        since = clock.parse_instant(str(first), start_of_day=True) if first else None
        until = clock.parse_instant(str(last)) if last else None
        return LogFilter(self.by, self.kind, self.contract, since, until)


class _Shown(Struct):
    page: PageNumber = 1
    format: Format = "csv"


@get("/log", opt=STAFF)
async def show_log(request: Call) -> Page:
    wanted, store = asked(request.query_params, _Wanted), request.store
    count = await action_log.count_log(store, wanted.filter())
    place = paging(request, asked(request.query_params, _Shown).page, count)
    found = await action_log.read_log(store, wanted.filter(), place.offset, PAGE_ROWS)
    return render(
        request,
        "log",
        wanted=asdict(wanted),
        rows=[_for_reading(phrases_for(request), entry) for entry in found],
        paging=place,
        people=await action_log.log_people(store),
        kinds=await action_log.log_kinds(store),
    )


@get("/log/download", opt=STAFF)
async def download_log(request: Call) -> Stream:
    wanted = asked(request.query_params, _Wanted).filter()
    shown, t = asked(request.query_params, _Shown), phrases_for(request)

    async def rows() -> AsyncIterator[dict[str, object]]:
        read = partial(action_log.log_page, request.store, wanted)
        async for entry in every_item(read, _AT_ONCE):
            row = entry if shown.format == "jsonl" else _for_reading(t, entry)
            yield asdict(row) | {"at": entry.at.isoformat(timespec="seconds")}

    wording = wording_for(t, id="event")
    return await rows_file("log", LogEntry.__struct_fields__, rows(), shown.format, wording)


def _for_reading(t: PagePhrases, entry: LogEntry) -> LogEntry:
    details = {name: entry.details[name] for name in _DETAILS if name in entry.details}
    subject = None if entry.subject in (entry.id, *details.values()) else entry.subject
    reason = entry.reason and t.worded(entry.reason)
    return replace(entry, subject=subject, reason=reason, details=details)


ROUTES = [show_log, download_log]
