"""A data directory that the release of format 1 wrote. It is never written again.

It has braces in two ids, an event still queued, a code owed, and a journal that a failover forked.
"""

import asyncio
import json
import tarfile
import time
from dataclasses import replace

import pytest
import redis

from handlers.maintenance.repairing import repair
from handlers.settings import Settings
from handlers.streams.applying import apply_all
from handlers.usecases.changes.signature import Signature
from handlers.usecases.codes import import_codes
from handlers.wiring import open_store
from lifecycle.errors import RefusedError
from lifecycle.store.redis import keys
from lifecycle.store.redis.embedded import embedded_server
from projections.audit.sealing import Seal
from tests.lifecycle.store.portfolio import findings
from tests.support.database import move_all_to_disk
from tests.support.events import only, outbox, publish, read, signup, stored
from tests.support.paths import DATA

SAMPLE = DATA / "stored" / "format-1-home.tar.gz"


@pytest.fixture
def released(tmp_path):
    with tarfile.open(SAMPLE) as sample:
        sample.extractall(tmp_path, filter="data")
    with embedded_server(tmp_path / "home") as url, redis.Redis.from_url(url, protocol=2) as client:
        yield Settings(home=tmp_path / "home", code_key="5a" * 32), url, client


@pytest.mark.parametrize("setup", ["embedded", "outside", "outside with a database"])
async def test_it_opens_in_place_and_no_bill_changes(released, tmp_path, database_url, setup):
    settings, url, client = released
    settings = replace(
        settings,
        redis_url=url if "outside" in setup else None,
        database_url=database_url if "database" in setup else None,
    )
    seal = Seal.parse((tmp_path / "seal.json").read_bytes(), "seal")
    known, sent = json.loads((tmp_path / "views.json").read_text()), client.xlen(keys.OUTBOX)

    async with open_store(settings) as store:
        assert only(known, [await stored(store, view["contract"]) for view in known]) == known
        assert [contract for contract, _ in await findings(store)] == ["FORKED"]
        await apply_all(store)
        assert [m["type"] for m in (await outbox(store))[sent:]] == ["contract_parked"]
        sent += 1
        assert [key for key in client.scan_iter() if key.count(b"}") > 1 or b"}:rows:" in key] == []

        assert await repair(store, "FORKED", Signature("clerk", "forked"))
        if setup != "outside":
            await move_all_to_disk(store)
        again = signup(contract="q{1}"), read("2025-07-10", 1060, contract="a{b}c")
        assert {receipt.status for receipt in await publish(store, *again)} == {"duplicate"}
        await import_codes(store, settings, ["SAMPLE-CODE-1", "SAMPLE-CODE-2"], "clerk")
        await publish(store, read("2025-08-10", 1090, contract="a{b}c"))

        news = [(m["contract"], m["type"], m.get("total")) for m in (await outbox(store))[sent:]]
        assert sorted(news, key=str) == [
            ("AP-2", "prime_code_issued", None),
            ("FORKED", "bill_issued", 5754),
            ("a{b}c", "bill_issued", 5754),
        ]
        assert await findings(store, seal) == []


async def test_it_is_not_opened_beside_a_worker_of_that_release(released):
    settings, _, client = released

    async def report_in():
        while True:
            client.zadd(keys.WORKERS, {"old": time.time_ns() // 1_000_000 + 8000})
            await asyncio.sleep(0.05)

    worker = asyncio.create_task(report_in())
    with pytest.raises(RefusedError, match="previous release are running"):
        async with open_store(settings):
            pass
    assert client.hget(keys.META, "format") == b"1"

    worker.cancel()  # as by kill -9: it stays listed
    async with open_store(settings) as store:
        assert (await stored(store))["status"] == "active"
