"""Settling one item of the queue: a wrong event, a held bill, a parked contract or a letter."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

from msgspec.structs import replace

from handlers import clock
from handlers.streams.admission import Receipt, admit
from handlers.streams.applying import apply_queued
from handlers.usecases.changes.change import Change, Plan, Table, guards_of
from handlers.usecases.changes.preview import preview
from handlers.usecases.changes.signature import Signature, new_id, record
from handlers.usecases.queue import settling_facts
from lifecycle.alerts import HeldReason
from lifecycle.batching import batched
from lifecycle.errors import InvalidEventError, NotFoundError, RefusedError
from lifecycle.interface.events import Name
from lifecycle.interface.parsing import parse_event
from lifecycle.interface.views import BillView
from lifecycle.journal.account import RETRY, WRITE_OFF
from lifecycle.journal.decisions import PrimeCode, bill_id
from lifecycle.journal.records import Action
from lifecycle.rules.amendments import Amendment
from lifecycle.store.concurrency import finish_all
from lifecycle.store.redis.outbox import DeadLetter
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.contracts.bills import bill_view
from projections.history.known_history import KnownHistory, load_past
from projections.history.naming import fact_names
from projections.lists.queries import get_contract
from projections.queue.items import Target

_DISMISS = "dismiss_dead_letter"
_LETTERS_AT_ONCE = 16


class _Amend(Change[Amendment, Receipt], frozen=True):
    """A change that adds one retraction or confirmation to a contract."""

    contract: Name

    async def catch_up(self, store: Store) -> None:
        await apply_queued(store, [self.contract])

    async def commit(self, store: Store, plan: Plan[Amendment], signature: Signature) -> Receipt:
        duplicate = Receipt("duplicate", plan.work.id, self.contract)
        if plan.idle:
            return duplicate
        (receipt,) = await admit(store, [replace(plan.work, note=signature.why)], signature.who)
        if receipt.field == "id":  # somebody did the same a moment ago, with another reason
            return duplicate
        if receipt.error:
            raise RefusedError(receipt.error)
        return receipt


class Retract(_Amend, frozen=True, tag="retract"):
    """Take back a wrong event. It stays in the journal, and no longer counts."""

    event: Name

    async def make_plan(self, store: Store) -> Plan[Amendment]:
        past = await load_past(store, self.contract)
        if earlier := settling_facts.retraction_of(past, self.event):
            return Plan(work=earlier, idle=True)
        made = settling_facts.retraction(past, Target(self.contract, self.event), clock.today())
        if isinstance(made, str):
            raise NotFoundError(
                Sentence("refused.no_event", contract=self.contract, event=self.event)
            )
        return Plan(
            work=made,
            effect=await preview(store, [made]),
            notes=[Sentence("named.goes", what=fact_names(past)[made.retracts])],
            binds=made.id,
            done="retract",
            contract=self.contract,
        )


class Confirm(_Amend, frozen=True, tag="confirm"):
    """Release a doubtful bill, which need not be named if it is the only one.

    `held_for` and `usage` are what the person was shown. No other reason is passed.
    """

    bill: str | None = None
    held_for: tuple[HeldReason, ...] | None = None
    usage: int | None = None

    async def make_plan(self, store: Store) -> Plan[Amendment]:
        past = await load_past(store, self.contract)
        target = Target(self.contract, self.bill, self.held_for, self.usage)
        made = settling_facts.confirmation(past, target, clock.today())
        if made == "changed":
            raise RefusedError(Sentence("refused.bill_changed"))
        if isinstance(made, str):
            raise RefusedError(_name_one(past))
        confirmation, held = made[0], [bill_view(self.contract, made[1])]
        return Plan(
            work=confirmation,
            effect=await preview(store, [confirmation]),
            tables=[held_table("review.held", held)],
            binds=(confirmation.id, held),
            done="confirm",
            contract=self.contract,
        )


def held_table(title: str, bills: Iterable[BillView]) -> Table:
    """Held bills for a preview, each with its reasons and what it would come to."""
    columns = "contract", "id", "usage", "usual_usage", "total_if_issued", "held_for"
    return Table(title, columns, [{name: getattr(b, name) for name in columns} for b in bills])


def _name_one(past: KnownHistory) -> Sentence:
    """The refusal that lists the bills which could be confirmed."""
    names = (
        bill_id(past.contract, row.bill) for row, _ in settling_facts.doubtful_bills(past, None)
    )
    choices = ", ".join(names) or "none"
    return Sentence("refused.not_confirmable", contract=past.contract, choices=choices)


async def retry_contract(store: Store, contract: str, signature: Signature) -> None:
    """Decide a contract again from its whole history, which frees a parked one if it succeeds."""
    await load_past(store, contract)
    await record_on_contract(store, contract, RETRY, None, signature)


async def free_parked(store: Store, contract: str, signature: Signature) -> None:
    """Decide a contract again, and raise if it is still parked."""
    await retry_contract(store, contract, signature)
    if error := (await get_contract(store, contract)).parked:
        raise RefusedError(Sentence("refused.still_parked", contract=contract, detail=error))


async def write_off_code(store: Store, contract: str, ref: str, signature: Signature) -> None:
    """Take a flagged code off the queue. It is never reused."""
    for row in (await load_past(store, contract)).ledger.values():
        if isinstance(row, PrimeCode) and row.ref == ref and row.status == "flagged":
            return await record_on_contract(store, contract, WRITE_OFF, row.key, signature)
    raise NotFoundError(Sentence("refused.no_flagged_code", contract=contract, ref=ref))


class RetryDeadLetter(Change[bytes, Receipt], frozen=True, tag="retry_dead_letter"):
    """Send a dead letter's bytes in again, and close it if they are taken."""

    letter: Name

    async def make_plan(self, store: Store) -> Plan[bytes]:
        data, events = (await open_letter(store, self.letter)).data, []
        with suppress(InvalidEventError):  # `commit` says why
            events.append(parse_event(data))
        return Plan(
            work=data,
            effect=await preview(store, events),
            guards=guards_of(events),
            done="retry_letter",
            subject=self.letter,
        )

    async def commit(self, store: Store, plan: Plan[bytes], signature: Signature) -> Receipt:
        (receipt,) = await admit(store, [plan.work], signature.who)
        if receipt.error:
            await record(store, self.kind(), self.letter, signature)
            raise RefusedError(Sentence("refused.still_rejected", cause=receipt.error))
        await store.dead_letters.close(self.letter)
        return receipt


