"""One shape for everything that waits for a person."""

import base64
import datetime as dt
from collections.abc import Container
from typing import Literal, Self, get_args

import msgspec
from msgspec import Struct

from lifecycle.alerts import ALERTS, HOLDS, HeldReason
from lifecycle.errors import refusal
from lifecycle.interface.limits import checked_month
from lifecycle.interface.views import View
from lifecycle.journal.decisions import ProblemCode
from lifecycle.wording import Sentence
from projections.queue.conflicts import Side

Kind = Literal[
    "task",
    "approval",
    "prices",
    "held",
    "alert",
    "problem",
    "flagged_code",
    "parked",
    "dead_letter",
]
BulkAction = Literal["confirm", "acknowledge", "retract", "dismiss"]

CAUSES: dict[Kind, tuple[str, ...]] = {
    "task": ("task",),
    "approval": ("approval",),
    "prices": ("prices",),
    "held": tuple(HOLDS),
    "alert": tuple(ALERTS),
    "problem": get_args(ProblemCode),
    "flagged_code": ("flagged_code",),
    "parked": ("parked",),
    "dead_letter": ("dead_letter",),
}


class Target(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A bill, alert, event or dead letter. `held_for` and `usage` are what the person was shown."""

    contract: str | None = None
    subject: str | None = None
    held_for: tuple[HeldReason, ...] | None = None
    usage: int | None = None

    @property
    def ticket(self) -> str:
        return base64.urlsafe_b64encode(msgspec.json.encode(self)).decode().rstrip("=")

    @classmethod
    def of_ticket(cls, ticket: str, field: str = "ticket") -> Self:
        try:
            return msgspec.json.decode(base64.urlsafe_b64decode(ticket + "=="), type=cls)
        except (ValueError, RecursionError, msgspec.DecodeError):
            raise refusal(field, Sentence("refused.foreign_ticket")) from None


class QueueItem(View, frozen=True, kw_only=True):
    """One thing that waits for a person.

    `yen` is what a held bill would come to, or what an alert is about. `action` settles it.
    """

    kind: Kind
    cause: str
    contract: str | None
    subject: str
    since: dt.date
    ticket: str
    action: BulkAction | None = None
    message: str | None = None
    plan: str | None = None
    bill_month: str | None = None
    bill: str | None = None
    event: str | None = None
    start: dt.date | None = None
    end: dt.date | None = None
    usage: int | None = None
    usual_usage: int | None = None
    yen: int | None = None
    held_for: tuple[HeldReason, ...] = ()
    found: int | None = None
    expected: int | None = None
    other_contract: str | None = None
    change: str | None = None  # the kind that a task needs, or that waits for approval
    place: str | None = None  # of a rejected row: its file and line
    sides: tuple[Side, ...] = ()  # of a conflict


class QueueFilter(Struct, frozen=True, forbid_unknown_fields=True):
    """Which items of the queue are wanted. `cause` finds a held bill by any of its reasons."""

    kind: Kind | None = None
    cause: str | None = None
    month: str | None = None
    plan: str | None = None
    contract: str | None = None


class QueuePage(View, frozen=True):
    """A page of the queue. `count` and `yen` are those of all that match, not of this page."""

    items: list[QueueItem]
    count: int
    yen: int


class CauseCount(View, frozen=True):
    kind: Kind
    cause: str
    count: int
    yen: int


def kinds_of(wanted: QueueFilter, plans: Container[str]) -> list[Kind]:
    """The kinds that can match. A mistyped value is refused."""
    kinds = [kind for kind in CAUSES if wanted.kind in (None, kind)]
    causes = list(dict.fromkeys(cause for kind in kinds for cause in CAUSES[kind]))
    if wanted.cause not in (None, *causes):
        raise refusal("cause", Sentence("stored.event.use_one_of", choices=list(causes)))
    if wanted.month is not None:
        checked_month(wanted.month)
    if wanted.plan is not None and wanted.plan not in plans:
        raise refusal("plan", Sentence("refused.no_plan"))
    return [kind for kind in kinds if wanted.cause in (None, *CAUSES[kind])]
