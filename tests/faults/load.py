"""A seeded publisher, and what must be true of the store once it has finished.

FAULTS=N chooses the long form. FAULT_ROUNDS=N runs each seeded test with N seeds, from FAULT_SEED.
A seed fixes the events and the choice of faults, but not the processes' timing. TEST_REDIS_SERVER
names another server binary than the embedded one. The TLS tests need `redis-server` on the path.

Workers under test have shorter leases and waits than real ones, and no test asserts a duration.
"""

import asyncio
import json
import os
import random
from collections import defaultdict
from contextlib import asynccontextmanager, suppress
from itertools import count, islice

import msgspec
import pytest

from handlers import clock
from handlers.streams.admission import submit
from lifecycle.errors import UnavailableError
from lifecycle.journal.decisions import PrimeCode, post
from lifecycle.journal.records import CodeAssigned, Repriced, read_entry
from lifecycle.store.redis import keys
from projections.audit.verifying import verify
from projections.contracts.messages import messages
from projections.follower.health import health
from projections.lists.listings import Filter
from projections.lists.queries import every
from tests.faults.topologies import PATIENCE
from tests.support.events import (
    AP,
    as_bytes,
    as_json,
    event,
    outbox,
    prices,
    read,
    signup,
    simulated,
    timeless,
)

FAULTS = int(os.environ.get("FAULTS") or 0)
ROUNDS = int(os.environ.get("FAULT_ROUNDS") or 1)
FIRST_SEED = int(os.environ.get("FAULT_SEED") or 1)
seeded = pytest.mark.parametrize("seed", range(FIRST_SEED, FIRST_SEED + ROUNDS))

PRICES = [prices(f"2025-{month:02}") for month in range(1, 13)]
MOST_EVENTS = 20_000
_COHORT = 12


def history(rng, contract):
    """In order, so that no bill is ever corrected."""
    events, reading = [signup("2025-01-10", rng.choice([AP, AP, "general"]))], 1000
    last = rng.randrange(4, 10)
    for month in range(2, last):
        reading += rng.randrange(20, 40)
        events.append(read(f"2025-{month:02}-10", reading))
    if rng.random() < 0.4:
        day = f"2025-{last:02}-03"
        events.append(event("move_out", day, reading=reading + 9, reason="cancellation"))
    return [{**fields, "contract": contract} for fields in events]


def workload(seed):
    """Endless: the histories of a few contracts at a time, shuffled into one another."""
    rng = random.Random(seed)
    for first in count(0, _COHORT):
        histories = [history(rng, f"C-{n}") for n in range(first, first + _COHORT)]
        while histories := [events for events in histories if events]:
            yield rng.choice(histories).pop(0)


async def until(condition, what):
    """Poll a coroutine function. The limit only ends a hang."""
    try:
        async with asyncio.timeout(PATIENCE):
            while True:
                with suppress(UnavailableError):
                    if result := await condition():
                        return result
                await asyncio.sleep(0.02)
    except TimeoutError:
        raise AssertionError(f"gave up waiting for {what}") from None


async def happened(flag):
    assert await asyncio.to_thread(flag.wait, PATIENCE)


class Load:
    """Even contracts go through the inbox, odd ones straight to admission as over HTTP."""

    def __init__(self, store, seed):
        self.store = store
        self.accepted = []
        self.refusals = 0
        self._events = islice(workload(seed), MOST_EVENTS)

    async def send(self, size):
        """Sends again until all is accepted, as a publisher must."""
        events = list(islice(self._events, size))
        events = events if self.accepted else PRICES + events
        await self.deliver(events)
        self.accepted += events

    async def deliver(self, events):
        await until(lambda: self._offer(events), "the events to be accepted")

    @asynccontextmanager
    async def running(self):
        async def publish():
            while not stop.is_set():
                await self.send(10)
                await asyncio.sleep(0.04)

        stop = asyncio.Event()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(publish())
            await self.progress()
            yield
            await self.progress()
            stop.set()

    async def progress(self):
        """Wait until the workers have applied some more."""

        async def applied():
            return (await health(self.store, 0)).applied + 1

        async def moved():
            return await applied() >= before + 10

        before = await until(applied, "the store")
        await until(moved, "the workers to apply events")

    async def _offer(self, events):
        inbox = [e for e in events if int(e.get("contract", "C-1")[2:]) % 2 == 0]
        try:
            receipts = await submit(self.store, as_bytes(e for e in events if e not in inbox), "t")
            assert not any(receipt.error for receipt in receipts)
            for data in as_bytes(inbox):
                await self._append(data)
        except UnavailableError:
            self.refusals += 1
            raise
        return True

    async def _append(self, data):
        """XADD and WAIT on one connection, which is what a careful CRM does."""
        server, command = self.store.server, ("XADD", keys.INBOX, "*", "event", data)
        if server.replicas:
            await server._retrying(lambda: server._replicated([command], keys.INBOX))
        else:
            await server.call(*command)


