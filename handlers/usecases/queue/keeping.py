"""Settling a conflict by keeping one of its events."""

from collections.abc import Mapping

from msgspec.structs import replace

from handlers import clock
from handlers.streams.admission import admit
from handlers.streams.applying import apply_queued
from handlers.usecases.changes.change import Change, Form, Plan, Table, guards_of
from handlers.usecases.changes.preview import preview
from handlers.usecases.changes.signature import Signature
from handlers.usecases.publishing.mending import Mending
from lifecycle.errors import NotFoundError, RefusedError
from lifecycle.interface.events import Name, Retraction
from lifecycle.rules.amendments import retracted_ids
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.history.known_history import load_past
from projections.queue.conflicts import values_of


class Keep(Change[list[Retraction], int], frozen=True, tag="keep"):
    """Keep one event of a conflict, and retract every event that contradicts it."""

    contract: Name
    event: Name

    async def catch_up(self, store: Store) -> None:
        await apply_queued(store, [self.contract])

    async def make_plan(self, store: Store) -> Plan[list[Retraction]]:
        past = await load_past(store, self.contract)
        kept = next((event for event in past.events if event.id == self.event), None)
        if kept is None or kept.id in retracted_ids(past.events):
            raise NotFoundError(Sentence("conflict.gone", contract=self.contract, event=self.event))
        mending = Mending(past.events, [kept], past.reference, clock.today())
        others = [event for mend in mending.mends() for event in mend.old]
        rows = [
            {
                "type": each.type,
                "own_values": values_of(each),
                "fate": "kept" if each is kept else "retracted",
            }
            for each in (kept, *others)
        ]
        effect = await preview(store, mending.retractions)
        return Plan(
            work=mending.retractions,
            effect=effect,
            tables=[Table("conflict.title", ("fate", "type", "own_values"), rows)],
            binds=[event.id for event in others],
            guards=guards_of([kept]) if effect.bills else set(),
            idle=not others,
            done="keep",
            contract=self.contract,
        )

    @classmethod
    async def form(cls, store: Store, given: Mapping[str, str]) -> Form:
        return Form(hidden=("contract", "event"))

    async def commit(self, store: Store, plan: Plan[list[Retraction]], signature: Signature) -> int:
        signed = [replace(retraction, note=signature.why) for retraction in plan.work]
        for receipt in await admit(store, signed, signature.who):
            if receipt.error:
                raise RefusedError(receipt.error)
        return len(signed)
