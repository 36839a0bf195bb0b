"""A seal: digests of where every journal stood, small enough for an auditor to keep elsewhere."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Collection
from functools import partial
from hashlib import sha256
from typing import Annotated, Literal, NamedTuple

import msgspec
from msgspec import Meta, Struct

from lifecycle.errors import LifecycleError, RefusedError
from lifecycle.journal.records import HASH_BYTES, read_entry
from lifecycle.store.buckets import BUCKETS, bucket_of
from lifecycle.store.chains import read_chains
from lifecycle.store.redis.partition import Partition
from lifecycle.store.scanning import processes_for, scan
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.audit.verifying import WHOLE, Part, Report

_NAMED = 5  # contracts named for a bucket that differs
_PAGE = 250
_CONTRACTS_FOR_A_PROCESS = 25_000


class Seal(Struct, frozen=True, omit_defaults=True):
    """Where every journal stood at one time. Each pair is a count and a SHA-256 digest."""

    format: Literal[1]
    sealed_at: dt.datetime
    cuts: Annotated[list[int], Meta(min_length=1)]  # bucket n is sealed up to cuts[n % len(cuts)]
    logs: dict[str, tuple[int, str]]
    buckets: dict[int, tuple[int, str]]
    left_out: list[str] = []  # contracts of which the database had lost an entry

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
        if self._count < _NAMED:
            self.names.append(contract)
        self._count += 1
        self._digest.update(contract.encode() + b"\0" + link)

    @property
    def sealed(self) -> tuple[int, str]:
        return self._count, self._digest.hexdigest()


class _Links(NamedTuple):
    """The hash of each journal's last entry at its cut, and the journals that have none to give."""

    links: list[tuple[str, bytes]]
    lacking: list[str]
    damaged: list[str]


async def make_seal(store: Store, sealed_at: dt.datetime, cuts: list[int] | None = None) -> Seal:
    """Seal the contracts' journals up to `cuts`, or as they are now, and the shared journals.

    A journal that has lost an entry may never be whole again, so it is left out and named.
    """
    cuts = cuts or [(await partition.state()).clock for partition in store.partitions]
    buckets: dict[int, _Bucket] = defaultdict(_Bucket)
    left_out: list[str] = []

    def take(page: _Links) -> None:
        if page.damaged:
            raise RefusedError(Sentence("refused.damaged_journal", contract=page.damaged[0]))
        left_out.extend(page.lacking)
        for contract, link in page.links:
            buckets[bucket_of(contract)].add(contract, link)

    await _scan_links(store, cuts, take, WHOLE.buckets, "Sealing")
    for partition, contracts in store.by_partition(left_out).items():
        await partition.pass_over(contracts)
    logs = {}
    for log in store.logs:
        await log.refresh()
        logs[log.name] = log_digest(log.records)
    sealed = {number: buckets[number].sealed for number in sorted(buckets)}
    return Seal(1, sealed_at, cuts, logs, sealed, sorted(left_out))


async def check_seal(
    store: Store, seal: Seal, report: Report, contract: str | None, part: Part = WHOLE
) -> None:
    """Report history that differs from the seal. With a contract, check only its bucket."""
    for log in store.logs:
        count, digest = seal.logs.get(log.name, (0, ""))
        if log_digest((await log.read_records())[:count]) != (count, digest):
            report.add(None, None, Sentence("finding.journal_since_seal", journal=log.name))
    numbers = [bucket_of(contract)] if contract else part.buckets
    buckets: dict[int, _Bucket] = defaultdict(_Bucket)
    left_out = set(seal.left_out)

    def take(page: _Links) -> None:
        unreadable = [(name, b"") for name in (*page.lacking, *page.damaged)]
        for name, link in (*page.links, *unreadable):
            if name not in left_out:
                buckets[bucket_of(name)].add(name, link)

    await _scan_links(store, seal.cuts, take, numbers, "Checking the seal")
    for number in numbers:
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


async def _scan_links(
    store: Store,
    cuts: list[int],
    take: Callable[[_Links], None],
    buckets: Collection[int],
    label: str,
) -> None:
    contracts = await store.count_contracts() * len(buckets) // BUCKETS
    await scan(
        store,
        partial(_links, cuts),
        take,
        label=label,
        page_size=_PAGE,
        processes=processes_for(contracts, _CONTRACTS_FOR_A_PROCESS),
        buckets=buckets,
    )


async def _links(cuts: list[int], _: Store, partition: Partition, contracts: list[str]) -> _Links:
    chains = await read_chains(partition, contracts)
    page = _Links([], chains.lacking, chains.broken)
    for contract, records in chains.whole.items():
        cut = cuts[bucket_of(contract) % len(cuts)]
        try:
            for record in reversed(records):
                if read_entry(record).at <= cut:
                    page.links.append((contract, record[:HASH_BYTES]))
                    break
        except msgspec.DecodeError:
            page.damaged.append(contract)
    return page