async def drained(store):
    """Wait for the workers, without doing any of their work."""

    async def idle():
        flow = await health(store, 0)
        if flow.inbox or flow.queued or flow.sweeping or flow.waiting:
            return False
        if await store.pool.unsettled():
            return False
        if await store.pool.stock() and await codes_to_issue(store):
            return False
        return all([await _all_relayed(store, partition) for partition in store.partitions])

    async def twice():  # the first look is not at one instant
        return await idle() and await idle()

    await until(twice, "the workers to finish")


async def codes_to_issue(store):
    return [c for p in store.partitions for c in await p.owed_by(clock.today(), 1000)]


async def _all_relayed(store, partition):
    last = await store.last_id(partition.keys.outbox)
    return not last or int(last.split(b"-")[0]) <= await store.outbox.relayed(partition.number)


async def journals(store):
    found = {}
    for partition in store.partitions:
        async for page in partition.contract_pages():
            for journal in await partition.journals(page):
                found[journal.contract] = [*map(read_entry, journal.records)]
    return found


async def views(store):
    return {view.contract: as_json(view) async for view in every(store, "contracts", Filter())}


def without_code_status(by_contract):
    return {
        contract: {**view, "prime_codes": [code["term_start"] for code in view["prime_codes"]]}
        for contract, view in by_contract.items()
    }


async def assert_applied_once(store, events, corrected=()):
    """Views equal `simulate` down to the revisions, and each journal is what was published."""
    found, expected = await views(store), simulated(events)
    for view in found.values():  # `simulate` has no clock
        view["alerts"] = [alert for alert in view["alerts"] if alert["code"] != "read_overdue"]
    for contract in corrected:
        assert timeless(found.pop(contract)) == timeless(expected.pop(contract))
    assert without_code_status(found) == without_code_status(expected)
    published, automatic = defaultdict(list), Repriced | CodeAssigned
    for fields in events:
        if "contract" in fields:
            published[fields["contract"]].append(fields["id"])
    assert published == {
        contract: [entry.fact.id for entry in entries if not isinstance(entry.fact, automatic)]
        for contract, entries in (await journals(store)).items()
    }
    assert (await verify(store)).findings == []


def _comes_from_a_journal(message):
    overdue = message.get("alert", {}).get("code") == "read_overdue"
    return not overdue and message["type"] not in ("event_rejected", "notice_due")


async def assert_sound(store, events, codes, corrected=()):
    """The above; also the outbox is exactly what the journals say, and every code has one place."""
    await assert_applied_once(store, events, corrected)
    reference = await store.reference.current()
    sent, due, issued = defaultdict(list), {}, []
    everything = await outbox(store)
    assert len({message["id"] for message in everything}) == len(everything)
    for message in everything:
        if _comes_from_a_journal(message):
            sent[message["contract"]].append(message)
    for contract, entries in (await journals(store)).items():
        ledger = {}
        for number, entry in enumerate(entries, 1):
            changes = [(post(ledger, decision), decision) for decision in entry.decisions]
            for message in messages(
                contract, number, entry, changes, reference.at(entry.reference)
            ):
                due.setdefault(contract, []).append(json.loads(msgspec.json.encode(message)))
        issued += [row.ref for row in ledger.values() if isinstance(row, PrimeCode) and row.ref]
    assert sent == due
    everywhere = issued + await store.pool.in_stock()
    assert issued
    assert len(everywhere) == len(set(everywhere)) == codes
