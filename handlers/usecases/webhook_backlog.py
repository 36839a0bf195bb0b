"""What each endpoint has yet to take."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from lifecycle.dates import in_japan
from lifecycle.store.redis.outbox import heading_of, time_of
from lifecycle.store.redis.webhooks import Endpoint, Progress, Webhooks
from lifecycle.store.store import Store

State = Literal["ok", "failing", "gone", "no_worker"]

_PAGE = 1000


class WebhookStatus(Struct, frozen=True):
    """All that may be shown of an endpoint."""

    name: str
    url: str
    types: list[str]
    created_at: datetime
    created_by: str
    state: State
    backlog: int
    lag_seconds: int  # the age of the oldest message in the backlog
    error: str | None
    failing_message: str | None
    failing_since: datetime | None
    retry_at: datetime | None


async def webhook_statuses(
    store: Store, now: int, *, pages: int | None = None
) -> list[WebhookStatus]:
    """Counting reads the backlog. `pages` stops it after so many thousand messages."""
    webhooks = Webhooks(store.server)
    found = [await webhooks.find(endpoint.name) for endpoint in await webhooks.all()]
    return [await status_of(store, *pair, now, pages) for pair in found if pair]


async def status_of(
    store: Store, endpoint: Endpoint, progress: Progress, now: int, pages: int | None = None
) -> WebhookStatus:
    backlog, oldest = await _backlog(store, endpoint, progress, pages)
    failure = progress.failure
    state: State = "failing" if failure else "ok"
    if failure and failure.retry_at is None:
        state = "gone"
    elif not await Webhooks(store.server).is_served(endpoint.name):
        state = "no_worker"
    return WebhookStatus(
        name=endpoint.name,
        url=endpoint.address,
        types=endpoint.types,
        created_at=in_japan(endpoint.created_at),
        created_by=endpoint.created_by,
        state=state,
        backlog=backlog,
        lag_seconds=max(0, now - time_of(oldest)) // 1_000_000 if oldest else 0,
        error=failure.cause if failure else None,
        failing_message=failure.message if failure else None,
        failing_since=in_japan(failure.since) if failure else None,
        retry_at=in_japan(failure.retry_at) if failure and failure.retry_at else None,
    )


async def _backlog(
    store: Store, endpoint: Endpoint, progress: Progress, pages: int | None
) -> tuple[int, str | None]:
    """Count the messages that an endpoint has yet to take, and give the cursor of the oldest."""
    count, oldest = len(progress.waiting), next(iter(progress.waiting), None)
    after, read = progress.cursor, 0
    while True:
        entries = await store.outbox.read(after, _PAGE)
        wanted = [at for at, text in entries if (h := heading_of(text)) and endpoint.wants(h.type)]
        count, oldest, read = count + len(wanted), oldest or next(iter(wanted), None), read + 1
        if len(entries) < _PAGE:
            return count, oldest
        after = entries[-1][0]
        if read == pages:
            return count, oldest or after
