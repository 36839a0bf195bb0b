"""The table of what people did: operators' facts in contracts, and all of the shared journals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec

from lifecycle.dates import in_japan
from lifecycle.journal.decisions import BillDecision
from lifecycle.journal.records import Entry
from lifecycle.store.redis.logs import Logged
from lifecycle.store.sql.database import Database
from lifecycle.store.sql.dialects import storable_values
from lifecycle.store.sql.schema import Table

# The first of these fields that a fact has says what it is about.
_SUBJECTS = ("subject", "retracts", "confirms", "bill_month", "plan", "date", "since", "number")


class ActionRow(NamedTuple):
    contract: str | None  # None in a shared journal
    journal: str
    entry: int
    at: int
    recorded_at: str
    actor: str
    kind: str
    id: str
    subject: str | None
    reason: str | None
    details: str  # JSON


ACTIONS = Table.of("actions", ActionRow, indexes=["(at)", "(contract, subject)"])


def contract_action_row(contract: str, number: int, entry: Entry) -> ActionRow:
    """Build the row of a contract's entry, with the yen that it moved."""
    bills = [d for d in entry.decisions if isinstance(d, BillDecision) and not d.bill.historical]
    return _row(
        entry.fact,
        difference=sum(decision.difference for decision in bills) if bills else None,
        contract=contract,
        journal="contract",
        number=number,
        at=entry.at,
        actor=entry.actor,
    )


def shared_action_rows(name: str, entries: Sequence[Logged[Any]], after: int) -> list[ActionRow]:
    """Build a row for each entry of a shared journal, leaving out the first `after`."""
    return [
        _row(entry.item, contract=None, journal=name, number=number, at=entry.at, actor=entry.actor)
        for number, entry in enumerate(entries[after:], after + 1)
    ]


async def stored_shared_actions(database: Database, journal: str) -> list[ActionRow]:
    sql = "SELECT * FROM actions WHERE contract IS NULL AND journal = ?"
    return list(map(ActionRow._make, await database.rows(sql, journal)))


def _row(
    fact: Any,
    *,
    contract: str | None,
    journal: str,
    number: int,
    at: int,
    actor: str,
    difference: int | None = None,
) -> ActionRow:
    fields = msgspec.to_builtins(fact)
    if difference is not None:
        fields["difference"] = difference
    for bulky in ("text", "days"):  # a tariff file, the holidays: they are in the journal
        fields.pop(bulky, None)
    about = fields["prices"] if isinstance(fields.get("prices"), dict) else fields
    row = ActionRow(
        contract=contract,
        journal=journal,
        entry=number,
        at=at,
        recorded_at=in_japan(at).isoformat(timespec="microseconds"),
        actor=actor,
        kind=fields.get("action") or fields["type"],
        id=fact.id,
        subject=next((str(about[name]) for name in _SUBJECTS if about.get(name)), None),
        reason=about.get("note"),
        details=msgspec.json.encode(fields).decode(),
    )
    return ActionRow._make(storable_values(row))
