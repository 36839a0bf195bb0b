"""Every bill that a CRM was told to charge, in the few figures that it holds too."""

from collections.abc import AsyncIterator
from typing import NamedTuple

from lifecycle.store.store import Store
from projections.follower.following import caught_up
from projections.months.totals import IS_CORRECTION

_AT_ONCE = 5000


class Charged(NamedTuple):
    contract: str
    row_key: str
    id: str
    bill_month: str
    revision: int
    total: int


_PAGE = (
    f"SELECT {', '.join(Charged._fields)} FROM bills WHERE (contract, row_key) > (?, ?) "
    "AND status = 'issued' AND NOT historical ORDER BY contract, row_key LIMIT ?"
)


async def charged_bills(store: Store) -> AsyncIterator[Charged]:
    database, after = await caught_up(store), ("", "")
    while page := [Charged(*row) for row in await database.rows(_PAGE, *after, _AT_ONCE)]:
        for bill in page:
            yield bill
        after = page[-1].contract, page[-1].row_key


async def withdrawn_bills(store: Store, from_month: str) -> list[tuple[str, str]]:
    """The contract and id of each bill that was ever withdrawn."""
    sql = (
        f"SELECT DISTINCT contract, bill FROM bill_revisions WHERE {IS_CORRECTION} "
        "AND action = 'withdrawn' AND bill_month >= ?"
    )
    database = await caught_up(store)
    return [(contract, bill) for contract, bill in await database.rows(sql, from_month)]
