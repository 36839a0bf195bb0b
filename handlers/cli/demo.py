"""`demo`: sample customers through real streams, in a scratch directory."""

import asyncio
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import get_args

from handlers.cli.display import show_bills, show_contract, show_explanation
from handlers.cli.effects import show_forecast
from handlers.cli.output import print_line, say
from handlers.cli.running import stop_on_signals
from handlers.cli.serving import DEFAULT_HOST, DEFAULT_PORT, Port
from handlers.samples import (
    CORRECTED,
    MISTYPED,
    STORIES,
    load_samples,
    send_mistyped_prices,
    send_right_prices,
)
from handlers.settings import Settings
from handlers.streams.worker import run_worker
from handlers.usecases.changes.changing import carry_out, plan_change
from handlers.usecases.changes.signature import Signature
from handlers.usecases.queue.bulk import ActOnQueue
from handlers.usecases.reference.prices import ApprovePrices, RejectPrices
from handlers.usecases.tokens import create_token
from handlers.wiring import open_store
from lifecycle.store.redis.tokens import Role
from lifecycle.store.store import Store
from projections.audit.verifying import verify
from projections.history.explaining import explain_bill
from projections.history.known_history import load_past
from projections.lists.queries import get_contract
from projections.queue.items import QueueFilter
from projections.reference.prices import get_prices, why_unused

_SAMPLES_END = Signature("demo", "the samples end here")


async def demo(*, serve: bool = False, port: Port = DEFAULT_PORT) -> int:
    """Send sample customers through real streams, and print what was decided.

    Args:
        serve: Open the console and the API on them instead, until Ctrl-C.
    """
    if serve:
        return await _serve(port)
    async with _samples() as (store, _):
        return await _tell(store)


@asynccontextmanager
async def _samples() -> AsyncIterator[tuple[Store, Settings]]:
    with TemporaryDirectory(prefix="lifecycle-demo-") as scratch:
        settings = Settings(home=Path(scratch))
        async with open_store(settings) as store:
            stop = asyncio.Event()
            worker = asyncio.create_task(run_worker(store, settings, stop))
            try:
                await load_samples(store, settings)
            finally:
                stop.set()
                await worker
            yield store, settings


async def _serve(port: int) -> int:
    stop = stop_on_signals()
    from handlers.web.server import listen, run_service, url_of  # slow to load

    with listen(DEFAULT_HOST, port) as listener:
        async with _samples() as (store, settings):
            print_line("Sample customers, prices and tokens. Nothing is kept; Ctrl-C stops it.")
            for role in get_args(Role):
                print_line(f"{role:<10} {await create_token(store, f'demo-{role}', role, 'demo')}")
            print_line(f"Sign in as the operator or the auditor at {url_of(listener)}/console")
            sys.stdout.flush()
            return int(not await run_service(store, settings, listener, stop))


async def _tell(store: Store) -> int:
    say("All fuel prices, gift codes and customers below are samples, not real ones.", "bold")
    reference = await store.reference.current()
    await carry_out(
        store, ActOnQueue("acknowledge", QueueFilter(cause="read_overdue")), _SAMPLES_END
    )
    for number, story in enumerate(STORIES, 1):
        say()
        say(f"{number}. {story.title}", "bold reverse")
        show_contract(await get_contract(store, story.contract), reference)
        if story.contract == CORRECTED:
            say()
            show_explanation(explain_bill(await load_past(store, CORRECTED), "2025-06"), "en")
    say()
    say(f"{len(STORIES) + 1}. An extra zero in a fuel price is caught and mended", "bold reverse")
    await _mend_a_price(store)
    report = await verify(store)
    messages = await store.outbox.read(None, 1000)
    say()
    say(
        f"{report.entries} journal entries and {len(messages)} outbox messages. "
        f"verify: {'OK' if report.ok else 'FAILED'}. Nothing is kept.",
        "bold",
    )
    return int(not report.ok)


async def _mend_a_price(store: Store) -> None:
    prices = await get_prices(store, await send_mistyped_prices(store))
    say(f"The {why_unused(prices)}.")
    show_bills("So the bill is held", (await get_contract(store, MISTYPED)).bills)
    say()
    say("Had they been approved:", "bold")
    show_forecast((await plan_change(store, ApprovePrices(prices.id))).effect, bills=False)
    await carry_out(store, RejectPrices(prices.id), Signature("demo", "an extra zero"))
    await send_right_prices(store)
    title = "They are rejected, the right ones are sent, and the bill issues itself"
    show_bills(title, (await get_contract(store, MISTYPED)).bills)
