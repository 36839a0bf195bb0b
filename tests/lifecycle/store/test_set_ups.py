"""Databases that are shared with others, or set up in other ways than ours."""

import re
import sqlite3
from contextlib import closing
from dataclasses import replace
from threading import Event, Thread

import psycopg
import pytest

from handlers.maintenance.doctor import examine
from handlers.maintenance.restoring import restore_from_database
from handlers.settings import Settings
from handlers.wiring import open_both, open_store
from lifecycle.errors import DatabaseUnavailableError
from lifecycle.store.concurrency import finish_all
from lifecycle.store.sql.database import Database
from projections.audit.rebuilding import rebuild
from projections.follower.following import caught_up
from tests.lifecycle.store.portfolio import PORTFOLIO, findings
from tests.lifecycle.store.test_lists import MANUAL
from tests.support.database import change, move_all_to_disk, query
from tests.support.events import event, publish, signup
from tests.support.postgres import on_both_databases, run_sql
from tests.support.servers import private_server

only_postgres = pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
only_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)

LATE = event("meter_exchange", "2025-01-20", old_reading=1010, new_reading=1011)  # 1 m³ less
TOTAL = "SELECT SUM(total) FROM bills WHERE contract = 'C-1'"


async def doctor_says(settings):
    return next(check for check in await examine(settings) if check.name == "database")


def schema_of(url):
    return url.rpartition("%3D")[2]


async def test_tables_further_along_the_search_path_are_left_alone(settings, postgres):
    ours, theirs = postgres.new_url(), postgres.new_url()
    names = "contracts", "bills", "journal", "store_state"
    for name in names:
        run_sql(theirs, f"CREATE TABLE {name} AS SELECT 'theirs' AS name, 'x' AS value")
    settings = replace(settings, database_url=f"{ours},{schema_of(theirs)}")

    assert (await doctor_says(settings)).status == "ok"
    for name in names:
        assert run_sql(theirs, f"SELECT name FROM {name}") == [("theirs",)]


@only_postgres
async def test_a_trial_restore_never_reaches_the_live_schema(
    store, billed, postgres, database_url, cli, tmp_path
):
    await move_all_to_disk(store)
    cli("backup", tmp_path / "backup")
    state = run_sql(database_url, "SELECT * FROM store_state ORDER BY name")
    trial, live = postgres.new_url(), schema_of(database_url)

    with private_server() as spare:
        cli.env |= {"LIFECYCLE_REDIS_URL": spare, "LIFECYCLE_DATABASE_URL": f"{trial}_slip,{live}"}
        assert "_slip" in cli("restore", tmp_path / "backup", status=1).stderr
        cli.env["LIFECYCLE_DATABASE_URL"] = f"{trial},{live}"
        cli("restore", tmp_path / "backup")
    assert run_sql(trial, TOTAL) == run_sql(database_url, TOTAL) == [(8 * 5754,)]
    assert run_sql(database_url, "SELECT * FROM store_state ORDER BY name") == state


@on_both_databases
@pytest.mark.parametrize("name", ["contracts", "journal", "store_state"])
async def test_anothers_table_in_the_same_schema_is_refused_even_when_empty(store, name):
    await store.database.write(lambda c: c.execute(f"CREATE TABLE {name} (name TEXT, value TEXT)"))
    with pytest.raises(DatabaseUnavailableError, match=f"has a table {name}"):
        await caught_up(store)
    assert await store.database.rows(f"SELECT name, value FROM {name}") == []


@on_both_databases
async def test_a_table_that_another_made_under_one_of_our_names_is_never_dropped(store):
    await change(store, "DROP TABLE stays")
    await store.database.write(lambda c: c.execute("CREATE TABLE stays AS SELECT 1 AS contract"))
    await change(store, "UPDATE store_state SET value = 'older' WHERE name = 'projections'")
    with pytest.raises(DatabaseUnavailableError, match="has a table stays"):
        await rebuild(store)
    assert await store.database.rows("SELECT * FROM stays") == [(1,)]


async def test_an_encoding_that_lacks_some_characters_is_refused(settings, postgres):
    url = postgres.new_database("ENCODING 'EUC_JP' TEMPLATE template0")
    check = await doctor_says(replace(settings, database_url=url))
    assert (check.status, "EUC_JP" in check.detail) == ("failure", True)


