"""Turning the second person on or off."""

from collections.abc import Mapping
from typing import Annotated

from msgspec import Meta
from msgspec.structs import asdict

from handlers.usecases.changes.change import Change, Form, Plan
from handlers.usecases.changes.changing import log_change
from handlers.usecases.changes.signature import Signature, new_id
from lifecycle.journal.records import Action
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.queue.approvals import SET_POLICY, Policy, current_policy


class SetPolicy(Change[Policy, Policy], frozen=True, tag=SET_POLICY):
    """Whether guarded changes wait for a second operator. Without `over_yen`, that stays."""

    on: bool = False
    over_yen: Annotated[int, Meta(ge=0, le=10**12)] | None = None

    @classmethod
    async def form(cls, store: Store, given: Mapping[str, str]) -> Form:
        policy = await current_policy(store)
        now = Sentence("policy.now", policy=policy_in_words(policy))
        return Form(defaults=asdict(policy), notes=[now])

    async def catch_up(self, store: Store) -> None:
        """No event bears on it."""

    async def make_plan(self, store: Store) -> Plan[Policy]:
        old = await current_policy(store)
        new = Policy(self.on, old.over_yen if self.over_yen is None else self.over_yen)
        notes = [Sentence("policy.would_be", policy=policy_in_words(new))]
        return Plan(work=new, notes=notes, binds=(old, new), idle=new == old, moves_money=False)

    async def commit(self, store: Store, plan: Plan[Policy], signature: Signature) -> Policy:
        if not plan.idle:
            subject = "on" if self.on else "off"
            action = Action(new_id(SET_POLICY), SET_POLICY, None, subject, None, asdict(plan.work))
            await log_change(store, plan, signature, action)
        return plan.work


def policy_in_words(policy: Policy) -> Sentence:
    return Sentence("policy.on", yen=policy.over_yen) if policy.on else Sentence("policy.off")
