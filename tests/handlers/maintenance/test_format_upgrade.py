"""Opening a data directory that the release of format 2 wrote."""

import asyncio
import tarfile
import time

import msgspec
import pytest
import redis

from handlers.settings import Settings
from handlers.wiring import open_store
from lifecycle.errors import RefusedError
from lifecycle.store.redis import keys
from lifecycle.store.redis.embedded import embedded_server
from lifecycle.store.sql.state import read_state
from projections.follower.following import caught_up
from tests.handlers.maintenance.make_sample import sample


class ReleasedState(msgspec.Struct):
    """What that release reads of a partition before it decides anything."""

    clock: int = 0
    layout: int = 0


def released_state(client, meta):
    fields = {name.decode(): value.decode() for name, value in client.hgetall(meta).items()}
    return msgspec.convert(fields, ReleasedState, strict=False)


async def test_no_process_of_that_release_goes_on_beside_this_one(tmp_path):
    with tarfile.open(sample(2, "-home.tar.gz")) as home:
        home.extractall(tmp_path, filter="data")
    settings = Settings(home=tmp_path / "home", code_key="5a" * 32)
    metas = [keys.PartitionKeys(number).meta for number in range(4)]

    with embedded_server(settings.home) as url, redis.Redis.from_url(url, protocol=2) as client:
        clocks = [released_state(client, meta).clock for meta in metas]

        async def report_in():
            while True:
                client.zadd(keys.WORKERS, {"old": time.time_ns() // 1_000_000 + 8000})
                await asyncio.sleep(0.05)

        worker = asyncio.create_task(report_in())
        with pytest.raises(RefusedError, match="previous release are running"):
            async with open_store(settings):
                pass
        worker.cancel()
        assert client.hget(keys.META, "format") == b"2"

        client.delete(keys.WORKERS)  # as if it were frozen for longer than it stays listed
        async with open_store(settings) as store:
            assert client.hmget(keys.META, "format", "upgrading") == [b"3", None]
            for meta, clock in zip(metas, clocks, strict=True):
                assert int(client.hget(meta, "clock")) > clock
                with pytest.raises(msgspec.ValidationError):
                    released_state(client, meta)
            assert (await read_state(await caught_up(store)))["schema"] != "1"
