"""Each projection as a filtered list."""

from datetime import date
from functools import partial
from typing import Annotated, Any, Generic, TypeVar

from litestar import Router, get
from litestar.di import NamedDependency, Provide
from litestar.handlers import HTTPRouteHandler
from litestar.params import FromPath, FromQuery, QueryParameter
from litestar.response import Stream
from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import replace

from handlers.files import Format
from handlers.web.common.access import ANY_ROLE, STAFF
from handlers.web.common.call import Call
from handlers.web.common.downloads import MEDIA_TYPES, export_file, filters_of
from handlers.web.common.inputs import Cursor, Limit, checked_filter
from lifecycle.interface.views import TotalsView
from projections.lists.exports import MONTHLY_TOTALS
from projections.lists.listings import LISTINGS, Filter
from projections.lists.queries import monthly_totals, page, tally
from projections.paging import Reader, cursor_of, start_of
from projections.queue.summary import DeadLetterView, dead_letter_page
from projections.reference.plans import PlanVersion, plan_versions

T = TypeVar("T")
Wanted = NamedDependency[Filter]


class Page(Struct, Generic[T], frozen=True):
    """One page of a list.

    Go on until `next` is null. `count` and `sums`, when asked for, are of the whole list.
    """

    items: list[T]
    next: str | None
    count: int | UnsetType = UNSET
    sums: dict[str, int] | UnsetType = UNSET


async def read_page(name: str, read: Reader[T], cursor: str | None, limit: int) -> Page[T]:
    """The page of a list that a client's cursor asks for."""
    items, following = await read(start_of(name, cursor), limit)
    return Page(items, cursor_of(name, following))


async def _wanted(
    month: Annotated[str | None, QueryParameter(description="YYYY-MM")] = None,
    plan: FromQuery[str | None] = None,
    status: FromQuery[str | None] = None,
    customer: FromQuery[str | None] = None,
    supply_point: FromQuery[str | None] = None,
    contract: FromQuery[str | None] = None,
    date_from: FromQuery[date | None] = None,
    date_to: FromQuery[date | None] = None,
    amount_from: FromQuery[int | None] = None,
    amount_to: FromQuery[int | None] = None,
    sort: Annotated[
        str | None, QueryParameter(description="A field; with a leading minus, highest first.")
    ] = None,
) -> Filter:
    return Filter(
        month=month,
        plan=plan,
        status=status,
        customer=customer,
        supply_point=supply_point,
        contract=contract,
        date_from=date_from,
        date_to=date_to,
        amount_from=amount_from,
        amount_to=amount_to,
        sort=sort,
    )


def _listing_route(name: str) -> HTTPRouteHandler:
    async def list_views(
        request: Call,
        wanted: Wanted,
        cursor: Cursor = None,
        limit: Limit = 100,
        count: Annotated[bool, QueryParameter(description="Also count and sum the list.")] = False,
    ) -> Page[Any]:
        await checked_filter(request.store, name, wanted)
        found = await read_page(name, partial(page, request.store, name, wanted), cursor, limit)
        if not count:
            return found
        whole = await tally(request.store, name, wanted)
        return replace(found, count=whole.count, sums=whole.sums)

    list_views.__name__ = f"list_{name.replace('-', '_')}"
    list_views.__doc__ = (
        f"A page of {name.replace('-', ' ')}. Sorts: {', '.join(LISTINGS[name].sorts)}."
    )
    list_views.__annotations__["return"] = Page[LISTINGS[name].shape]  # type: ignore[misc]
    # A CRM looks its own customers up; the other lists are the back office's.
    access = ANY_ROLE if name == "contracts" else STAFF
    return get(f"/v1/{name}", opt={**access, "filters": filters_of(name)})(list_views)


@get("/v1/monthly-totals", opt={**STAFF, "filters": filters_of(MONTHLY_TOTALS)})
async def list_monthly_totals(request: Call, wanted: Wanted) -> Page[TotalsView]:
    """Totals by bill month and plan, always on one page."""
    await checked_filter(request.store, MONTHLY_TOTALS, wanted)
    return Page(await monthly_totals(request.store, wanted), None)


@get("/v1/dead-letters", opt=STAFF)
async def list_dead_letters(
    request: Call, cursor: Cursor = None, limit: Limit = 100
) -> Page[DeadLetterView]:
    """The open dead letters."""
    return await read_page("dead-letters", partial(dead_letter_page, request.store), cursor, limit)


@get("/v1/plans", opt=ANY_ROLE)
async def list_plans(request: Call) -> Page[PlanVersion]:
    """Every published tariff version, with its clauses and assumptions."""
    return Page(plan_versions(await request.store.reference.current()), None)


@get("/v1/exports/{name:str}", opt={**STAFF, "media_types": list(MEDIA_TYPES.values())})
async def download_export(
    request: Call, name: FromPath[str], wanted: Wanted, format: FromQuery[Format] = "jsonl"
) -> Stream:
    """A whole list, `monthly-totals` or `journal`, as one file."""
    return await export_file(request.store, name, wanted, format)


def listing_routes() -> Router:
    routes = [list_monthly_totals, list_dead_letters, list_plans, download_export]
    return Router(
        "/",
        route_handlers=[*map(_listing_route, LISTINGS), *routes],
        dependencies={"wanted": Provide(_wanted)},
    )
