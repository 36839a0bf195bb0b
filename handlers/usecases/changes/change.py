"""What a change is: something an operator does that is planned and shown before it happens.

`changing.py` takes every change through the same steps, and `change_types.py` lists them all.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

from msgspec import Struct

from handlers.streams.applying import apply_all
from handlers.usecases.changes.effects import Effect
from handlers.usecases.changes.signature import Signature
from lifecycle.interface.events import Credit, Event, FuelPrices, MoveOut, Takeover
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.queue.approvals import Approval, Guard

Work = TypeVar("Work")
Result = TypeVar("Result", covariant=True)


class Table(Struct, frozen=True):
    """Rows of a preview. `title` is a key of the catalogue, and each column is a field's name."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Mapping[str, Any]]


@dataclass(kw_only=True)
class Plan(Generic[Work]):
    """What a change would do now. Every door shows the effect, the notes and the tables."""

    work: Work  # what `commit` needs; nobody is shown it
    effect: Effect = field(default_factory=Effect)
    notes: list[Sentence] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    details: Any = None  # more for JSON, and for the change's own template
    binds: Any = None  # all besides the effect that must not change between showing and doing
    guards: set[Guard] = field(default_factory=set)
    refusal: Sentence | None = None  # it can be shown, but not done
    idle: bool = False  # there is nothing to do, as when it was done before
    moves_money: bool = True  # False leaves the empty effect out of the preview
    done: str = "changed"  # what to say afterwards: a key of the catalogue's section `done`
    count: int | None = None  # of the things that it acts on, to be said with that
    subject: str | None = None  # for the log
    contract: str | None = None  # set if all that it journals is one contract's own facts
    origin: str | None = None  # `commit` marked its facts with this, so they can be undone together

    # The steps fill these in.
    needs_approval: list[Guard] = field(default_factory=list)
    approval: Approval | None = None  # the request, when a second person is carrying it out
    approver: Signature | None = None
    confirmed: str | None = None  # the fingerprint that the person sent back
    logged: bool = False


@dataclass
class Form:
    """What the console's form offers for a change's fields, beyond what their types say."""

    choices: dict[str, dict[str, Sentence | None]] = field(default_factory=dict)
    defaults: dict[str, object] = field(default_factory=dict)
    notes: list[Sentence] = field(default_factory=list)
    hidden: Collection[str] = ("contract", "alert")  # not offered, once the link has given them


class Change(
    Struct, Generic[Work, Result], frozen=True, forbid_unknown_fields=True, tag_field="type"
):
    """One thing that an operator does. Its fields say all of it, so it can wait as JSON."""

    takes_turns: ClassVar[bool] = True  # False for long work that binds nothing of another's

    @classmethod
    def kind(cls) -> str:
        return str(cls.__struct_config__.tag)

    @classmethod
    async def form(cls, store: Store, given: Mapping[str, str]) -> Form:
        """Help for filling it in. `given` is what has been filled in so far."""
        return Form()

    async def catch_up(self, store: Store) -> None:
        """Apply the queued events that bear on it. This runs before planning and after commit."""
        await apply_all(store)

    async def make_plan(self, store: Store) -> Plan[Work]:
        """Work out what it would do, and store nothing."""
        raise NotImplementedError

    async def commit(self, store: Store, plan: Plan[Work], signature: Signature) -> Result:
        """Store what was planned. An idle plan comes here too, for its result."""
        raise NotImplementedError

    async def for_later(self, store: Store, plan: Plan[Work], who: str) -> "Change[Any, Any]":
        """The change that is to wait for approval in this one's place."""
        return self


def guards_of(events: Iterable[Event]) -> set[Guard]:
    """The guards that these events come under when an operator sends them."""
    guards: set[Guard] = set()
    for event in events:
        if isinstance(event, FuelPrices):
            guards.add("prices")
        elif isinstance(event, MoveOut) and (event.waive_fee or event.reason == "cooling_off"):
            guards.add("waiver")
        elif isinstance(event, Credit | Takeover) and event.amount:
            guards.add("credit")
    return guards
