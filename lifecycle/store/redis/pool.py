"""The pool of sealed gift codes. It deals in references, and never sees a code."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from secrets import token_hex
from typing import NamedTuple

from lifecycle.batching import batched
from lifecycle.errors import DatabaseUnavailableError
from lifecycle.store.redis import keys
from lifecycle.store.redis.primary import Argument
from lifecycle.store.redis.server import Server
from lifecycle.store.redis.transaction import Reading, StaleError, Transaction, flat
from lifecycle.store.sql import history
from lifecycle.store.sql.database import Database
from lifecycle.store.sql.history import IssuedCode
from lifecycle.store.sql.state import lacking, not_own, read_state

_AT_ONCE = 1000
_CLAIM_KEYS = (keys.CODE_STOCK, keys.CODE_CLAIMS, keys.CODE_HOLDERS, keys.UNSETTLED_CLAIMS)


class Claim(NamedTuple):
    """A contract's n-th code. It gets the same code from the pool however often it asks."""

    contract: str
    number: int

    @classmethod
    def of(cls, raw: bytes) -> "Claim":
        contract, _, number = raw.decode().partition("\0")
        return cls(contract, int(number))

    def __str__(self) -> str:
        return f"{self.contract}\0{self.number}"


class CodePool:
    """The codes in stock, and who holds the others.

    An issued code leaves for the database with its journal entry, still sealed.
    """

    def __init__(self, server: Server, database: Database) -> None:
        self._server = server
        self._database = database

    async def key_check(self) -> str | None:
        """What identifies the key that sealed the pool; None before the first import."""
        check: bytes | None = await self._server.call("HGET", keys.META, "code_key_check")
        return check.decode() if check else None

    async def add(self, key_check: str, sealed: Mapping[str, bytes]) -> int | None:
        """Stock the codes that are new, and count them. None if the pool has another key."""
        script_keys, added = (keys.META, keys.CODES, keys.CODE_STOCK), -2
        while added == -2:
            count = await self._count_archived()
            codes = await history.issued_codes(self._database, list(sealed)) if count else []
            issued = {ref for ref, _, _ in codes}
            if len(issued) < len(sealed):
                await self._refuse_if_any_are_lost(count)
            new = {ref: code for ref, code in sealed.items() if ref not in issued}
            args: list[Argument] = [key_check, count, *flat(new.items())]
            added = int(await self._server.script("import_codes", script_keys, args, durable=True))
        return None if added < 0 else added

    async def abandon(self, key_check: str) -> None:
        """Empty the stock and forget its key. Who holds which code is kept."""
        transaction = Transaction()
        transaction.require_field(keys.META, "code_key_check", key_check)
        transaction.add("DEL", keys.CODE_STOCK)
        transaction.add("HDEL", keys.META, "code_key_check")
        with suppress(StaleError):  # already done
            await transaction.commit(self._server)

    async def stock(self) -> int:
        return int(await self._server.call("LLEN", keys.CODE_STOCK))

    async def given_out(self) -> int:
        reading = Reading()
        reading.add("HLEN", keys.CODE_HOLDERS)
        reading.add("HGET", keys.META, "archived_codes")
        here, archived = await reading.run(self._server)
        return int(here) + int(archived or 0)

    async def in_stock(self) -> list[str]:
        return [ref.decode() for ref in await self._server.call("LRANGE", keys.CODE_STOCK, 0, -1)]

    async def sealed(self, ref: str) -> bytes | None:
        for _, _, sealed in await self.issued([ref]):
            return sealed
        await self._refuse_if_any_are_lost(await self._count_archived())
        return None

    async def holders(self, refs: Sequence[str]) -> list[Claim | None]:
        claims = {ref: Claim.of(claim) for ref, claim, _ in await self.issued(refs)}
        return [claims.get(ref) for ref in refs]

    async def issued(self, refs: Sequence[str]) -> list[IssuedCode]:
        """Return those of the codes that someone holds. Redis goes first: codes only leave it."""
        here = await self.issued_here(refs)
        missing = set(refs) - {ref for ref, _, _ in here}
        if missing and await self._count_archived():
            return here + await history.issued_codes(self._database, sorted(missing))
        return here

    async def issued_here(self, refs: Sequence[str]) -> list[IssuedCode]:
        found: list[IssuedCode] = []
        for some in batched(refs, _AT_ONCE):
            reading = Reading()
            reading.add("HMGET", keys.CODE_HOLDERS, *some)
            reading.add("HMGET", keys.CODES, *some)
            codes = zip(some, *await reading.run(self._server), strict=True)
            found += [(ref, claim, sealed or b"") for ref, claim, sealed in codes if claim]
        return found

    async def archive(self, store_id: str, database_id: str, refs: Sequence[str]) -> bool:
        """Forget issued codes that the database has. False when it is not the store's own."""
        script_keys = (keys.META, keys.CODES, *_CLAIM_KEYS[1:])
        args = (store_id, database_id, *refs)
        return bool(await self._server.script("archive_codes", script_keys, args, durable=True))

    async def _count_archived(self) -> int:
        """Count the codes that have left Redis. Raises if they went to another database."""
        stored, own = await self._server.call("HMGET", keys.META, "archived_codes", "database")
        count = int(stored or 0)
        if count and (await read_state(self._database)).get("id", "").encode() != own:
            raise not_own(self._database)
        return count

    async def _refuse_if_any_are_lost(self, archived: int) -> None:
        if archived and await history.count_issued_codes(self._database) < archived:
            raise lacking(self._database, "codes that were issued")

    async def claim(self, claims: Sequence[Claim]) -> tuple[str, dict[Claim, str]]:
        """Take a code for each claim while stock lasts. Returns a stamp, and their references."""
        args = (token_hex(8), *map(str, claims))
        stamp, *refs = await self._server.script("claim_codes", _CLAIM_KEYS, args, durable=True)
        given = {claim: ref.decode() for claim, ref in zip(claims, refs, strict=True) if ref}
        with suppress(DatabaseUnavailableError):  # billing does not wait for it
            known = await history.issued_codes(self._database, list(given.values()))
            if taken := [code for code in known if given.get(Claim.of(code[1])) != code[0]]:
                await self.pin(taken)
                gone = {ref for ref, _, _ in taken}
                given = {claim: ref for claim, ref in given.items() if ref not in gone}
        return stamp.decode(), given

    async def pin(self, codes: Sequence[IssuedCode]) -> None:
        """Keep out of stock codes that the database knows as issued, and a failover put back."""
        args: list[Argument] = []
        for ref, claim, _ in codes:
            args += (ref, claim)
        if args:
            await self._server.script("pin_codes", (*_CLAIM_KEYS, keys.CODES), args, durable=True)

    async def unsettled(self) -> dict[Claim, str]:
        """Claims not yet known to be in a journal, with their stamps."""
        found = await self._server.call("HGETALL", keys.UNSETTLED_CLAIMS)
        return {Claim.of(claim): stamp.decode() for claim, stamp in found.items()}

    async def claimed(self, claims: Sequence[Claim]) -> dict[Claim, str]:
        found = await self._server.many([("HGET", keys.CODE_CLAIMS, str(c)) for c in claims])
        return {claim: ref.decode() for claim, ref in zip(claims, found, strict=True) if ref}

    async def settle(self, stamps: Mapping[Claim, str], unused: set[Claim]) -> None:
        """Close claims: their codes stay issued, but those of `unused` go back into stock."""
        args: list[Argument] = []
        for claim, stamp in stamps.items():
            args += (str(claim), stamp, "unused" if claim in unused else "issued")
        if args:
            await self._server.script("settle_claims", _CLAIM_KEYS, args, durable=True)
