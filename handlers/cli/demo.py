"""`demo`: sample customers through real streams, in a scratch directory."""

import asyncio
from pathlib import Path
from tempfile import TemporaryDirectory

from handlers.cli.display import show_contract, show_explanation
from handlers.cli.output import say
from handlers.samples import CORRECTED, STORIES, load_samples
from handlers.settings import Settings
from handlers.streams import run_worker
from handlers.wiring import open_store
from lifecycle.journal.store import Store
from projections.audit.verifying import verify
from projections.history.explaining import explain_bill
from projections.history.past import load_past
from projections.queries import get_contract


async def demo() -> int:
    """Send sample customers through real streams, and print what was decided."""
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
            return await _tell(store)


async def _tell(store: Store) -> int:
    say("All fuel prices, gift codes and customers below are samples, not real ones.", "bold")
    reference = await store.reference.current()
    for number, story in enumerate(STORIES, 1):
        say()
        say(f"{number}. {story.title}", "bold reverse")
        show_contract(await get_contract(store, story.contract), reference)
        if story.contract == CORRECTED:
            say()
            show_explanation(explain_bill(await load_past(store, CORRECTED), "2025-06"), "en")
    report = await verify(store)
    messages = await store.outbox.read(None, 1000)
    say()
    say(
        f"{report.entries} journal entries and {len(messages)} outbox messages. "
        f"verify: {'OK' if report.ok else 'FAILED'}. Nothing is kept.",
        "bold",
    )
    return int(not report.ok)
