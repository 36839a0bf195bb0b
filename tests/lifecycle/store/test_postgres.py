"""What only PostgreSQL has: users, and a server that can crash."""

import asyncio
import re

import psycopg
import pytest

from handlers.settings import Settings
from handlers.streams.applying import apply_all
from handlers.wiring import open_databases
from lifecycle.errors import DatabaseUnavailableError, LifecycleError
from projections.follower.following import caught_up
from tests.lifecycle.store.portfolio import findings, monthly
from tests.lifecycle.store.test_lists import MANUAL
from tests.support.database import change, move_all_to_disk
from tests.support.events import outbox, publish, stored

only_there = pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)


@only_there
async def test_the_manuals_auditor_reads_and_cannot_write(store, billed, database_url):
    await caught_up(store)
    schema = database_url.rpartition("%3D")[2]
    grants = re.search(r"CREATE ROLE[^`]*", MANUAL)[0].replace("public", schema)
    with psycopg.connect(database_url, autocommit=True) as owner:
        owner.execute(grants)
    await change(store, "UPDATE store_state SET value = 'older' WHERE name = 'projections'")
    await caught_up(store)

    with psycopg.connect(database_url, user="auditor") as auditor:
        mine = "SELECT SUM(total), MAX(unit_price)::text FROM bills WHERE contract = 'C-1'"
        assert auditor.execute(mine).fetchall() == [(8 * 5754, "157.73")]
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            auditor.execute("DELETE FROM journal")


@only_there
async def test_billing_goes_on_through_a_crash_and_the_copy_catches_up(store, billed, postgres):
    await move_all_to_disk(store)
    postgres.stop()
    try:
        await publish(store, monthly(9))
        assert len(await outbox(store, "bill_issued")) == 25
        with pytest.raises(DatabaseUnavailableError, match="cannot be reached"):
            await stored(store)
    finally:
        postgres.start()
    await asyncio.sleep(0.5)  # a failure is remembered that long
    assert (await apply_all(store), await findings(store)) == (0, [])


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:s3cret@/x?host=/none",
        "postgresql://me:s3/cret@h/x",
        "mysql://me:s3cret@h/x",
    ],
)
async def test_no_error_shows_the_password(tmp_path, url):
    async def ask():
        with open_databases(Settings(tmp_path, database_url=url)) as database_for:
            await database_for("").tables()

    with pytest.raises(LifecycleError) as refusal:
        await ask()
    assert "s3" not in str(refusal.value)
