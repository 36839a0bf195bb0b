"""`worker` and `renew`."""

import asyncio

from handlers import clock
from handlers.cli.output import print_json, print_line
from handlers.cli.running import AsJson, By, Day, actor, connected, stop_on_signals
from handlers.logs import configure_logging
from handlers.service import renewals
from handlers.settings import Settings
from handlers.wiring import open_store


async def worker(*, renew: bool = False) -> None:
    """Run the stream handlers until SIGTERM or Ctrl-C.

    Args:
        renew: Also publish the renewals that are due, each day in Japan time.
    """
    stop = stop_on_signals()
    from handlers.streams import run_worker  # FastStream is slow to load, and `renew` needs none

    configure_logging("info")
    settings = Settings.from_environment()
    async with open_store(settings) as store, asyncio.TaskGroup() as tasks:
        tasks.create_task(run_worker(store, settings, stop))
        if renew:
            tasks.create_task(renewals.renew_daily(store, stop))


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
            if as_json:
                print_json(event)
            else:
                print_line(f"{event.contract}: new term from {event.date}")
    if not as_json:
        print_line(f"{count} renewals {'are due (dry run)' if dry_run else 'published'}")
