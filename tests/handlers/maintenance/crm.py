"""A CRM that does just what docs/events.md tells it to, and a store that can lose its history."""

import io
from collections import Counter
from contextlib import AsyncExitStack
from dataclasses import replace

from handlers import clock
from handlers.maintenance.restoring import Choices, restore
from handlers.usecases.reconciling.crm_file import reconcile_from_upload
from handlers.wiring import open_both, open_store
from lifecycle.store.backup import file_format
from lifecycle.store.backup.writing import back_up
from projections.lists.listings import Filter
from projections.lists.queries import every
from tests.support.changes import make
from tests.support.events import outbox, publish

MONEY = ("bill_issued", "bill_corrected", "bill_withdrawn")


class Crm:
    def __init__(self):
        self.seen = {}
        self.owed = Counter()
        self.revisions = {}
        self.mistaken = []  # skipped as seen, though they said something else

    def take(self, message):
        if message["id"] in self.seen:
            if _meaning(message) != _meaning(self.seen[message["id"]]):
                self.mistaken.append(message)
            return
        self.seen[message["id"]] = message
        if message["type"] in MONEY:
            key = message["contract"], message["bill"]["id"]
            self.owed[key] += message["difference"]
            self.revisions[key] = max(self.revisions.get(key, 0), message["revision"])

    @property
    def totals(self):
        return {bill: yen for (_, bill), yen in self.owed.items() if yen}

    def export(self):
        rows = (f"{c},{b},{n},{self.owed[c, b]}\n" for (c, b), n in self.revisions.items())
        return ("contract,bill,revision,total\n" + "".join(rows)).encode()


def _meaning(message):
    return {name: value for name, value in message.items() if name != "payable_by"}


class World(AsyncExitStack):
    """A store, and the CRM that reads its outbox."""

    def __init__(self, store, settings, client):
        super().__init__()
        self.store, self.crm = store, Crm()
        self._settings, self._client, self._read = settings, client, 0

    async def publish(self, *events):
        await publish(self.store, *events)
        return await self.deliver()

    async def deliver(self):
        new = (await outbox(self.store))[self._read :]
        self._read += len(new)
        for message in new:
            self.crm.take(message)
        return new

    async def back_up(self):
        await back_up(self.store, file := io.BytesIO(), clock.now())
        return file

    async def restore(self, file):
        """Restore a backup into the emptied server, with no database but a new cache."""
        self._client.flushall()
        settings = replace(self._settings, database_url=None)
        file.seek(0)
        async with open_both(settings) as both:
            await restore(*both, file_format.Archive(file, "backup"), Choices(settings.partitions))
        self.store, self._read = await self.enter_async_context(open_store(settings)), 0

    async def change(self, data=None, **options):
        data = data or self.crm.export()
        return await reconcile_from_upload(self.store, data, name="crm.csv", warn=print, **options)

    async def reconcile(self, data=None, **options):
        return await make(self.store, await self.change(data, **options))

    async def billed(self):
        bills = [bill async for bill in every(self.store, "bills", Filter())]
        return {
            b.id: b.total for b in bills if b.status == "issued" and not b.historical and b.total
        }
