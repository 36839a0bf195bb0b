"""Refilling an empty server, from a backup or from the database."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from msgspec import Struct

from handlers import clock
from handlers.maintenance.compacting import compact
from handlers.streams.inbox import route
from lifecycle.errors import RefusedError
from lifecycle.journal.records import first_link
from lifecycle.store.backup import file_format
from lifecycle.store.backup.loading import Loader
from lifecycle.store.heads import Journal, read_head
from lifecycle.store.redis.partition import JOURNALS_AT_ONCE
from lifecycle.store.redis.queue import queued_work
from lifecycle.store.redis.server import Server
from lifecycle.store.sql import history
from lifecycle.store.sql.database import Database
from lifecycle.store.sql.preparing import prepare
from lifecycle.store.sql.state import holds_history, read_state
from lifecycle.store.store import DatabaseFor, Store
from projections.contracts.tables import contracts_with_gaps
from projections.follower.following import caught_up
from projections.follower.tables import ALL_TABLES
from projections.follower.writing import contracts_in

Progress = Callable[[int], None]

_ENTRIES_IN_REDIS = 100_000  # a backup may hold more than Redis has room for


@dataclass(frozen=True)
class Choices:
    partitions: int
    stock: bool = True
    unread: bool = False
    hot_days: int = 0


class Refilled(Struct):
    contracts: int = 0
    entries: int = 0
    codes_given_out: int = 0
    last_entry_at: int = 0
    damaged: list[str] = []


async def restore(
    server: Server,
    database_for: DatabaseFor,
    backup: file_format.Archive,
    choices: Choices,
    progress: Progress = lambda _: None,
) -> None:
    """Fill an empty server from a backup. Running it again finishes an interrupted one."""
    mark = f"{backup.checksum}/{choices.partitions}/{choices.stock:d}{choices.unread:d}"
    (logs,) = (part for part in backup.parts() if isinstance(part, file_format.Logs))
    await _refuse_other_history(database_for(""), backup, logs)
    loader = await Loader.begin(server, database_for, mark, choices.partitions)
    store = loader.store
    await loader.logs(logs.reference, logs.actions)
    for number, part in enumerate(backup.parts()):
        await _load_shared(loader, number, part, choices)
    if has_database := not store.database.is_cache:
        await prepare(store.database, ALL_TABLES, store.id, take_over=True)
    loaded = 0
    for part in backup.parts():
        if isinstance(part, file_format.Journals):
            await loader.journals([_journal(j.contract, j.records, j.head) for j in part.journals])
            progress(len(part.journals))
            loaded += sum(len(journal.records) for journal in part.journals)
            if has_database and loaded > _ENTRIES_IN_REDIS:
                await compact(store, choices.hot_days)
                loaded = 0
    await _queue_again(store, backup)
    if has_database:
        await compact(store, choices.hot_days)
    await loader.finish(backup.end.clock, backup.end.swept)


async def restore_from_database(
    server: Server,
    database_for: DatabaseFor,
    partitions: int | None,
    progress: Progress = lambda _: None,
    *,
    dry_run: bool = False,
) -> Refilled:
    """Fill an empty server from the database's history.

    The stock is not in the database, so no code that went out can return to it.
    """
    database = database_for("")
    if database.is_cache:
        raise RefusedError("there is no database to restore from; set LIFECYCLE_DATABASE_URL")
    if not await holds_history(database):
        raise RefusedError(f"the database at {database.shown} holds no history")
    if gaps := await contracts_with_gaps(database, 10):
        raise RefusedError(
            f"the database at {database.shown} lacks entries of {', '.join(gaps)}; "
            "bring its data back whole, or restore a backup"
        )
    state = await read_state(database)
    count = partitions or int(state["partitions"])
    result = Refilled(codes_given_out=await history.count_issued_codes(database))
    loader = None
    if not dry_run:
        loader = await Loader.begin(server, database_for, f"{state['id']}/{count}", count)
        await prepare(database, ALL_TABLES, loader.store.id, take_over=True)
        logs = [await history.shared_records(database, log.name) for log in loader.store.logs]
        await loader.logs(*logs)
        await loader.adopt_database(state["id"], state["code_key_check"], result.codes_given_out)
    after = ""
    while contracts := await contracts_in(database, ["journal"], after, JOURNALS_AT_ONCE):
        copied = await history.copied_records(database, dict.fromkeys(contracts, 0))
        journals = [_journal(contract, records) for contract, records in copied.items()]
        if loader:
            await loader.journals(journals, archived=True)
        _count(result, journals)
        progress(len(contracts))
        after = contracts[-1]
    if loader:
        await caught_up(loader.store)
        await loader.finish(clock.now(), 0)
    return result


def _journal(contract: str, records: list[bytes], head: bytes | None = None) -> Journal:
    return Journal(contract, read_head(head), records, follows=first_link(contract))


def _count(result: Refilled, journals: Sequence[Journal]) -> None:
    for journal in journals:
        result.contracts += 1
        result.entries += journal.length
        if journal.entries:
            result.last_entry_at = max(result.last_entry_at, journal.entries[-1].at)
        if journal.damage or not journal.records:
            result.damaged.append(journal.contract)


async def _refuse_other_history(
    database: Database, backup: file_format.Archive, logs: file_format.Logs
) -> None:
    """Raise if the database is another store's, or has later history than the backup."""
    if database.is_cache or not await holds_history(database):
        return
    reference = await history.shared_records(database, "reference")
    actions = await history.shared_records(database, "actions")
    if reference[:1] != logs.reference[:1]:
        raise RefusedError(
            f"the database at {database.shown} is another store's; name an empty one"
        )
    later = len(reference) > len(logs.reference) or len(actions) > len(logs.actions)
    if later or await history.count_entries(database) > backup.end.contents.entries:
        raise RefusedError(
            f"the database at {database.shown} holds later history than this backup; use "
            "`lifecycle restore --from-database`, or name an empty database"
        )


async def _load_shared(
    loader: Loader, number: int, part: file_format.Part, choices: Choices
) -> None:
    match part:
        case file_format.Letters(letters):
            await loader.dead_letters(letters)
        case file_format.Codes():
            await loader.codes(part, with_stock=choices.stock)
        case file_format.Tokens(fields):
            await loader.tokens(fields)
        case file_format.Webhooks(dumped):
            await loader.webhooks(dumped)
        case file_format.Unread(messages) if choices.unread:
            await loader.messages(number, messages)


async def _queue_again(store: Store, backup: file_format.Archive) -> None:
    """Queue the backup's waiting events, oldest first. Admission drops those journalled."""
    for kind in (file_format.Waiting, file_format.Queue, file_format.Inbox):
        for part in backup.parts():
            if isinstance(part, file_format.Journals | file_format.Logs):
                break
            if isinstance(part, kind):
                await _queue(store, part)


async def _queue(store: Store, part: file_format.Part) -> None:
    match part:
        case file_format.Waiting(work):
            await store.admit_again(work)
        case file_format.Queue(entries):
            await store.admit_again(w for _, fields in entries for _, w in queued_work(fields))
        case file_format.Inbox(entries):
            await route(store, entries)
