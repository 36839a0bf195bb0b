"""Commands that check, copy and mend a store."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import mkstemp
from typing import Annotated, BinaryIO

import msgspec
from cyclopts import Parameter, validators

from handlers import clock
from handlers.cli.output import answer, complain, print_json, print_line, progress_bar, warn
from handlers.cli.running import AsJson, By, Reason, connected, signed
from handlers.maintenance import compacting, repairing, restoring
from handlers.maintenance.doctor import examine
from handlers.settings import Settings
from handlers.wiring import open_both
from lifecycle.dates import in_japan
from lifecycle.errors import LifecycleError
from lifecycle.store.backup.file_format import Archive, Contents
from lifecycle.store.backup.writing import back_up, existing_store
from lifecycle.store.buckets import BUCKETS
from lifecycle.store.redis.server_checks import refuse_unfit

Partitions = Annotated[int | None, Parameter(validator=validators.Number(gte=1, lte=BUCKETS))]

_THEN_RECONCILE = "Once the lost events are resent, run `lifecycle reconcile` with the CRM's bills."


async def doctor(*, as_json: AsJson = False) -> int:
    """Check Redis, the database, the code key, the lag and the tariffs. Exits 1 on a failure."""
    checks = await examine(Settings.from_environment())
    ok = all(check.status != "failure" for check in checks)
    lines = (f"{check.status:<8} {check.name:<12} {check.detail}" for check in checks)
    answer({"ok": ok, "checks": checks}, *lines, as_json=as_json)
    return int(not ok)


async def compact(*, as_json: AsJson = False) -> None:
    """Move now the history that is due to leave Redis. Workers also do it by themselves."""
    hot_days = Settings.from_environment().hot_days
    if hot_days == 0:
        warn(compacting.NOTHING_KEPT_HOT)
    async with connected() as store:
        moved = await compacting.compact(store, hot_days)
    answer({"moved": moved}, f"{moved:,} entries moved from Redis to the database", as_json=as_json)


async def repair(contract: str, /, *, reason: Reason, by: By = None) -> None:
    """Mend a journal that forked in a failover, from its own facts. No bill is sent twice."""
    async with connected() as store:
        mended = await repairing.repair(store, contract, signed(by, reason))
    print_line(f"{contract} is repaired" if mended else f"the journal of {contract} is not damaged")


async def backup(file: Path, /, *, as_json: AsJson = False) -> int:
    """Write everything stored to one file, while work goes on. The code key is not in it.

    Args:
        file: The file to write. It appears, or is replaced, only when it is complete.
    """
    # The server is not checked: a backup is the way off an unfit one.
    async with open_both(Settings.from_environment()) as (server, database_for):
        store = await existing_store(server, database_for, clock.now())
        total = await store.count_contracts()
        with _private_file(file) as out, progress_bar("Backing up", total) as advance:
            contents = await back_up(store, out, clock.now(), advance)
    answer(contents, f"{file}: {_worded(contents)}", as_json=as_json)
    return _report_damage(contents.damaged)


async def restore(
    file: Path | None = None,
    /,
    *,
    from_database: bool = False,
    partitions: Partitions = None,
    without_stock: bool = False,
    with_unread: bool = False,
    dry_run: bool = False,
    as_json: AsJson = False,
) -> int:
    """Refill an empty server from a backup or the database. If it is interrupted, run it again.

    Args:
        file: A file that `backup` wrote.
        from_database: Take the history in the database instead of a file.
        partitions: How many partitions; by default LIFECYCLE_PARTITIONS, or the backup's.
        without_stock: Leave out the codes in stock, which may have gone out since the backup.
        with_unread: Put the messages that were unread at the backup into the outbox.
        dry_run: Only check the file.
    """
    settings = Settings.from_environment()
    if partitions and settings.partitions not in (None, partitions):
        raise LifecycleError(f"--partitions {partitions} contradicts LIFECYCLE_PARTITIONS")
    if from_database == (file is not None):
        raise LifecycleError("name a backup file, or give --from-database, but not both")
    if file is None:
        return await _refill(settings, partitions or settings.partitions, dry_run, as_json)
    with file.open("rb") as source:
        if not source.seekable():
            raise LifecycleError(f"{file} must be a file: it is checked whole before it is loaded")
        saved = Archive(source, str(file))
        count = partitions or settings.partitions or saved.start.partitions
        choices = restoring.Choices(count, not without_stock, with_unread, settings.hot_days)
        if not dry_run:
            await _load(saved, settings, choices)
    _report_restore(saved, choices, dry_run=dry_run, as_json=as_json)
    return _report_damage(saved.end.contents.damaged)


async def _load(saved: Archive, settings: Settings, choices: restoring.Choices) -> None:
    async with open_both(settings) as (server, database_for):
        await refuse_unfit(server)
        with progress_bar("Restoring", saved.end.contents.contracts) as advance:
            await restoring.restore(server, database_for, saved, choices, advance)


async def _refill(settings: Settings, partitions: int | None, dry_run: bool, as_json: bool) -> int:
    """Restore from the database, and say what may be missing."""
    async with open_both(settings) as (server, database_for):
        await refuse_unfit(server)
        with progress_bar("Restoring", None) as advance:
            found = await restoring.restore_from_database(
                server, database_for, partitions, advance, dry_run=dry_run
            )
    last = in_japan(found.last_entry_at)
    missing = [
        f"events, prices and actions since shortly before {last:%Y-%m-%d %H:%M:%S} JST, the "
        "database's last entry: resend them; a bill that is decided again keeps its message id",
        "the codes in stock: import them again, leaving out any that the CRM was given since "
        "then; those that the database knows as issued are ignored",
        "tokens, webhooks, dead letters, and outbox messages that nobody had read",
    ]
    if as_json:
        about = {"last_entry_at": last, "restored": not dry_run, "may_be_missing": missing}
        print_json(msgspec.structs.asdict(found) | about)
    else:
        counts = f"{found.contracts:,} contracts, {found.entries:,} entries"
        print_line(f"{'Found' if dry_run else 'Restored'} {counts} in the database.")
        for what in missing:
            print_line(f"May be missing: {what}.")
    if not dry_run:
        complain(_THEN_RECONCILE)
    return _report_damage(found.damaged)


def _report_restore(
    saved: Archive, choices: restoring.Choices, *, dry_run: bool, as_json: bool
) -> None:
    contents, taken_at = saved.end.contents, in_japan(saved.start.taken_at)
    if as_json:
        about = {"taken_at": taken_at, "partitions": choices.partitions, "restored": not dry_run}
        print_json(about | msgspec.structs.asdict(contents))
    else:
        done = "Checked" if dry_run else "Restored"
        print_line(f"{done} the backup of {taken_at:%Y-%m-%d %H:%M:%S} JST: {_worded(contents)}")
    if contents.waiting and not dry_run:
        complain("The waiting events are queued; a worker will apply them.")
    if contents.unread_messages and not choices.unread:
        complain("Unread messages are left out, unless --with-unread is given.")
    if contents.codes_in_stock and choices.stock:
        complain("A code that went out after the backup is in stock again, unless --without-stock.")
    if not dry_run:
        complain(_THEN_RECONCILE)


def _worded(contents: Contents) -> str:
    counts = msgspec.structs.asdict(contents)
    del counts["damaged"]
    return ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in counts.items())


def _report_damage(contracts: list[str]) -> int:
    for contract in contracts:
        complain(f"{contract}: its journal is damaged, and was copied as it is")
    return int(bool(contracts))


@contextmanager
def _private_file(path: Path) -> Iterator[BinaryIO]:
    """Write a file that only its owner can read, and that is on disk before it takes its name."""
    if path.exists() and not path.is_file():
        raise LifecycleError(f"{path} is not a regular file")
    try:
        descriptor, partial = mkstemp(".partial", f"{path.name}.", path.parent)
    except OSError as error:
        raise LifecycleError(f"cannot write {path}: {error.strerror}") from None
    try:
        with open(descriptor, "wb") as out:
            yield out
            out.flush()
            os.fsync(descriptor)
        os.replace(partial, path)
    finally:
        Path(partial).unlink(missing_ok=True)
    with suppress(PermissionError):  # Windows opens no folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
