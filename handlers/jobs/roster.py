"""What every worker does besides applying events."""

import asyncio

from handlers.jobs.follower import follow
from handlers.jobs.housekeeping import (
    announce_alerts_now_and_then,
    compact_now_and_then,
    resume_uploads,
)
from handlers.jobs.notices import announce_notices_now_and_then
from handlers.jobs.renewals import renew_daily
from handlers.jobs.webhooks.delivering import deliver_webhooks
from handlers.settings import Settings
from handlers.streams.jobs import Job, restarting
from lifecycle.store.store import Store


def worker_jobs(*, renew: bool = False) -> list[Job]:
    always: list[Job] = [
        follow,
        compact_now_and_then,
        deliver_webhooks,
        resume_uploads,
        announce_alerts_now_and_then,
        announce_notices_now_and_then,
    ]
    jobs = [restarting(job) for job in always]
    if renew:
        jobs.append(renewing)
    return jobs


async def renewing(store: Store, _: Settings, stop: asyncio.Event) -> None:
    """Publish renewals daily. A bug in this job ends the process, as it was asked for by name."""
    await renew_daily(store, stop)
