"""Who does something, and why."""

from secrets import token_hex

from msgspec import Struct

from handlers import clock
from lifecycle.errors import refusal
from lifecycle.journal.records import Action
from lifecycle.store.store import Store
from lifecycle.wording import Sentence

_LONGEST_REASON = 2000


class Signature(Struct, frozen=True):
    who: str
    why: str

    def __post_init__(self) -> None:
        if not self.why.strip() or len(self.why) > _LONGEST_REASON:
            raise refusal("reason", Sentence("refused.say_why", limit=_LONGEST_REASON))


def new_id(kind: str) -> str:
    return f"{kind}-{token_hex(6)}"


async def record(
    store: Store, action: str, subject: str | None, signature: Signature, **details: object
) -> None:
    """Journal something that concerns no one contract."""
    fact = Action(new_id(action), action, None, subject, signature.why, details or None)
    await store.actions.record(fact, signature.who, clock.now())
