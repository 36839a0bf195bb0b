"""For auditors: every projection with filters and downloads."""

from dataclasses import asdict

from litestar import get
from litestar.params import FromPath
from litestar.response import Stream
from msgspec import Struct

from handlers.files import Format
from handlers.web.common.access import STAFF
from handlers.web.common.call import Call
from handlers.web.common.downloads import export_file, export_filter, filters_of
from handlers.web.console.downloads import wording_for
from handlers.web.console.forms import as_typed
from handlers.web.console.paging import PAGE_ROWS, Order, Paged, paging
from handlers.web.console.rendering import Page, asked, phrases_for, render
from projections.lists.exports import EXPORTS, JOURNAL, MONTHLY_TOTALS, columns_of
from projections.lists.listings import LISTINGS, Filter, statuses_of
from projections.lists.queries import monthly_totals, page, tally

# Where a screen cannot hold every column. A download always has them all.
_COLUMNS = {
    "contracts": ("contract", "status", "plan", "customer", "supply_point"),
    "bills": ("id", "total", "tax_included", "usage", "bill_month", "end", "plan", "status"),
    "held-bills": ("id", "total_if_issued", "usage", "bill_month", "end", "plan", "held_because"),
    "notices": ("kind", "month", "plan", "contract", "start", "end", "adjustment_per_m3"),
}


class _Download(Struct):
    format: Format = "csv"


@get("/records/{name:str}", opt=STAFF)
async def show_records(request: Call, name: FromPath[str]) -> Page:
    store, listing = request.store, LISTINGS.get(name)
    wanted = await export_filter(store, name, asked(as_typed(request.query_params), Filter))
    shown: dict[str, object] = {"rows": None}  # the journal is for download only
    if listing:
        found = await tally(store, name, wanted)
        place = paging(request, asked(request.query_params, Paged).page, found.count)
        rows, _ = await page(store, name, wanted, place.offset, PAGE_ROWS)
        order = Order(request, listing.sorts, wanted.sort or listing.sorts[0])
        shown = {"rows": rows, "sums": found.sums, "order": order, "paging": place}
    elif name == MONTHLY_TOTALS:
        shown = {"rows": (await monthly_totals(store, wanted))[::-1], "sums": True, "order": None}
    return render(
        request,
        "records",
        status=200,
        name=name,
        names=EXPORTS,
        listing=listing,
        filters=filters_of(name),
        wanted=asdict(wanted),
        statuses=statuses_of(name),
        columns=_COLUMNS.get(name) or columns_of(name),
        **shown,
    )


@get("/records/{name:str}/download", opt=STAFF)
async def download_records(request: Call, name: FromPath[str]) -> Stream:
    query, headings = request.query_params, {"id": "event"} if name == JOURNAL else {}
    wording = wording_for(phrases_for(request), **headings)
    wanted, download = asked(query, Filter), asked(query, _Download)
    return await export_file(request.store, name, wanted, download.format, wording)