@only_postgres
async def test_doctor_fails_on_a_database_that_only_reads(store, settings, database_url):
    await caught_up(store)
    url = f"{database_url}%20-cdefault_transaction_read_only%3Don"
    check = await doctor_says(replace(settings, database_url=url))
    assert (check.status, "read-only" in check.detail) == ("failure", True)


async def test_it_works_when_all_tables_are_published(settings, postgres):
    url = postgres.new_database()
    run_sql(url, "CREATE PUBLICATION everything FOR ALL TABLES")
    async with open_store(replace(settings, database_url=url)) as store:
        await publish(store, *PORTFOLIO, LATE)
        assert await query(store, TOTAL) == [(7 * 5754 + 5597,)]
        await change(store, "DELETE FROM bill_revisions")
        await rebuild(store)
        assert await findings(store) == []


@only_postgres
async def test_a_serializable_default_fails_no_write(settings, database_url):
    url = f"{database_url}%20-cdefault_transaction_isolation%3Dserializable"
    async with open_store(replace(settings, database_url=url)) as store:
        await change(store, "CREATE TABLE counter AS SELECT 0 AS n")
        adding = "UPDATE counter SET n = n + 1"
        await finish_all(store.database.write(lambda c: c.execute(adding)) for _ in range(20))
        assert await query(store, "SELECT n FROM counter") == [(20,)]


@only_postgres
async def test_an_auditors_view_and_open_transaction_block_no_restore(
    client, store, billed, settings, database_url
):
    await move_all_to_disk(store)
    run_sql(database_url, f"CREATE VIEW audited AS {TOTAL}")
    client.flushall()
    with psycopg.connect(database_url) as auditor:
        auditor.execute("SELECT * FROM bills, contracts, journal, store_state LIMIT 1")
        async with open_both(settings) as both:
            await restore_from_database(*both, None)
    assert run_sql(database_url, "SELECT * FROM audited") == [(8 * 5754,)]
    async with open_store(settings) as restored:
        assert await findings(restored) == []


def test_a_final_newline_is_no_part_of_a_setting():
    names = "DATABASE_URL", "REDIS_URL", "CODE_KEY"
    found = Settings.from_environment({f"LIFECYCLE_{name}": "value\n" for name in names})
    assert (found.database_url, found.redis_url, found.code_key) == ("value",) * 3


@only_sqlite
async def test_it_keeps_within_the_999_variables_of_sqlite_before_3_32(store, monkeypatch):
    def connect(*args, connect=sqlite3.connect, **options):
        connection = connect(*args, **options)
        connection.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, 999)
        return connection

    monkeypatch.setattr(sqlite3, "connect", connect)
    store.database.close()
    await publish(store, *(signup(contract=f"C-{n}") for n in range(300)))
    assert await query(store, "SELECT COUNT(*) FROM contracts") == [(300,)]


async def test_an_older_sqlite_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 22, 0))
    with pytest.raises(DatabaseUnavailableError, match=r"3\.26 or later"):
        await Database.in_file(tmp_path / "history.sqlite3").tables()


def test_no_write_begins_until_anothers_commit_and_checkpoint_are_over(tmp_path):
    """SQLite before 3.51.3 can corrupt a file if they overlap. Its own lock ends at the commit."""
    first, second = (Database.in_file(tmp_path / "db")._connect() for _ in range(2))
    began = Event()
    with closing(first), closing(second):
        first.begin_writing(30)
        first.execute("COMMIT")
        waiter = Thread(target=lambda: (second.begin_writing(30), began.set()))
        waiter.start()
        assert not began.wait(0.1)
        first.end_writing()
        waiter.join()
        assert began.is_set()


@only_sqlite
async def test_the_manuals_copy_of_a_live_file_is_whole(store, billed, database_url, tmp_path):
    await caught_up(store)
    assert re.search(r"sqlite3 -readonly \S+ \"\.backup ", MANUAL)
    path = database_url.removeprefix("sqlite:///")
    with (
        closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as live,
        closing(sqlite3.connect(tmp_path / "copy")) as copy,
    ):
        live.backup(copy)  # what `.backup` calls
        assert copy.execute(TOTAL).fetchall() == [(8 * 5754,)]
