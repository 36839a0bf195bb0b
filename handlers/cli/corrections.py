"""Retracting, confirming and retrying, and the dead letters."""

from functools import partial

from cyclopts import App

from handlers.cli.acting import UNSIGNED, Acting, act
from handlers.cli.bulk import NO_FILTER, Many, act_on_queue
from handlers.cli.changes import run_change
from handlers.cli.inputs import EventType, TableOptions, event_rows
from handlers.cli.output import answer_each, exit_for_usage, print_json, print_line, say, warn
from handlers.cli.queue import Limit, show_letters
from handlers.cli.running import AsJson, By, Reason, connected, signed
from handlers.usecases.changes.changing import Preview
from handlers.usecases.publishing.supply_points import matched
from handlers.usecases.queue import corrections
from handlers.usecases.queue.bulk import stored_as_sent
from handlers.usecases.queue.keeping import Keep
from lifecycle.alerts import ConfirmableReason
from lifecycle.interface.events import FuelPrices
from lifecycle.store.store import Store
from projections.history.known_history import load_past
from projections.history.replay import replay
from projections.queue.items import Target
from projections.queue.summary import dead_letter_view

dead_letters = App(name="dead-letters", help="List, retry or dismiss dead letters.")


async def retract(
    contract: str | None = None,
    event: str | None = None,
    /,
    *,
    events: str | None = None,
    event_type: EventType = None,
    many: Many = NO_FILTER,
    acting: Acting = UNSIGNED,
) -> int:
    """Take back a wrong event, or many. They stay in the journal, and no longer count.

    A filter chooses events that cannot apply; with the cause of a hold or an alert, the events
    behind those.

    Args:
        events: A file that was published by mistake: retract all its events.
    """
    if contract is not None and event is None:
        exit_for_usage("name the event too; `lifecycle replay` lists them")
    one = None if contract is None else [Target(contract, event)]
    selection = many.selection("event", one, [] if events else None)
    acting.require_reason()
    async with connected() as store:
        if events:
            selection = await _events_in(store, events, event_type, many)
        if not (contract and event) or acting.dry_run or acting.as_json:
            return await act_on_queue(store, "retract", selection, acting, needs_yes=one is None)
        await _amend(store, corrections.Retract(contract, event), acting)
    return 0


async def _events_in(
    store: Store, name: str, event_type: str | None, table: TableOptions
) -> list[Target]:
    """The stored events that a file's rows are."""
    reference, targets = await store.reference.current(), []
    rows = event_rows([name], reference, event_type, table)
    async for chunk in matched(rows, reference, store, warn=warn):
        sent = [(row.place, row.event) for row in chunk if row.event]
        for place, event in sent:
            if isinstance(event, FuelPrices):
                warn(f"{place}: take prices back with `lifecycle prices reject {event.id}`")
        events = [event for _, event in sent if not isinstance(event, FuelPrices)]
        targets += await stored_as_sent(store, events)
    return targets


async def confirm(
    contract: str | None = None,
    bill: str | None = None,
    /,
    *,
    only: tuple[ConfirmableReason, ...] = (),
    many: Many = NO_FILTER,
    acting: Acting = UNSIGNED,
) -> int:
    """Release a doubtful bill, or many, for the reasons that are shown.

    With --cause, only that reason is passed: a bill that has another stays held.

    Args:
        bill: Its id, first day, bill month or closing event; needed when several are held.
        only: Pass only this reason of the one bill. May be repeated.
    """
    selection = many.selection("bill", [Target(contract, bill, only or None)] if contract else None)
    acting.require_reason()
    async with connected() as store:
        if contract is None or acting.dry_run or acting.as_json:
            return await act_on_queue(
                store, "confirm", selection, acting, needs_yes=contract is None
            )
        await _amend(store, corrections.Confirm(contract, bill, only or None), acting)
    return 0


async def keep(contract: str, event: str, /, *, acting: Acting = UNSIGNED) -> None:
    """Keep one event of a conflict, and retract those that contradict it. `queue` shows both."""
    await run_change(Keep(contract, event), acting, needs_yes=False)


async def retry(contract: str, /, *, reason: Reason, by: By = None) -> None:
    """Decide a contract again from its whole history, once the fault that parked it is mended."""
    async with connected() as store:
        await corrections.free_parked(store, contract, signed(by, reason))
    print_line(f"{contract} is up to date")


async def _amend(
    store: Store, change: corrections.Retract | corrections.Confirm, acting: Acting
) -> None:
    """Make one retraction or confirmation, and say what it led to."""
    _, receipt = await act(store, change, acting)
    if receipt is None:
        return
    print_line(f"{'Recorded' if receipt.status == 'accepted' else 'Already done'} as {receipt.id}")
    for step in replay(await load_past(store, change.contract)).steps:
        if step.id == receipt.id:
            for decided in step.changes:
                say(f"→ {decided.text}", indent=2)


@dead_letters.default
@dead_letters.command(name="list")
async def list_letters(*, limit: Limit = 50, as_json: AsJson = False) -> None:
    """List the open dead letters. JSON includes their bytes."""
    async with connected() as store:
        letters = list(map(dead_letter_view, await store.dead_letters.page(None, limit)))
        count = await store.dead_letters.count()
    show = partial(show_letters, count=count)
    answer_each(letters, show, if_none="No dead letters.", as_json=as_json)


@dead_letters.command(name="retry")
async def retry_letter(letter: str, /, *, acting: Acting = UNSIGNED) -> None:
    """Send a letter's bytes in again, and close it if they are taken."""
    acting.require_reason()
    async with connected() as store:
        plan, receipt = await act(store, corrections.RetryDeadLetter(letter), acting)
    if acting.as_json:
        print_json(receipt or Preview.of(plan))
    elif receipt:
        print_line(f"{receipt.id}: {receipt.status}")


@dead_letters.command
async def dismiss(*letters: str, many: Many = NO_FILTER, acting: Acting = UNSIGNED) -> int:
    """Take letters off the queue: those named, or --all. Their bytes are kept."""
    selection = many.selection("subject", [Target(None, letter) for letter in letters] or None)
    acting.require_reason()
    async with connected() as store:
        if len(letters) != 1 or acting.dry_run or acting.as_json:
            return await act_on_queue(store, "dismiss", selection, acting, needs_yes=not letters)
        await corrections.dismiss_dead_letter(store, letters[0], acting.signature)
    print_line(f"{letters[0]} dismissed")
    return 0
