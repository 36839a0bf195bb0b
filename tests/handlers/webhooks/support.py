"""Receivers on loopback, and workers that only deliver."""

import asyncio
import json
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from itertools import count

from handlers import clock
from handlers.jobs.webhooks.delivering import deliver_webhooks
from handlers.usecases.changes.signature import Signature
from handlers.usecases.webhook_backlog import webhook_statuses
from handlers.usecases.webhooks import add_webhook

ADMIN = Signature("admin", "a test")

_commits = count(1)


async def until(condition):
    """Wait until `condition`, which may be async, is true. The limit only ends a hang."""
    async with asyncio.timeout(30):
        while True:
            found = condition()
            if found := await found if asyncio.iscoroutine(found) else found:
                return found
            await asyncio.sleep(0.01)


@dataclass
class Request:
    target: str
    headers: dict
    body: bytes

    @property
    def message(self):
        return json.loads(self.body)


class Receiver:
    """An HTTP endpoint. `answer(message)` gives a status, raw bytes, or None for silence."""

    def __init__(self, answer):
        self.answer = answer
        self.requests = []
        self.taken = []
        self.url = self.secret = None

    @property
    def ids(self):
        return [request.message["id"] for request in self.taken]

    async def serve(self, reader, writer):
        with suppress(asyncio.IncompleteReadError, OSError, asyncio.CancelledError):
            while True:
                first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().splitlines()
                headers = {k.lower(): v for k, v in (line.split(": ", 1) for line in lines)}
                body = await reader.readexactly(int(headers["content-length"]))
                self.requests.append(request := Request(first.split()[1], headers, body))
                answer = self.answer(request.message)
                if answer == 200:
                    self.taken.append(request)
                if isinstance(answer, int):
                    answer = b"HTTP/1.1 %d X\r\ncontent-length: 0\r\n\r\n" % answer
                writer.write(answer or b"")
        writer.close()


class Hooks(AsyncExitStack):
    def __init__(self, store, settings):
        super().__init__()
        self.store, self.settings = store, settings

    async def receiver(self, answer=lambda _: 200, tls=None):
        receiver = Receiver(answer)
        server = await asyncio.start_server(receiver.serve, "127.0.0.1", 0, ssl=tls)
        self.callback(server.close)
        receiver.url = f"http{'s' * bool(tls)}://127.0.0.1:{server.sockets[0].getsockname()[1]}/in"
        return receiver

    async def add(self, name="crm", answer=lambda _: 200, tls=None, **options):
        receiver = await self.receiver(answer, tls)
        receiver.secret = await self.register(receiver.url, name=name, **options)
        return receiver

    async def register(self, url, **options):
        return (await add_webhook(self.store, self.settings, url, ADMIN, **options))[1]

    def start(self, settings=None):
        """Start a worker that only delivers, and return what stops it."""
        stop = asyncio.Event()
        task = asyncio.create_task(deliver_webhooks(self.store, settings or self.settings, stop))

        async def finish():
            stop.set()
            await task

        self.push_async_callback(finish)
        return finish

    async def announce(self, *ids):
        """Put messages in the outbox. One with the id A/1 is of contract A."""
        messages = [{"type": "contract_parked", "id": i, "contract": i.split("/")[0]} for i in ids]
        lines = "".join(json.dumps(message) + "\n" for message in messages)
        await self.store.outbox.relay(999, next(_commits), lines.encode())

    async def status(self, name="crm", **expected):
        """Wait until an endpoint's status has these values."""

        async def reached():
            statuses = await webhook_statuses(self.store, clock.now())
            (status,) = (status for status in statuses if status.name == name)
            return all(getattr(status, k) == v for k, v in expected.items()) and status

        return await until(reached)
