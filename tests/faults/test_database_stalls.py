"""A database that stays connected and does not answer. Every call ends, and leaves nothing open."""

import asyncio
import sqlite3
from contextlib import closing, contextmanager
from dataclasses import replace

import psycopg
import pytest
from structlog.testing import capture_logs

from handlers.maintenance.compacting import compact
from handlers.maintenance.doctor import examine
from handlers.metrics import render_metrics
from handlers.wiring import open_store
from lifecycle.errors import DatabaseUnavailableError
from lifecycle.store.sql import database
from projections.follower.following import Follower, caught_up
from projections.lists.listings import Filter
from projections.lists.queries import monthly_totals
from tests.faults.load import FAULTS, until
from tests.faults.postgres_proxy import PostgresProxy
from tests.lifecycle.store.portfolio import findings, monthly
from tests.support.events import as_bytes, prices, publish, signup
from tests.support.postgres import on_both_databases, run_sql

only_postgres = pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
long_form = pytest.mark.skipif(not FAULTS, reason="only in `make faults`")

BUSY = "SELECT COUNT(*) FROM pg_stat_activity WHERE state <> 'idle' AND pid <> pg_backend_pid()"


@pytest.fixture
def proxy(database_url):
    with closing(PostgresProxy(database_url)) as proxy:
        yield proxy


@pytest.fixture
async def ready(store, monkeypatch):
    monkeypatch.setattr(database, "_REST_SECONDS", 60)  # until `forget_failures`
    await publish(store, prices("2025-02"), signup("2025-01-11"))
    await caught_up(store)
    await publish(store, monthly(1))


@contextmanager
def hurried(store):
    usual, store.database.seconds = store.database.seconds, 0.4
    yield
    store.database.seconds = usual


def forget_failures(store):
    for rest in (store.database._rest, store.database._rest_from_writing):
        rest.begin(0, "")


async def totals(store):
    async with asyncio.timeout(15):  # far over the deadline: only a hang reaches it
        return [row.total for row in await monthly_totals(store, Filter())]


async def all_fail(store, count):
    lists = await asyncio.gather(*(totals(store) for _ in range(count)), return_exceptions=True)
    assert {type(outcome) for outcome in lists} == {DatabaseUnavailableError}


async def nothing_is_left_running(url):
    async def idle():
        return run_sql(url, BUSY) == [(0,)]

    await until(idle, "the server to end the queries")


async def reports_up(store):
    return b"lifecycle_database_up 1.0" in await render_metrics(store)


async def recovers(store):
    forget_failures(store)
    await Follower(store).copy_some()
    assert await reports_up(store)
    assert (await totals(store), await findings(store)) == ([5754], [])


@only_postgres
@pytest.mark.parametrize(
    ("request_holding", "delivered"),
    [(b"COMMIT", False), (b"COMMIT", True), (b"INSERT INTO bills", False)][: 3 if FAULTS else 1],
)
async def test_a_swallowed_write_is_given_up_and_reported(
    ready, settings, proxy, postgres, record_property, request_holding, delivered
):
    async with open_store(replace(settings, database_url=proxy.url)) as store:
        proxy.swallow(request_holding, delivered=delivered)
        while not proxy.swallowed.is_set():  # on a busy machine an earlier call may time out
            forget_failures(store)
            with hurried(store), capture_logs() as lines:
                await all_fail(store, 1)
        assert await asyncio.to_thread(proxy.hung_up.wait, 30)
        assert "a database call was cancelled" in [line["event"] for line in lines]
        assert not await reports_up(store)
        await nothing_is_left_running(postgres.url)
        await recovers(store)
    record_property("fault", "database write swallowed")


@only_postgres
@pytest.mark.parametrize("table", ["monthly_totals", "store_state"][: 2 if FAULTS else 1])
async def test_a_locked_table_fails_the_lists_and_piles_up_no_connections(
    ready, store, database_url, postgres, record_property, table
):
    with psycopg.connect(database_url) as locker, hurried(store):
        locker.execute(f"LOCK TABLE {table}")
        await all_fail(store, 12)

        async def only_the_locker():
            return run_sql(postgres.url, BUSY) == [(1,)]

        await until(only_the_locker, "the server to end the queries")
    await recovers(store)
    record_property("fault", "table locked")


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
async def test_a_locked_sqlite_file_fails_the_lists(ready, store, database_url):
    with closing(sqlite3.connect(database_url.removeprefix("sqlite:///"))) as locker:
        locker.execute("BEGIN IMMEDIATE")
        with hurried(store):
            await all_fail(store, 3)
    await recovers(store)


@on_both_databases
async def test_an_endless_query_is_cancelled(store):
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT i FROM n"
    with hurried(store), pytest.raises(DatabaseUnavailableError):
        await store.database.rows(f"{endless} WHERE i < 3")
    forget_failures(store)
    assert await store.database.rows("SELECT 1") == [(1,)]


async def test_catching_up_ends_when_anothers_round_never_does(ready, store):
    async with store.database.following:
        with hurried(store):
            await all_fail(store, 1)
    await recovers(store)


@contextmanager
def standby_down(postgres):
    def set_names(names):
        run_sql(postgres.url, f"ALTER SYSTEM SET synchronous_standby_names = '{names}'")
        postgres.stop()
        postgres.start()

    set_names("gone")
    try:
        yield
    finally:
        set_names("")


@only_postgres
async def test_with_a_synchronous_standby_down_nothing_hangs_or_leaves_redis(
    ready, client, store, postgres, record_property
):
    with standby_down(postgres), hurried(store):
        await all_fail(store, 1)
        await nothing_is_left_running(postgres.url)
        assert not await reports_up(store)
        for _ in range(3):  # a cancelled commit is visible on the primary, but on no standby
            forget_failures(store)
            with pytest.raises(DatabaseUnavailableError):
                await compact(store, 0)
        assert client.llen(store.partition_of("C-1").keys.journal("C-1")) == 2
    await recovers(store)
    record_property("fault", "synchronous standby down")


@long_form
@only_postgres
async def test_commands_end_while_a_synchronous_standby_is_down(
    ready, settings, postgres, cli, tmp_path
):
    cli.env["LIFECYCLE_DATABASE_SECONDS"] = "1"
    (tmp_path / "read.jsonl").write_bytes(
        as_bytes([prices("2025-03")])[0] + b"\n" + as_bytes([monthly(2)])[0]
    )
    with standby_down(postgres):
        done = cli("publish", tmp_path / "read.jsonl", "--wait")
        assert ("2 accepted" in done.stdout, "was cancelled" in done.stderr) == (True, True)
        checks = await examine(replace(settings, database_seconds=1))
        assert [check.status for check in checks if check.name == "database"] == ["failure"]
        await nothing_is_left_running(postgres.url)
