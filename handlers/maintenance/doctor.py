"""Everything about a set-up that can be checked in a moment."""

from collections.abc import AsyncIterator
from contextlib import suppress

from handlers import clock
from handlers.maintenance.compacting import NOTHING_KEPT_HOT
from handlers.settings import Settings
from handlers.usecases.codes import open_cipher
from handlers.usecases.reference.upgrading import pending_upgrade
from handlers.wiring import open_both
from lifecycle.errors import LifecycleError
from lifecycle.journal.records import FORMAT_VERSION
from lifecycle.store.redis.losses import unreconciled_loss
from lifecycle.store.redis.server import Server
from lifecycle.store.redis.server_checks import Check, server_checks
from lifecycle.store.redis.webhooks import Webhooks
from lifecycle.store.rollback import check_last_archived
from lifecycle.store.sql.history import count_dropped
from lifecycle.store.sql.schema import VERSION
from lifecycle.store.sql.state import confirm_durable
from lifecycle.store.store import Store
from projections.contracts.moved_in import not_live_since
from projections.contracts.tables import incomplete_contracts
from projections.follower.following import caught_up
from projections.follower.health import STALL_SECONDS, health
from projections.queue.tasks import task_in_words


async def examine(settings: Settings) -> list[Check]:
    """Run every check that can be run. A failure is a result, not an exception."""
    checks: list[Check] = []
    step = "server"
    try:
        async with open_both(settings) as (server, database_for):
            checks += [_whereabouts(server, settings), *await server_checks(server)]
            step = "store"
            if not any(c.status == "failure" and c.name in ("version", "eviction") for c in checks):
                store = await Store.open(server, database_for, settings.partitions, clock.now())
                async for check in _store_checks(store, settings):
                    checks.append(check)
    except LifecycleError as error:
        checks.append(Check(step, "failure", str(error)))
    return checks


def _whereabouts(server: Server, settings: Settings) -> Check:
    address = server.address
    if settings.redis_url:
        return Check("server", "ok", f"{address} ({address.topology})")
    socket = address.options["path"]
    return Check("server", "ok", f"embedded, data in {settings.home}, socket {socket}")


async def _store_checks(store: Store, settings: Settings) -> AsyncIterator[Check]:
    yield Check("store", "ok", f"format {FORMAT_VERSION}, {len(store.partitions)} partitions")
    yield await _database(store, settings)
    yield await _code_key(store, settings)
    yield await _lag(store, settings)
    yield await _tariffs(store)
    with suppress(LifecycleError):  # the database's own check has said so
        if await not_live_since(store):
            yield Check("go-live", "warning", str(task_in_words("go_live")))
    if await unreconciled_loss(store.server):
        yield Check("reconcile", "warning", str(task_in_words("reconcile")))


async def _database(store: Store, settings: Settings) -> Check:
    try:
        database = await caught_up(store)
        await confirm_durable(database)
        if names := await incomplete_contracts(database):
            shown = f"contracts not copied in full: {len(names):,} ({', '.join(names[:10])})"
            return Check("database", "failure", f"{shown}; `lifecycle verify` says why")
        await check_last_archived(store)
        dropped, waiting = await count_dropped(database), await store.count_waiting()
    except LifecycleError as error:
        return Check("database", "failure", str(error))
    if waiting:
        return Check("database", "failure", f"{waiting:,} contracts wait for their history in it")
    if database.is_cache:
        advice = "all history stays in Redis's memory; set LIFECYCLE_DATABASE_URL"
        return Check("database", "warning", f"none, only a cache at {database.shown}: {advice}")
    detail = (
        f"{database.shown}, schema {VERSION}; entries leave Redis after {settings.hot_days} days"
    )
    if dropped:
        detail += f"; dropped_entries keeps {dropped:,} that a failover or a repair replaced"
    if settings.hot_days == 0:
        return Check("database", "warning", f"{detail}; {NOTHING_KEPT_HOT}")
    return Check("database", "ok", detail)


async def _code_key(store: Store, settings: Settings) -> Check:
    """Check that the key opens what is sealed. Billing needs none, so its lack is a warning."""
    webhooks = await Webhooks(store.server).all()
    sealed = bool(webhooks) or await store.pool.key_check() is not None
    named = bool(settings.code_key or settings.code_key_file)
    if not (sealed or named):
        return Check("code key", "ok", "none is needed until codes or a webhook are added")
    try:
        cipher = await open_cipher(store, settings)
        for webhook in webhooks:
            webhook.credentials(cipher)
    except LifecycleError as error:
        expected = named or not settings.redis_url
        return Check("code key", "failure" if expected else "warning", str(error))
    fit = "opens all that is sealed" if sealed else "is well formed; nothing is sealed yet"
    return Check("code key", "ok", f"the key in {cipher.origin} {fit}")


async def _lag(store: Store, settings: Settings) -> Check:
    flow = await health(store, clock.now())
    detail = f"{flow.lag_seconds} s; {flow.inbox:,} inbox events and {flow.queued:,} queued entries"
    if flow.stalled:
        unowned = set(flow.stalled) <= set(flow.unowned)
        remedy = "start a worker" if unowned else "see the workers' logs"
        stall = f"{len(flow.stalled)} streams have not moved for {STALL_SECONDS} s"
        return Check("lag", "failure", f"{detail}; {stall}; {remedy}")
    if flow.unowned and settings.redis_url:
        return Check("lag", "warning", f"{detail}; {len(flow.unowned)} streams have no worker")
    return Check("lag", "ok", detail)


async def _tariffs(store: Store) -> Check:
    if await pending_upgrade(store):
        return Check("tariffs", "warning", "an upgrade waits; see `lifecycle upgrade --dry-run`")
    return Check("tariffs", "ok", "the rules and tariff files of this release are adopted")
