"""The operator's actions. Each is journalled with who and why, and applied before it returns."""

from collections.abc import Sequence
from secrets import token_hex

from msgspec import Struct

from handlers import clock
from handlers.streams.admission import Receipt, admit
from handlers.streams.applying import apply_queued
from handlers.usecases.queue import settling_facts
from lifecycle.errors import InvalidEventError, NotFoundError, RefusedError
from lifecycle.interface.views import BillView
from lifecycle.journal.account import RETRY, WRITE_OFF
from lifecycle.journal.decisions import HeldReason, PrimeCode, bill_id
from lifecycle.journal.records import Action
from lifecycle.rules.amendments import Amendment
from lifecycle.store.concurrency import finish_all
from lifecycle.store.redis.outbox import DeadLetter
from lifecycle.store.store import Store
from projections.contracts.bills import bill_view
from projections.history.known_history import Past, load_past
from projections.queue.items import Target

_LONGEST_REASON = 2000
_DISMISS = "dismiss_dead_letter"
_LETTERS_AT_ONCE = 16


class Signature(Struct, frozen=True):
    who: str
    why: str

    def __post_init__(self) -> None:
        if not self.why.strip() or len(self.why) > _LONGEST_REASON:
            raise InvalidEventError(
                f"reason: say why, in up to {_LONGEST_REASON} characters", "reason"
            )


async def retract(store: Store, contract: str, event: str, signature: Signature) -> Receipt:
    """An event that is already retracted gives a duplicate of that retraction."""
    past = await load_past(store, contract)
    if earlier := settling_facts.retraction_of(past, event):
        return Receipt("duplicate", earlier.id, contract)
    made = settling_facts.retraction(past, Target(contract, event), clock.today(), signature.why)
    if isinstance(made, str):
        raise NotFoundError(f"contract {contract} has no event {event}")
    return await _amend(store, made, signature)


async def confirm(
    store: Store,
    contract: str,
    bill: str | None,
    signature: Signature,
    held_for: tuple[HeldReason, ...] | None = None,
    usage: int | None = None,
) -> Receipt:
    """Release a doubtful bill, which need not be named if it is the only one.

    `held_for` and `usage` are what the person was shown. No other reason is passed.
    """
    past = await load_past(store, contract)
    target = Target(contract, bill, held_for, usage)
    made = settling_facts.confirmation(past, target, clock.today(), signature.why)
    if made == "changed":
        raise RefusedError("the bill is no longer as it was shown; look at it again")
    if isinstance(made, str):
        raise RefusedError(_name_one(past))
    return await _amend(store, made[0], signature)


async def doubtful_bill(store: Store, contract: str, bill: str | None) -> BillView:
    """The bill that `confirm` would release, to be shown first."""
    past = await load_past(store, contract)
    found = settling_facts.doubtful_bills(past, bill)
    if len(found) != 1:
        raise RefusedError(_name_one(past))
    return bill_view(contract, found[0][0])


def _name_one(past: Past) -> str:
    names = (
        bill_id(past.contract, row.bill) for row, _ in settling_facts.doubtful_bills(past, None)
    )
    choices = ", ".join(names) or "none"
    return f"name one bill that confirming can release; {past.contract} has {choices}"


async def retry_contract(store: Store, contract: str, signature: Signature) -> None:
    """Decide a contract again from its whole history, which frees a parked one if it succeeds."""
    await load_past(store, contract)
    await record_on_contract(store, contract, RETRY, None, signature)


async def write_off_code(store: Store, contract: str, ref: str, signature: Signature) -> None:
    """Take a flagged code off the queue. It is never reused."""
    for row in (await load_past(store, contract)).ledger.values():
        if isinstance(row, PrimeCode) and row.ref == ref and row.status == "flagged":
            return await record_on_contract(store, contract, WRITE_OFF, row.key, signature)
    raise NotFoundError(f"contract {contract} has no flagged code {ref}")


async def retry_dead_letter(store: Store, letter_id: str, signature: Signature) -> Receipt:
    letter = await _open_letter(store, letter_id)
    (receipt,) = await admit(store, [letter.data], signature.who)
    await record(store, "retry_dead_letter", letter_id, signature)
    if receipt.error:
        raise RefusedError(f"still rejected: {receipt.error}")
    await store.dead_letters.close(letter_id)
    await apply_queued(store, [receipt.contract] if receipt.contract else [])
    return receipt


async def dismiss_dead_letter(store: Store, letter_id: str, signature: Signature) -> None:
    await _open_letter(store, letter_id)
    await dismiss_dead_letters(store, [letter_id], signature)


async def dismiss_dead_letters(store: Store, letters: Sequence[str], signature: Signature) -> int:
    """Returns how many had not been dismissed already."""
    fresh: list[Action] = []

    def unrecorded() -> list[Action]:
        known = {entry.item.id for entry in store.actions.entries}
        facts = (Action(f"{_DISMISS}-{n}", _DISMISS, None, n, signature.why) for n in letters)
        fresh[:] = (fact for fact in facts if fact.id not in known)
        return fresh

    if letters:
        await store.actions.append(unrecorded, signature.who, clock.now())
    for start in range(0, len(letters), _LETTERS_AT_ONCE):
        await finish_all(map(store.dead_letters.close, letters[start : start + _LETTERS_AT_ONCE]))
    return len(fresh)


async def record(store: Store, action: str, subject: str | None, signature: Signature) -> None:
    """Journal something that concerns no one contract."""
    fact = Action(_new_id(action), action, None, subject, signature.why)
    await store.actions.record(fact, signature.who, clock.now())


async def record_on_contract(
    store: Store, contract: str, action: str, subject: str | None, signature: Signature
) -> None:
    fact = Action(_new_id(action), action, contract, subject, signature.why)
    (admission,) = await store.partition_of(contract).admit([fact], signature.who)
    if admission not in ("accepted", "duplicate"):
        raise RefusedError(f"the journal of {contract} is full, so this cannot be recorded")
    await apply_queued(store, [contract])


async def _amend(store: Store, event: Amendment, signature: Signature) -> Receipt:
    (receipt,) = await admit(store, [event], signature.who)
    if receipt.field == "id":  # somebody did the same a moment ago, with another reason
        receipt = Receipt("duplicate", event.id, event.contract)
    if receipt.error:
        raise RefusedError(receipt.error)
    await apply_queued(store, [event.contract])
    return receipt


async def _open_letter(store: Store, letter_id: str) -> DeadLetter:
    letter = await store.dead_letters.find_open(letter_id)
    if letter is None:
        raise NotFoundError(f"there is no open dead letter {letter_id}")
    return letter


def _new_id(kind: str) -> str:
    return f"{kind}-{token_hex(6)}"
