"""PostgreSQL with a real replica that lags, and is then promoted."""

from dataclasses import replace

import psycopg
import pytest

from handlers.maintenance.doctor import examine
from handlers.streams.applying import apply_all
from handlers.wiring import open_store
from projections.audit.rebuilding import rebuild
from projections.follower.following import caught_up
from tests.faults.load import FAULTS
from tests.lifecycle.store.portfolio import PORTFOLIO, findings, monthly
from tests.support.database import query
from tests.support.events import publish
from tests.support.postgres import private_postgres, run_sql

pytestmark = pytest.mark.skipif(not FAULTS, reason="only in `make faults`")

OCTOBER = "SELECT contract, total FROM bills WHERE bill_month = '2025-10' ORDER BY contract"


async def doctor_says(settings):
    (check,) = (check for check in await examine(settings) if check.name == "database")
    return check.status, check.detail


def copy_missing_rows(source, target, table):
    """The runbook's step."""
    with psycopg.connect(source) as old, psycopg.connect(target) as new:
        new.execute(f"CREATE TEMP TABLE found (LIKE {table})")
        with (
            old.cursor().copy(f"COPY {table} TO STDOUT") as rows,
            new.cursor().copy("COPY found FROM STDIN") as into,
        ):
            for data in rows:
                into.write(data)
        new.execute(f"INSERT INTO {table} SELECT * FROM found ON CONFLICT DO NOTHING")


async def test_a_failover_to_a_lagging_replica_stops_only_the_contract_that_lost_an_entry(
    settings, cli, tmp_path, record_property
):
    with private_postgres() as primary:
        before = replace(settings, database_url=primary.url)
        async with open_store(before) as store:
            await publish(store, *PORTFOLIO)
            await caught_up(store)
        with private_postgres(replica_of=primary) as replica:
            after = replace(settings, database_url=replica.url)
            status, detail = await doctor_says(after)
            assert (status, "read-only standby" in detail) == ("failure", True)

            replica.stop()
            async with open_store(before) as store:
                await publish(store, monthly(9))
            cli.env |= {"LIFECYCLE_DATABASE_URL": primary.url, "LIFECYCLE_HOT_DAYS": "0"}
            assert "lagging replica" in cli("compact").stderr
            primary.stop()
            replica.start()
            run_sql(replica.url, "SELECT pg_promote()")
            record_property("fault", "PostgreSQL failed over to a lagging replica")

            cli.env["LIFECYCLE_DATABASE_URL"] = replica.url
            async with open_store(after) as store:
                await publish(store, monthly(9, "a{b}c", usage=40))
                assert await query(store, OCTOBER) == [("a{b}c", 7332)]
                exported = cli("export", "bills", status=1)
                assert (len(exported.stdout.splitlines()), "C-1" in exported.stderr) == (25, True)
                assert "C-1" in cli("backup", tmp_path / "backup", status=1).stderr
                assert (await doctor_says(after))[0] == "failure"

                primary.start()
                for table in ("journal", "sealed_codes"):
                    copy_missing_rows(primary.url, replica.url, table)
                await rebuild(store)
                assert await query(store, OCTOBER) == [("C-1", 5754), ("a{b}c", 7332)]
                assert (await apply_all(store), await findings(store)) == (0, [])
                assert (await doctor_says(after))[0] == "ok"
