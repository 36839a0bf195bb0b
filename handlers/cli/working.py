"""Commands that run the worker, or publish the renewals once."""

from contextlib import AsyncExitStack
from typing import Annotated

from cyclopts import Parameter, validators

from handlers import clock
from handlers.cli.output import answer, print_line
from handlers.cli.running import AsJson, By, Day, actor, connected, stop_on_signals
from handlers.jobs import renewals
from handlers.logs import configure_logging
from handlers.settings import Settings
from handlers.wiring import open_store

Port = Annotated[int | None, Parameter(validator=validators.Number(gte=1, lte=65535))]


async def worker(
    *, renew: bool = False, metrics_port: Port = None, metrics_host: str = "127.0.0.1"
) -> None:
    """Run the stream handlers until SIGTERM or Ctrl-C.

    Args:
        renew: Also publish the renewals that are due, each day in Japan time.
        metrics_port: Answer /metrics, /healthz and /readyz on this port, with no token.
        metrics_host: The address to listen on for them.
    """
    stop = stop_on_signals()
    # Slow to load, and `renew` needs none of them.
    from handlers.jobs.roster import worker_jobs
    from handlers.metrics_port import listening
    from handlers.streams.worker import run_worker

    configure_logging("info")
    settings = Settings.from_environment()
    async with open_store(settings) as store, AsyncExitStack() as stack:
        if metrics_port:
            await stack.enter_async_context(listening(store, metrics_host, metrics_port))
        await run_worker(store, settings, stop, worker_jobs(renew=renew))


async def renew(
    *, through: Day = None, dry_run: bool = False, by: By = None, as_json: AsJson = False
) -> None:
    """Publish and apply the renewals that are due. Safe to repeat.

    Args:
        through: The last day on which a new term may start; today in Japan by default.
        dry_run: Only list them.
    """
    count = 0
    async with connected() as store:
        async for event in renewals.renew(
            store, through or clock.today(), actor(by), dry_run=dry_run
        ):
            count += 1
            answer(event, f"{event.contract}: new term from {event.date}", as_json=as_json)
    if not as_json:
        print_line(f"{count} renewals {'are due (dry run)' if dry_run else 'published'}")
