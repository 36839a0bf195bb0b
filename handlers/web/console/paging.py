"""Where in a list a page is, and the addresses of its neighbours and its other orders."""

from collections.abc import Collection
from math import ceil
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

from handlers.web.common.call import Call
from handlers.web.console.rendering import varied

PAGE_ROWS = 50

PageNumber = Annotated[int, Meta(ge=1, le=10_000_000)]


class Paged(Struct):
    page: PageNumber = 1


class Paging(NamedTuple):
    """Which rows of a list a page shows, and the addresses of its neighbours."""

    of: int | None
    offset: int
    first: int
    last: int
    previous: str | None
    next: str | None


class Order(NamedTuple):
    """How a table is sorted, and the links that sort it otherwise."""

    request: Call
    columns: Collection[str]
    sort: str  # a column; with a leading minus, from the highest down

    @property
    def column(self) -> str:
        return self.sort.removeprefix("-")

    @property
    def descending(self) -> bool:
        return self.sort.startswith("-")

    def address(self, column: str, descending: bool) -> str:
        return varied(self.request, sort=f"-{column}" if descending else column, page=None)


def paging(request: Call, page: int, count: int, rows: int = PAGE_ROWS) -> Paging:
    """Place a page in a list of `count` rows.

    A page past the end becomes the last one, as after dealing with the rows that were on it.
    """
    pages = max(ceil(count / rows), 1)
    page = min(page, pages)
    offset = (page - 1) * rows
    previous = varied(request, page=page - 1) if page > 1 else None
    following = varied(request, page=page + 1) if page < pages else None
    return Paging(
        of=count,
        offset=offset,
        first=offset + 1,
        last=min(offset + rows, count),
        previous=previous,
        next=following,
    )


def uncounted_paging(request: Call, page: int, found: int) -> Paging:
    """Place a page in a list of unknown length. `found` comes from asking for one row more."""
    place = paging(request, page, (page - 1) * PAGE_ROWS + found)
    return place._replace(of=None) if place.next else place
