"""Runs the app beside the stream handlers, on one event loop."""

import asyncio
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager

import structlog
import uvicorn
from litestar import Litestar

from handlers.jobs.roster import worker_jobs
from handlers.settings import Settings
from handlers.streams.worker import run_worker
from handlers.web.app import create_app
from handlers.web.common.call import Runtime
from handlers.web.edge import Edge
from lifecycle.errors import LifecycleError
from lifecycle.store.store import Store

_GRACE_SECONDS = 15  # for requests in flight; longer than `?wait=true` waits

log = structlog.get_logger()


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # the command owns the signals; uvicorn would raise them again as it stops


def listen(host: str, port: int) -> socket.socket:
    """Bind the port. Do it before anything else starts, so that a busy port costs nothing."""
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
    except (OSError, UnicodeError):
        raise LifecycleError(f"cannot listen on {host}: no such address; check --host") from None
    try:
        listener = socket.create_server(address, family=family)
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        raise LifecycleError(
            f"cannot listen on {host}:{port}: {cause}; try another --port"
        ) from None
    # Inherited by each connection. asyncio sets it only on sockets that name their protocol,
    # and without it every answer on a kept connection waits 40 ms for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


async def serve_app(app: Litestar, listener: socket.socket, stop: asyncio.Event) -> None:
    app.state.stopping = stop  # ends long polls
    config = uvicorn.Config(
        Edge(app),
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    server = _Server(config)
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(server.serve([listener]))
        await stop.wait()
        server.should_exit = True


async def run_service(
    store: Store,
    settings: Settings,
    listener: socket.socket,
    stop: asyncio.Event,
    *,
    renew: bool = False,
) -> bool:
    """Serve until `stop` is set or the handlers die. Says whether they ran without a fault."""
    served = asyncio.Event()  # the handlers outlast the requests that wait for them
    worker = asyncio.create_task(run_worker(store, settings, served, worker_jobs(renew=renew)))
    worker.add_done_callback(lambda _: stop.set())
    try:
        app = create_app(Runtime(store, settings, worker))
        log.info("listening", url=url_of(listener))
        await serve_app(app, listener, stop)
    finally:
        served.set()
        await asyncio.wait([worker])
    if error := worker.exception():
        unexpected = None if isinstance(error, LifecycleError) else error
        log.error("a handler has died; restart this process", error=str(error), exc_info=unexpected)
    return error is None
