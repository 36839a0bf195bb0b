"""What the whole store waits for a person to do."""

from collections.abc import Awaitable, Callable
from datetime import date

from lifecycle.dates import day_in_japan
from lifecycle.store.redis.losses import unreconciled_loss
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.contracts.moved_in import not_live_since


async def _reconciling_due_since(store: Store) -> date | None:
    loss = await unreconciled_loss(store.server)
    return day_in_japan(loss) if loss else None


# By the kind of the change that settles it: since when it has been due, or None if it is not.
_DUE_SINCE: dict[str, Callable[[Store], Awaitable[date | None]]] = {
    "go_live": not_live_since,
    "reconcile": _reconciling_due_since,
}


async def due_tasks(store: Store) -> dict[str, date]:
    """The kinds of change that are due, each with the day since which it has been."""
    found = {kind: await due_since(store) for kind, due_since in _DUE_SINCE.items()}
    return {kind: day for kind, day in found.items() if day}


def task_in_words(kind: str) -> Sentence:
    return Sentence(f"task.{kind}")
