"""Mending a contract whose journal forked."""

from handlers.usecases.changes.signature import Signature
from handlers.usecases.queue.corrections import record_on_contract
from lifecycle.errors import NotFoundError, RefusedError
from lifecycle.journal.records import HASH_BYTES
from lifecycle.journal.repairing import REPAIR, is_only_forked
from lifecycle.store.store import Store
from lifecycle.wording import Sentence


async def repair(store: Store, contract: str, signature: Signature) -> bool:
    """Link a forked journal again, and say whether there was anything to mend."""
    journal = await store.journal(contract)
    if not (journal.records or journal.head):
        raise NotFoundError(Sentence("refused.no_contract", contract=contract))
    if not journal.damage:
        return False
    last = journal.head.link if journal.head else journal.records[-1][:HASH_BYTES]
    if not is_only_forked(contract, journal.records, last):
        raise RefusedError(
            f"entries of {contract} were edited or lost, so its facts cannot be trusted; "
            "restore a backup from before the damage"
        )
    await record_on_contract(store, contract, REPAIR, None, signature)
    if damage := (await store.journal(contract)).damage:
        raise RefusedError(f"{contract} is still damaged at entry {damage[0]}: {damage[1]}")
    return True
