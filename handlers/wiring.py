"""Opens the store that the settings name."""

from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager

from handlers import clock
from handlers.settings import Settings
from lifecycle.journal.embedded import embedded_server
from lifecycle.journal.server import Server
from lifecycle.journal.store import Store


@asynccontextmanager
async def open_server(settings: Settings) -> AsyncIterator[Server]:
    with ExitStack() as stack:
        url = settings.redis_url or stack.enter_context(embedded_server(settings.home))
        server = await Server.connect(url, settings.wait_replicas)
        try:
            yield server
        finally:
            await server.close()


@asynccontextmanager
async def open_store(settings: Settings) -> AsyncIterator[Store]:
    async with open_server(settings) as server:
        yield await Store.open(server, settings.partitions, clock.now())
