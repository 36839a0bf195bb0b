"""When the store last lost history, so that a CRM may hold other bills than it does."""

from lifecycle.store.redis import keys
from lifecycle.store.redis.server import Server
from lifecycle.store.redis.transaction import Transaction

_LOST, _RECONCILED = "lost_at", "reconciled_loss"


async def note_loss(server: Server, at: int) -> None:
    """Make reconciling due for a restore or a rollback at this instant, unless it is known."""
    if at > int(await server.call("HGET", keys.META, _LOST) or 0):
        await _set(server, _LOST, at)


async def unreconciled_loss(server: Server) -> int | None:
    """The instant of the latest loss, unless the CRM has been reconciled since."""
    lost, reconciled = await server.call("HMGET", keys.META, _LOST, _RECONCILED)
    return int(lost) if lost and lost != reconciled else None


async def note_reconciled(server: Server, loss: int) -> None:
    await _set(server, _RECONCILED, loss)


async def _set(server: Server, field: str, at: int) -> None:
    transaction = Transaction()
    transaction.add("HSET", keys.META, field, at)
    await transaction.commit(server)
