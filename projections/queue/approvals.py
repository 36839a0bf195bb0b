"""The policy that asks for a second person, and the changes that wait for one.

Both are read from the action journal, so they are in backups, seals and the log.
"""

from datetime import datetime
from typing import Any, Literal

import msgspec
from msgspec import Struct

from lifecycle.dates import in_japan
from lifecycle.interface.views import View
from lifecycle.store.store import Store

SET_POLICY = "set_policy"
ASK_APPROVAL = "ask_approval"
SETTLES = "approval"  # the detail of an action that names the request which it settles

Guard = Literal["yen", "prices", "tariff", "waiver", "credit", "close"]


class Policy(Struct, frozen=True):
    """When a change needs a second person.

    While it is `on`, every guard applies. `over_yen` bounds rises and falls added together.
    """

    on: bool = False
    over_yen: int = 100_000


class Approval(View, frozen=True):
    """A change that waits for a second person. The figures are those that its author saw."""

    id: str
    asked_by: str
    asked_at: datetime
    reason: str
    change: dict[str, Any]
    contract: str | None
    because: list[Guard]
    fingerprint: str
    bills: int
    increases: int
    decreases: int
    difference: int


async def current_policy(store: Store) -> Policy:
    await store.actions.refresh()
    for entry in reversed(store.actions.entries):
        if entry.item.action == SET_POLICY:
            return msgspec.convert(entry.item.details, Policy)
    return Policy()


async def waiting_approvals(store: Store) -> dict[str, Approval]:
    """The changes that wait for a second person, by id and oldest first."""
    await store.actions.refresh()
    waiting: dict[str, dict[str, Any]] = {}
    for entry in store.actions.entries:
        action, details = entry.item, entry.item.details or {}
        if action.action == ASK_APPROVAL:
            asked = {"asked_by": entry.actor, "asked_at": in_japan(entry.at), "reason": action.note}
            waiting[action.id] = {"id": action.id, **asked, **details}
        elif SETTLES in details:
            waiting.pop(details[SETTLES], None)
    return msgspec.convert(waiting, dict[str, Approval])
