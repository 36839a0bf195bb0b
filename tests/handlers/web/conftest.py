import asyncio

import pytest

from handlers.samples import load_samples
from handlers.usecases.tokens import create_token
from handlers.web.app import create_app
from handlers.web.common.call import Runtime
from handlers.web.server import listen, serve_app, url_of
from tests.handlers.web.support import ROLES, Site


@pytest.fixture(scope="session")
def app():
    """The web app. It is slow to build, so all tests share it, each with its own store."""
    return create_app(None)


@pytest.fixture
async def site(app, store, settings):
    """The app on loopback. Without the `worker` fixture, events apply when a request waits."""
    stop = asyncio.Event()
    app.state.runtime = Runtime(store, settings, asyncio.create_task(stop.wait()))
    tokens = {role: await create_token(store, f"{role}-1", role, "test") for role in ROLES}
    with listen("127.0.0.1", 0) as listener:
        server = asyncio.create_task(serve_app(app, listener, stop))
        site = Site(url_of(listener), tokens)
        try:
            yield site
        finally:
            for client in site.clients:
                await client.aclose()
            stop.set()
            await server


@pytest.fixture
async def samples(store, settings):
    await load_samples(store, settings)
