"""A seal: digests of where every journal stood, small enough for an auditor to keep elsewhere."""

import datetime as dt
from collections import defaultdict
from collections.abc import AsyncIterator
from hashlib import sha256
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from lifecycle.errors import LifecycleError, RefusedError
from lifecycle.journal.records import HASH_BYTES, first_broken_link, read_entry
from lifecycle.store.buckets import BUCKETS, bucket_of
from lifecycle.store.heads import Journal
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.audit.verifying import Report

_NAMED = 5  # contracts named for a bucket that differs


class Seal(Struct, frozen=True):
    """Each pair is a count and a SHA-256 digest."""

    format: Literal[1]
    sealed_at: dt.datetime
    cuts: Annotated[list[int], Meta(min_length=1)]  # bucket n is sealed up to cuts[n % len(cuts)]
    logs: dict[str, tuple[int, str]]
    buckets: dict[int, tuple[int, str]]

    @classmethod
    def parse(cls, data: bytes, name: str) -> "Seal":
        try:
            return msgspec.json.decode(data.removeprefix(b"\xef\xbb\xbf"), type=cls)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise LifecycleError(f"{name} is not a seal: {error}") from None


class _Bucket:
    def __init__(self) -> None:
        self.names: list[str] = []
        self._count = 0
        self._digest = sha256()

    def add(self, contract: str, link: bytes) -> None:
        self.names = [*self.names, contract][:_NAMED]
        self._count += 1
        self._digest.update(contract.encode() + b"\0" + link)

    @property
    def sealed(self) -> tuple[int, str]:
        return self._count, self._digest.hexdigest()


async def make_seal(store: Store, sealed_at: dt.datetime, cuts: list[int] | None = None) -> Seal:
    """Seal the contracts' journals up to `cuts`, or as they are now, and the shared journals."""
    cuts = cuts or [(await partition.state()).clock for partition in store.partitions]
    buckets: dict[int, _Bucket] = defaultdict(_Bucket)
    async for contract, link in _links(store, cuts, None):
        if link is None:
            raise RefusedError(Sentence("refused.damaged_journal", contract=contract))
        buckets[bucket_of(contract)].add(contract, link)
    logs = {}
    for log in store.logs:
        await log.refresh()
        logs[log.name] = log_digest(log.records)
    return Seal(1, sealed_at, cuts, logs, {n: buckets[n].sealed for n in sorted(buckets)})


async def check_seal(store: Store, seal: Seal, report: Report, contract: str | None) -> None:
    """Report history that differs from the seal. With a contract, check only its bucket."""
    for log in store.logs:
        count, digest = seal.logs.get(log.name, (0, ""))
        if log_digest((await log.read_records())[:count]) != (count, digest):
            report.add(None, None, Sentence("finding.journal_since_seal", journal=log.name))
    only = bucket_of(contract) if contract else None
    buckets: dict[int, _Bucket] = defaultdict(_Bucket)
    async for name, link in _links(store, seal.cuts, only):
        buckets[bucket_of(name)].add(name, link or b"")
    for number in range(BUCKETS) if only is None else (only,):
        found, sealed = buckets[number], seal.buckets.get(number, _Bucket().sealed)
        if found.sealed != sealed:
            named = found.names[0] if found.sealed[0] == sealed[0] == 1 else None
            problem = Sentence(
                "finding.bucket_since_seal",
                bucket=number,
                sealed=sealed[0],
                found=found.sealed[0],
                contracts=found.names,
            )
            report.add(named, None, problem)


def log_digest(records: list[bytes]) -> tuple[int, str]:
    return len(records), sha256(b"".join(records)).hexdigest()


async def _links(
    store: Store, cuts: list[int], only: int | None
) -> AsyncIterator[tuple[str, bytes | None]]:
    """The hash of each journal's last entry at its cut; None for a damaged journal."""
    for partition in store.partitions:
        async for page in partition.contract_pages():
            contracts = [contract for contract in page if only in (None, bucket_of(contract))]
            for journal in await partition.journals_after(dict.fromkeys(contracts, 0)):
                link = _link_at(journal, cuts[bucket_of(journal.contract) % len(cuts)])
                if link != b"":
                    yield journal.contract, link


def _link_at(journal: Journal, cut: int) -> bytes | None:
    """Return the last hash by `cut`: empty if the journal began later, None if it is damaged."""
    records = journal.records
    if journal.lacking or not records or first_broken_link(journal.contract, records):
        return None
    try:
        return next((r[:HASH_BYTES] for r in reversed(records) if read_entry(r).at <= cut), b"")
    except msgspec.DecodeError:
        return None
