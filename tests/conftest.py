import asyncio
import gc
import os
from tempfile import TemporaryDirectory

import pytest
import redis
from hypothesis import HealthCheck
from hypothesis import settings as hypothesis_settings

from handlers.logs import configure_logging
from handlers.settings import Settings
from handlers.streams.worker import run_worker
from handlers.wiring import collect_less_often, open_store
from tests.support.commands import Cli
from tests.support.postgres import missing_postgres, private_postgres
from tests.support.servers import private_server

CODE_KEY = "5a" * 32

pytest.register_assert_rewrite("tests.faults.load", "tests.faults.rig")

hypothesis_settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
hypothesis_settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests that TEST_DATABASE changes, so that CI repeats only those on PostgreSQL."""
    for item in items:
        chosen = item.callspec.params if hasattr(item, "callspec") else {}
        if "database_url" in item.fixturenames and "database_url" not in chosen:
            item.add_marker("any_database")


def pytest_collection_finish():
    # The collector would otherwise walk every module and test again and again.
    gc.freeze()
    collect_less_often()


@pytest.fixture(autouse=True)
def _logging():
    configure_logging("warning")


@pytest.fixture(scope="session")
def _server():
    with private_server() as url:
        yield url


@pytest.fixture
def client(_server):
    """A plain Redis client, as a CRM would have, on an emptied server."""
    with redis.Redis.from_url(_server, protocol=2) as client:
        client.flushall()
        yield client


@pytest.fixture(scope="session")
def postgres():
    if missing := missing_postgres():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(missing)
    with private_postgres() as server:
        yield server


@pytest.fixture
def database_url(request):
    """An empty database of the kind that TEST_DATABASE names, or that `on_both_databases` does."""
    if getattr(request, "param", os.environ.get("TEST_DATABASE")) == "postgresql":
        yield request.getfixturevalue("postgres").new_url()
        return
    in_memory = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None  # so that fsync is free
    with TemporaryDirectory(prefix="lc-", dir=in_memory) as folder:
        yield f"sqlite:///{folder}/history.sqlite3"


@pytest.fixture
def settings(_server, client, tmp_path, database_url):
    return Settings(
        home=tmp_path, redis_url=_server, partitions=4, code_key=CODE_KEY, database_url=database_url
    )


@pytest.fixture
async def store(settings):
    async with open_store(settings) as store:
        yield store


@pytest.fixture
async def worker(store, settings):
    stop = asyncio.Event()
    task = asyncio.create_task(run_worker(store, settings, stop))
    yield
    stop.set()
    await task


@pytest.fixture
def cli(settings, tmp_path):
    """The command, on the same server as `store`."""
    return Cli(
        tmp_path,
        LIFECYCLE_REDIS_URL=settings.redis_url,
        LIFECYCLE_PARTITIONS=str(settings.partitions),
        LIFECYCLE_DATABASE_URL=settings.database_url,
        LIFECYCLE_CODE_KEY=CODE_KEY,
    )
