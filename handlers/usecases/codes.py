"""Gift codes in and out. Workers move references only, so they need no key."""

from collections.abc import Iterable
from datetime import date

from msgspec import Struct

from handlers.code_key import load_cipher
from handlers.settings import Settings
from handlers.usecases.changes.signature import Signature, record
from handlers.usecases.queue.corrections import record_on_contract
from lifecycle.batching import batched
from lifecycle.errors import LifecycleError, NotFoundError, RefusedError, UnavailableError
from lifecycle.journal.decisions import PrimeCode
from lifecycle.store.cipher import CodeCipher
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.history.known_history import load_past

_AT_ONCE = 1000


class Imported(Struct, frozen=True):
    added: int
    duplicates: int


class Revealed(Struct, frozen=True):
    contract: str
    term_start: date
    ref: str
    code: str

    def __repr__(self) -> str:
        return f"Revealed({self.ref})"


async def import_codes(
    store: Store, settings: Settings, codes: Iterable[str], who: str
) -> Imported:
    """Seal codes into the pool. Those that it has ever held are counted as duplicates."""
    cipher = await open_cipher(store, settings, may_create=True)
    added = total = 0
    for chunk in batched(codes, _AT_ONCE):
        new = await store.pool.add(cipher.check, {cipher.ref(c): cipher.seal(c) for c in chunk})
        if new is None:
            raise _wrong_key(cipher)
        added, total = added + new, total + len(chunk)
    if added:
        await record(store, "import_codes", None, Signature(who, f"{added} codes added"))
    return Imported(added, total - added)


async def reveal_code(
    store: Store, settings: Settings, ref: str, signature: Signature, *, flagged_too: bool = False
) -> Revealed:
    """Unseal an issued code, after journalling on its contract that it was shown."""
    contract, row = await _issued(store, ref, flagged_too)
    cipher = await open_cipher(store, settings)
    code = cipher.unseal(ref, await store.pool.sealed(ref) or b"")
    await record_on_contract(store, contract, "reveal_code", ref, signature)
    await _issued(store, ref, flagged_too)  # a failover may have taken the issue back meanwhile
    return Revealed(contract, row.term_start, ref, code)


async def abandon_key(store: Store, settings: Settings, signature: Signature) -> int:
    """Give up a key that is lost for good, and return how many codes left the stock."""
    check = await store.pool.key_check()
    if check is None or await _key_works(store, settings):
        raise RefusedError(Sentence("refused.no_key_lost"))
    stock = await store.pool.stock()
    await record(store, "abandon_code_key", f"{stock} codes", signature)
    await store.pool.abandon(check)
    return stock


async def _key_works(store: Store, settings: Settings) -> bool:
    try:
        await open_cipher(store, settings)
    except UnavailableError:
        raise
    except LifecycleError:
        return False
    return True


async def _issued(store: Store, ref: str, flagged_too: bool) -> tuple[str, PrimeCode]:
    (claim,) = await store.pool.holders([ref])
    ledger = (await load_past(store, claim.contract)).ledger if claim else {}
    row = next((r for r in ledger.values() if isinstance(r, PrimeCode) and r.ref == ref), None)
    if claim is None or row is None or not (flagged_too or row.status == "issued"):
        raise NotFoundError(Sentence("refused.no_issued_code", ref=ref))
    return claim.contract, row


async def open_cipher(store: Store, settings: Settings, *, may_create: bool = False) -> CodeCipher:
    """Load the code key, and raise if it is not the one that sealed the store's codes."""
    check = await store.pool.key_check()
    cipher = load_cipher(settings, may_create=may_create and check is None)
    if check not in (None, cipher.check):
        raise _wrong_key(cipher)
    return cipher


def _wrong_key(cipher: CodeCipher) -> LifecycleError:
    return LifecycleError(Sentence("refused.wrong_code_key", origin=cipher.origin))
