"""Reading the journals and the issued codes that the database keeps."""

from collections import defaultdict
from collections.abc import AsyncIterator, Mapping, Sequence
from operator import itemgetter

from lifecycle.batching import batched
from lifecycle.store.sql.database import Database

_ALL = 2**31
_SPAN = (
    "SELECT entry, contract, record FROM journal WHERE entry > ? AND entry <= ? AND contract IN ?"
)


async def copied_records(
    database: Database, after: Mapping[str, int], through: Mapping[str, int] | None = None
) -> dict[str, list[bytes]]:
    """Each contract's records after one entry and through another, up to any that is missing."""
    spans: dict[tuple[int, int], list[str]] = defaultdict(list)
    for contract, number in after.items():
        spans[number, through[contract] if through else _ALL].append(contract)
    found: dict[str, list[bytes]] = {contract: [] for contract in after}
    for some in batched(spans.items(), 100):
        params = [param for span, contracts in some for param in (*span, contracts)]
        sql = " UNION ALL ".join([_SPAN] * len(some))
        rows = await database.rows(sql, *params, pace="quick")
        for entry, contract, record in sorted(rows, key=itemgetter(0)):
            if entry == after[contract] + len(found[contract]) + 1:
                found[contract].append(record if isinstance(record, bytes) else b"")
    return found


async def count_entries(database: Database) -> int:
    return int((await database.rows("SELECT COUNT(*) FROM journal", pace="long"))[0][0])


async def count_dropped(database: Database) -> int:
    return int((await database.rows("SELECT COUNT(*) FROM dropped_entries"))[0][0])


async def shared_records(database: Database, journal: str) -> list[bytes]:
    sql = "SELECT record FROM shared_journal WHERE journal = ? ORDER BY entry"
    return [record for (record,) in await database.rows(sql, journal)]


IssuedCode = tuple[str, bytes, bytes]  # reference, claim, sealed code


async def issued_codes(database: Database, refs: Sequence[str]) -> list[IssuedCode]:
    sql = "SELECT ref, claim, sealed FROM sealed_codes WHERE ref IN ?"
    return await database.rows(sql, list(refs), pace="quick") if refs else []


async def all_issued_codes(database: Database, page: int) -> AsyncIterator[list[IssuedCode]]:
    sql = "SELECT ref, claim, sealed FROM sealed_codes WHERE ref > ? ORDER BY ref LIMIT ?"
    after = ""
    while codes := await database.rows(sql, after, page):
        yield codes
        after = codes[-1][0]


async def count_issued_codes(database: Database) -> int:
    return int((await database.rows("SELECT COUNT(*) FROM sealed_codes"))[0][0])
