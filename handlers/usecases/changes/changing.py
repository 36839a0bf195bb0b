"""The steps of every change: plan, preview, confirm, a second person, commit and log."""

from contextlib import nullcontext
from dataclasses import dataclass
from hashlib import sha256
from typing import Any, Generic, Literal

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from handlers import clock
from handlers.usecases.changes.change import Change, Plan, Result, Table, Work
from handlers.usecases.changes.effects import Effect
from handlers.usecases.changes.signature import Signature, new_id
from lifecycle.errors import LifecycleError, NotFoundError, RefusedError
from lifecycle.interface.events import EVENT_TYPES
from lifecycle.journal.records import Action
from lifecycle.store.redis.leases import turn_to_change
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.audit.imports import BULK
from projections.queue.approvals import (
    ASK_APPROVAL,
    SETTLES,
    Approval,
    Guard,
    current_policy,
    waiting_approvals,
)


class Preview(Struct, frozen=True):
    """What a change would do. Sent back with the act, `fingerprint` makes it do just this."""

    fingerprint: str
    increases: int
    decreases: int
    difference: int
    effect: Effect
    notes: list[str]
    tables: list[Table]
    details: Any
    refusal: str | None
    idle: bool
    needs_approval: list[Guard]

    @classmethod
    def of(cls, plan: Plan[Any]) -> "Preview":
        return cls(
            **figures_of(plan),
            difference=plan.effect.difference,
            effect=plan.effect,
            notes=[str(note) for note in plan.notes],
            tables=plan.tables,
            details=plan.details,
            refusal=str(plan.refusal) if plan.refusal else None,
            idle=plan.idle,
            needs_approval=plan.needs_approval,
        )


class Made(Struct, frozen=True):
    """A change that was carried out. `nothing`: it had been done before."""

    status: Literal["done", "nothing"]
    effect: Effect
    result: Any

    @classmethod
    def of(cls, plan: Plan[Any], result: object) -> "Made":
        return cls("nothing" if plan.idle else "done", plan.effect, result)


class Waiting(Struct, frozen=True):
    """A change that was not made: it waits for a second person."""

    approval: Approval
    status: Literal["waiting"] = "waiting"


@dataclass(frozen=True)
class Done(Generic[Work, Result]):
    plan: Plan[Work]
    result: Result


class StalePreviewError(RefusedError):
    """The effect is no longer the one that was shown. `plan` is the new one."""

    def __init__(self, plan: Plan[Any]) -> None:
        super().__init__(Sentence("changing.stale"))
        self.plan = plan


class AwaitingApprovalError(LifecycleError):
    """The change was not made: it is in the queue, for a second person."""

    def __init__(self, approval: Approval, plan: Plan[Any]) -> None:
        super().__init__(Sentence("changing.waits", id=approval.id))
        self.approval = approval
        self.plan = plan


async def plan_change(store: Store, change: Change[Work, Any]) -> Plan[Work]:
    """Plan a change on all the events that have arrived, and give the plan its fingerprint."""
    await change.catch_up(store)
    return await complete_plan(store, change.kind(), await change.make_plan(store))


async def complete_plan(store: Store, kind: str, plan: Plan[Work]) -> Plan[Work]:
    """Give a plan its fingerprint, and say whether it needs a second person."""
    effect = plan.effect
    effect.fingerprint = digest((kind, effect.essence(), plan.binds))
    if waiting := await store.count_waiting():
        plan.notes.append(Sentence("changing.unapplied", n=waiting))
    policy = await current_policy(store)
    if policy.on and not plan.idle:
        # A retraction or a confirmation can give these too, so the effect has its say.
        if effect.credits:
            plan.guards.add("credit")
        if effect.waivers:
            plan.guards.add("waiver")
        plan.needs_approval = sorted(plan.guards)
        if plan.effect.increases + plan.effect.decreases > policy.over_yen:
            plan.needs_approval.append("yen")
    return plan


