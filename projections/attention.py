"""Counts for the operator: what waits for a person, and the code pool."""

from msgspec import Struct

from lifecycle.journal.store import Store
from projections import bills, prime_codes, problems


class Attention(Struct, frozen=True):
    held_bills: int
    problems: int
    dead_letters: int
    flagged_codes: int
    parked: int


class CodeStatus(Struct, frozen=True):
    stock: int
    owed: int
    issued: int  # has left the stock, flagged ones included
    flagged: int


async def attention(store: Store) -> Attention:
    return Attention(
        held_bills=await store.index_size(bills.HELD),
        problems=await store.index_size(problems.BY_CODE),
        dead_letters=await store.dead_letters.count(),
        flagged_codes=await store.index_size(prime_codes.FLAGGED),
        parked=await store.index_size(problems.PARKED),
    )


async def code_status(store: Store) -> CodeStatus:
    return CodeStatus(
        stock=await store.pool.stock(),
        owed=await store.index_size(prime_codes.OWED),
        issued=await store.pool.given_out(),
        flagged=await store.index_size(prime_codes.FLAGGED),
    )
