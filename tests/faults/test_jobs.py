"""A background job cannot end unnoticed."""

import asyncio

import pytest
from structlog.testing import capture_logs

from handlers.jobs import roster as listed
from handlers.streams import jobs
from handlers.streams.worker import run_worker
from handlers.web.server import listen, run_service
from lifecycle.errors import LifecycleError


async def crashes(*_):
    raise KeyError("a bug")


async def gives_up(*_):
    return


@pytest.mark.parametrize("job", [crashes, gives_up])
async def test_a_job_that_dies_ends_its_worker(store, settings, client, job):
    with pytest.raises(LifecycleError, match=f"the job {job.__name__} died"):
        await run_worker(store, settings, asyncio.Event(), [job])
    assert client.keys("*lease") == []


async def test_serve_fails_when_its_renewals_die(store, settings, monkeypatch):
    monkeypatch.setattr(listed, "renew_daily", crashes)
    with listen("127.0.0.1", 0) as listener, capture_logs() as lines:
        async with asyncio.timeout(60):
            assert not await run_service(store, settings, listener, asyncio.Event(), renew=True)
    assert [line["job"] for line in lines if line["event"] == "a job has died"] == ["renewing"]


async def test_a_restarting_job_is_logged_counted_and_run_again(store, settings, monkeypatch):
    monkeypatch.setattr(jobs, "_FIRST_PAUSE_SECONDS", 0)
    attempts = [crashes, gives_up]

    async def flaky(store, settings, stop):
        return await attempts.pop()() if attempts else stop.set()

    with capture_logs() as lines:
        await jobs.run_job(jobs.restarting(flaky), store, settings, asyncio.Event())
    assert [line["event"] for line in lines] == ["job will be restarted"] * 2
    assert jobs.failures.pop("flaky") == 2
