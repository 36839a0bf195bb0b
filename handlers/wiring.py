"""Opens the store that the settings name."""

import asyncio
import gc
import os
import sys
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from handlers import clock
from handlers.issuer import note_configured_issuer
from handlers.settings import Settings
from lifecycle.errors import UnavailableError
from lifecycle.store.redis.embedded import embedded_server
from lifecycle.store.redis.server import Server
from lifecycle.store.redis.server_checks import refuse_unfit
from lifecycle.store.sql.database import Database
from lifecycle.store.store import DatabaseFor, Store
from projections.follower.following import caught_up

_TRIM_SECONDS = 2  # it is housekeeping, and must not hold up an exit


def collect_less_often() -> None:
    """Run the garbage collector seldom: batches make many short-lived objects and few cycles."""
    gc.freeze()  # what was imported stays, so no collection need go through it
    gc.set_threshold(200_000, 20, 20)
    # The database's thread needs the interpreter only between statements: let it have it soon.
    sys.setswitchinterval(0.0002)


@asynccontextmanager
async def open_server(settings: Settings) -> AsyncIterator[Server]:
    with ExitStack() as stack:
        url = settings.redis_url or stack.enter_context(embedded_server(settings.home))
        server = await Server.connect(url, settings.wait_replicas)
        try:
            yield server
        finally:
            await server.close()


@contextmanager
def open_databases(settings: Settings) -> Iterator[DatabaseFor]:
    """Give a function that opens a store's database. It connects only when first asked."""
    with ExitStack() as stack:
        opened: dict[str, Database] = {}

        def database_for(store_id: str) -> Database:
            name = store_id if _has_only_a_cache(settings) else ""
            if name not in opened:
                opened[name] = _database(settings, name, stack)
                opened[name].seconds = settings.database_seconds
                stack.callback(opened[name].close)
            return opened[name]

        yield database_for


def _has_only_a_cache(settings: Settings) -> bool:
    return bool(settings.redis_url and not settings.database_url)


def _database(settings: Settings, store_id: str, stack: ExitStack) -> Database:
    if settings.database_url:
        return Database.at(settings.database_url)
    if not settings.redis_url:
        return Database.in_file(settings.home / "history.sqlite3")
    folder = settings.home / "cache"
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):  # a container's home may be read-only
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="lifecycle-cache-")))
    return Database.in_file(folder / f"{store_id or 'store'}.sqlite3", is_cache=True)


@asynccontextmanager
async def open_both(settings: Settings) -> AsyncIterator[tuple[Server, DatabaseFor]]:
    """Open the server and the databases without a store, to check, back up or restore one."""
    with open_databases(settings) as database_for:
        async with open_server(settings) as server:
            yield server, database_for


@asynccontextmanager
async def open_for_a_command(settings: Settings) -> AsyncIterator[Store]:
    """Open the store. At the end, copy what was applied to the database, as a worker would."""
    async with open_store(settings) as store:
        started = clock.now()
        yield store
        if store.has_applied:  # so it may have issued bills
            await note_configured_issuer(store, settings, started)
        if store.has_applied and not store.database.is_cache:
            with suppress(UnavailableError):
                await caught_up(store)


@asynccontextmanager
async def open_store(settings: Settings) -> AsyncIterator[Store]:
    async with open_both(settings) as (server, database_for):
        await refuse_unfit(server)
        store = await Store.open(server, database_for, settings.partitions, clock.now())
        store.today = lambda: clock.today()
        yield store
        if store.outbox.has_grown:  # there may never be a worker to trim it
            with suppress(UnavailableError, TimeoutError):
                async with asyncio.timeout(_TRIM_SECONDS):
                    await store.outbox.trim(settings.outbox_seconds)