async def carry_out(
    store: Store,
    change: Change[Work, Result],
    signature: Signature,
    fingerprint: str | None = None,
    *,
    approving: Approval | None = None,
) -> Done[Work, Result]:
    """Make a change, and return once it is applied.

    With a preview's `fingerprint`, it has that effect or raises StalePreviewError. If the policy
    asks for a second person it raises AwaitingApprovalError, unless `approving` is its request.
    """
    await change.catch_up(store)  # a long wait must not be spent holding the turn
    async with turn_to_change(store.server) if change.takes_turns else nullcontext():
        plan = await plan_change(store, change)
        if approving and approving.id not in await waiting_approvals(store):
            raise NotFoundError(Sentence("changing.no_approval", id=approving.id))
        if plan.refusal:
            raise RefusedError(plan.refusal)
        if not plan.idle and fingerprint is not None and fingerprint != plan.effect.fingerprint:
            raise StalePreviewError(plan)
        plan.confirmed = fingerprint
        if approving:
            plan.approval, plan.approver = approving, signature
            signature = Signature(approving.asked_by, approving.reason)
        elif plan.needs_approval:
            raise AwaitingApprovalError(await _ask_approval(store, change, plan, signature), plan)
        result = await change.commit(store, plan, signature)
        if _needs_a_line(change, plan):
            # An event has a line of its own type already.
            kind = "entry" if change.kind() in EVENT_TYPES else change.kind()
            await log_change(store, plan, signature, Action(new_id(kind), kind, None, plan.subject))
    await change.catch_up(store)
    return Done(plan, result)


def _needs_a_line(change: Change[Any, Any], plan: Plan[Any]) -> bool:
    """Whether the log still lacks something of a change that was committed."""
    if plan.logged:
        return False
    if plan.approval:
        return True
    if plan.idle or plan.contract:
        return False  # a contract's own entry has its yen, which keeps the shared journal small
    return bool(plan.effect.bills) or change.kind() not in EVENT_TYPES


async def log_change(store: Store, plan: Plan[Any], signature: Signature, action: Action) -> None:
    """Journal a change's line, with its yen and any second person.

    A change whose own fact is an Action calls this from `commit`, and so has only that line.
    """
    details = dict(action.details or {})
    if plan.effect.bills:
        details |= _logged_figures(plan.effect)
    if plan.origin:
        details[BULK] = plan.origin
    if plan.approval and plan.approver:
        details[SETTLES] = plan.approval.id
        details |= {"approved_by": plan.approver.who, "approver_reason": plan.approver.why}
    line = replace(action, note=signature.why, details=details or None)
    await store.actions.record(line, signature.who, clock.now())
    plan.logged = True


def figures_of(plan: Plan[Any]) -> dict[str, Any]:
    """What the JSON of every preview has at its top."""
    effect = plan.effect
    return {
        "fingerprint": effect.fingerprint,
        "increases": effect.increases,
        "decreases": effect.decreases,
    }


def digest(value: object) -> str:
    return sha256(msgspec.json.encode(value, order="deterministic")).hexdigest()[:24]


def _logged_figures(effect: Effect) -> dict[str, int]:
    names = "bills", "increases", "decreases", "difference"
    return {name: getattr(effect, name) for name in names}


async def _ask_approval(
    store: Store, change: Change[Any, Any], plan: Plan[Any], signature: Signature
) -> Approval:
    """Put a change in the queue, unless the same one already waits there."""
    later = await change.for_later(store, plan, signature.who)
    asked = msgspec.json.decode(msgspec.json.encode(later))
    for approval in (await waiting_approvals(store)).values():
        if approval.change == asked:
            return approval
    details = {
        "change": asked,
        "contract": plan.contract,
        "because": plan.needs_approval,
        "fingerprint": plan.effect.fingerprint,
        **_logged_figures(plan.effect),
    }
    request = Action(new_id("approval"), ASK_APPROVAL, None, plan.subject, signature.why, details)
    await store.actions.record(request, signature.who, clock.now())
    return (await waiting_approvals(store))[request.id]
