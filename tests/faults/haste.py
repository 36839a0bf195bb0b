"""Run in a worker under test before it starts: shorter waits, and a chosen moment to die."""

import os
import re
import signal

import pytest

from handlers.jobs import follower, housekeeping
from handlers.streams import worker
from lifecycle.store.redis import leases
from lifecycle.store.redis.server import Server
from lifecycle.store.sql.postgres import PostgresConnection
from lifecycle.store.sql.sqlite import SqliteConnection

_WRITE = re.compile(r"COMMIT|CREATE|DELETE|UPDATE|INSERT INTO \w+")


def hasten(lease_seconds, doom):
    """Every guarantee must hold however short these are."""
    patch = pytest.MonkeyPatch()  # unlike an assignment, it fails for a name that is gone
    patch.setattr(leases, "LEASE_SECONDS", lease_seconds)
    patch.setattr(worker, "_STOP_SECONDS", 1)
    patch.setattr(follower, "_FOLLOW_SECONDS", 0.05)
    patch.setattr(housekeeping, "_COMPACT_SECONDS", 0.2)
    if doom:
        doom()


def die_after_a_new_step(noted, only=None):
    """kill -9 just after the first kind of copying or trimming write that `noted` does not list."""
    known, transaction = noted.read_text().splitlines(), []

    def after(step):
        transaction.append(step)
        if step == "COMMIT":
            step += " of entries" if "INSERT INTO journal" in transaction else " of the schema"
            transaction.clear()
        if step not in known and (only is None or step in only):
            with noted.open("a") as file:
                print(step, file=file)
            os.kill(os.getpid(), signal.SIGKILL)

    def watch(owner, method, step_of):
        def watched(self, first, *args):
            result = original(self, first, *args)
            if step := step_of(first):
                after(step)
            return result

        original = getattr(owner, method)
        setattr(owner, method, watched)

    for dialect in (SqliteConnection, PostgresConnection):
        watch(dialect, "execute", lambda sql: (found := _WRITE.match(sql)) and found[0])
    watch(SqliteConnection, "insert", lambda table: f"INSERT INTO {table}")

    async def script(self, name, *args, original=Server.script, **options):
        result = await original(self, name, *args, **options)
        if name.startswith("archive"):
            after(name)
        return result

    Server.script = script
