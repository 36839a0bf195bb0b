"""For whatever watches the process: liveness, readiness and metrics."""

import asyncio
from typing import Literal

from litestar import Response, get
from msgspec import Struct

from handlers.metrics import CONTENT_TYPE, render_metrics
from handlers.web.common.access import OPEN, STAFF
from handlers.web.common.call import Call
from handlers.web.common.problems import ProblemError
from lifecycle.errors import LifecycleError
from lifecycle.store.redis.server import STRANDED

_ANSWER_SECONDS = 2


class Probe(Struct, frozen=True):
    status: Literal["alive", "ready"]


@get("/healthz", opt=OPEN)
async def check_alive(request: Call) -> Probe:
    """503 only when restarting this process would help."""
    if await request.store.server.is_stranded():
        raise ProblemError(503, STRANDED)
    return Probe("alive")


@get("/readyz", opt=OPEN)
async def check_ready(request: Call) -> Probe:
    """503 unless this process's handlers run and it reaches Redis. Backlogs are for /metrics."""
    if request.runtime.worker.done():
        raise ProblemError(503, "this process's handlers have stopped")
    try:
        async with asyncio.timeout(_ANSWER_SECONDS):
            await request.store.server.reach()
    except (TimeoutError, LifecycleError):
        raise ProblemError(503, "the store does not answer") from None
    return Probe("ready")


@get("/metrics", opt={**STAFF, "media_types": ["text/plain"]})
async def get_metrics(request: Call) -> Response[bytes]:
    """Prometheus metrics."""
    return Response(await render_metrics(request.store), headers={"Content-Type": CONTENT_TYPE})