async def dismiss_dead_letter(store: Store, letter_id: str, signature: Signature) -> None:
    await open_letter(store, letter_id)
    await dismiss_dead_letters(store, [letter_id], signature)


async def dismiss_dead_letters(store: Store, letters: Sequence[str], signature: Signature) -> int:
    """Journal and close letters, and return how many had not been dismissed already."""
    fresh: list[Action] = []

    def unrecorded() -> list[Action]:
        known = {entry.item.id for entry in store.actions.entries}
        facts = (Action(f"{_DISMISS}-{n}", _DISMISS, None, n, signature.why) for n in letters)
        fresh[:] = (fact for fact in facts if fact.id not in known)
        return fresh

    if letters:
        await store.actions.append(unrecorded, signature.who, clock.now())
    for some in batched(letters, _LETTERS_AT_ONCE):
        await finish_all(map(store.dead_letters.close, some))
    return len(fresh)


async def record_on_contract(
    store: Store, contract: str, action: str, subject: str | None, signature: Signature
) -> None:
    """Journal an action in a contract's own history, and wait until it is applied."""
    fact = Action(new_id(action), action, contract, subject, signature.why)
    (admission,) = await store.partition_of(contract).admit([fact], signature.who)
    if admission not in ("accepted", "duplicate"):
        raise RefusedError(Sentence("refused.journal_full", contract=contract))
    await apply_queued(store, [contract])


async def open_letter(store: Store, letter_id: str) -> DeadLetter:
    letter = await store.dead_letters.find_open(letter_id)
    if letter is None:
        raise NotFoundError(Sentence("refused.no_dead_letter", letter=letter_id))
    return letter
