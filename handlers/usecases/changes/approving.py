"""The second person's part: looking at a change that waits, and approving or declining it."""

from typing import Any
from unicodedata import normalize

from handlers import clock
from handlers.usecases.changes.change import Change, Plan
from handlers.usecases.changes.change_types import change_from
from handlers.usecases.changes.changing import Done, carry_out, plan_change
from handlers.usecases.changes.signature import Signature
from lifecycle.errors import NotFoundError, RefusedError
from lifecycle.journal.records import Action
from lifecycle.store.redis.leases import turn_to_change
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.queue.approvals import SETTLES, Approval, waiting_approvals

_DECLINE = "decline_approval"


async def find_approval(store: Store, approval_id: str) -> tuple[Approval, Change[Any, Any]]:
    """A request that waits, and the change that it asks for."""
    approval = (await waiting_approvals(store)).get(approval_id)
    if approval is None:
        raise NotFoundError(Sentence("changing.no_approval", id=approval_id))
    return approval, change_from(approval.change)


async def plan_approval(store: Store, approval_id: str) -> Plan[Any]:
    """What approving would do now, with a note if that is not what its author saw."""
    approval, change = await find_approval(store, approval_id)
    plan = await plan_change(store, change)
    plan.needs_approval = []
    if plan.effect.fingerprint != approval.fingerprint:
        moved = Sentence("changing.moved", n=approval.bills, yen=approval.difference)
        plan.notes.insert(0, moved if plan.moves_money else Sentence("changing.changed"))
    return plan


async def approve(
    store: Store, approval_id: str, signature: Signature, fingerprint: str | None = None
) -> Done[Any, Any]:
    """Carry out a waiting change. With no `fingerprint`, it must do what its author saw."""
    approval, change = await find_approval(store, approval_id)
    if is_author(approval, signature.who):
        raise RefusedError(Sentence("changing.own"))
    fingerprint = fingerprint or approval.fingerprint
    return await carry_out(store, change, signature, fingerprint, approving=approval)


async def decline(store: Store, approval_id: str, signature: Signature) -> None:
    """Take a change out of the queue, unmade. Its author may do so too."""
    async with turn_to_change(store.server):
        approval, _ = await find_approval(store, approval_id)
        details = {SETTLES: approval.id, "asked_by": approval.asked_by, "change": approval.change}
        action = Action(f"decline-{approval.id}", _DECLINE, None, None, signature.why, details)
        await store.actions.record(action, signature.who, clock.now())


def is_author(approval: Approval, name: str) -> bool:
    """Whether a name is the author's, however it is spaced or cased."""

    def plain(text: str) -> list[str]:
        return normalize("NFKC", text).casefold().split()

    return plain(name) == plain(approval.asked_by)
