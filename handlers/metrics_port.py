"""A worker's own port, for its metrics and probes."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socket import AF_INET, AF_INET6
from threading import Thread

import structlog

from handlers.metrics import CONTENT_TYPE, render_metrics
from lifecycle.errors import LifecycleError
from lifecycle.store.redis.server import STRANDED
from lifecycle.store.store import Store

_ANSWER_SECONDS = 4


async def _answer(store: Store, path: str) -> tuple[HTTPStatus, bytes]:
    if path not in ("/healthz", "/readyz", "/metrics"):
        return HTTPStatus.NOT_FOUND, b"use /healthz, /readyz or /metrics\n"
    if path == "/healthz" and await store.server.is_stranded():
        return HTTPStatus.SERVICE_UNAVAILABLE, f"{STRANDED}\n".encode()
    with suppress(LifecycleError, TimeoutError):
        async with asyncio.timeout(_ANSWER_SECONDS):
            if path == "/readyz":
                await store.server.reach()
            return HTTPStatus.OK, await render_metrics(store) if path == "/metrics" else b"ok\n"
    return HTTPStatus.SERVICE_UNAVAILABLE, b"the store is unavailable\n"


@asynccontextmanager
async def listening(store: Store, host: str, port: int) -> AsyncIterator[None]:
    """Serve the probes and metrics. The event loop gives each answer, so a hung one gives none."""
    loop = asyncio.get_running_loop()

    class Handler(BaseHTTPRequestHandler):
        timeout = 2 * _ANSWER_SECONDS

        def do_GET(self) -> None:
            answer = _answer(store, self.path.partition("?")[0])
            status, body = asyncio.run_coroutine_threadsafe(answer, loop).result(self.timeout)
            self.send_response(status)
            self.send_header("Content-Type", CONTENT_TYPE)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Probes come every few seconds, and are not worth a line."""

    class Listener(ThreadingHTTPServer):
        address_family = AF_INET6 if ":" in host else AF_INET

        def handle_error(self, request: object, client_address: object) -> None:
            structlog.get_logger().debug("a probe went unanswered", exc_info=True)

    try:
        listener = Listener((host, port), Handler)
    except OSError as error:
        raise LifecycleError(f"cannot listen on {host}:{port}: {error.strerror}") from None
    with listener:
        Thread(target=listener.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield
        finally:
            await asyncio.to_thread(listener.shutdown)
