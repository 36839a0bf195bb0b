"""From journal entries to the rows of the tables."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import Any

import msgspec

from lifecycle.dates import day_in_japan, in_japan
from lifecycle.interface.events import Confirmation, Retraction
from lifecycle.journal.account import History
from lifecycle.journal.decisions import (
    PARKED_KEY,
    BillDecision,
    Ledger,
    Parked,
    Removed,
    Standing,
    bill_id,
)
from lifecycle.journal.records import HASH_BYTES, Action, Entry
from lifecycle.reference import Reference
from lifecycle.rules.fold import fold
from lifecycle.rules.state import Supply
from lifecycle.store.buckets import bucket_of
from lifecycle.store.heads import Journal
from lifecycle.store.redis.logs import Logged
from lifecycle.store.sql.dialects import Values, storable
from projections.follower.tables import ALL_TABLES, VIEW_TABLES, plain_values
from projections.follower.writing import Copy

OPERATOR = "operator"  # the `source` of an event that a person entered

_BY_NAME = {table.name: table for table in ALL_TABLES}
_SUBJECTS = ("subject", "retracts", "confirms", "bill_month", "plan", "date", "since", "number")


def new_copy() -> Copy:
    return Copy(_BY_NAME)


def add_entries(copy: Copy, contract: str, entries: Iterable[Entry], after: int) -> None:
    for number, entry in enumerate(entries, after + 1):
        for position, decision in enumerate(entry.decisions, 1):
            key = decision.key
            if isinstance(decision, BillDecision):
                revision = _revision(contract, number, position, entry, decision)
                copy.appended["bill_revisions"].append(revision)
                if decision.action in ("corrected", "withdrawn"):
                    copy.corrected.add(contract)
            if view := VIEW_TABLES.get(key.partition(":")[0]):
                gone = isinstance(decision, Removed) or not getattr(decision, "stands", True)
                values = None if gone else view.values(contract, key, decision)
                copy.rows[view.table.name][contract, storable(key)] = values
        fact = entry.fact
        if isinstance(fact, (Action, Retraction, Confirmation)) or (
            getattr(fact, "source", None) == OPERATOR
        ):
            row = _action(contract, "contract", number, entry.at, entry.actor, fact)
            copy.appended["actions"].append(row)


def shared_action_rows(name: str, entries: Sequence[Logged[Any]], after: int) -> list[Values]:
    numbered = enumerate(entries[after:], after + 1)
    return [_action(None, name, number, e.at, e.actor, e.item) for number, e in numbered]


def contract_row(journal: Journal, rows: Ledger, supply: Supply | None, link: bytes) -> Values:
    """`rows` need hold only the standing, and the reason if it is parked."""
    standing, parked = rows.get("standing"), rows.get(PARKED_KEY)
    standing = standing if isinstance(standing, Standing) else Standing("pending")
    error = storable(parked.error) if isinstance(parked, Parked) else None
    who = standing.status, standing.plan, standing.customer, standing.supply_point, error
    metering: Values = (None,) * 7
    if supply and not parked:
        last_read = supply.last_read.on if supply.last_read else supply.first_day
        days = _text(supply.first_day), _text(supply.last_day), _text(supply.billed_through)
        readings = supply.opening_reading, supply.reading
        metering = *days, *readings, _text(last_read), _text(supply.next_read_on)
    return journal.contract, *who, _text(standing.renews_on), *metering, journal.length, link


def folded_contract_row(journal: Journal, reference: Reference) -> Values:
    """For a whole journal, without its snapshot."""
    history, supply = History.of(journal.entries), None
    with suppress(Exception):  # a contract that cannot be folded is still listed
        supply = fold(list(history.events.values()), reference.at(history.reference)).supply
    return contract_row(journal, history.ledger, supply, journal.records[-1][:HASH_BYTES])


@lru_cache(maxsize=1024)
def _text(day: date | None) -> str | None:
    return day.isoformat() if day else None


def _revision(contract: str, number: int, position: int, entry: Entry, row: BillDecision) -> Values:
    bill, charges = row.bill, row.bill.charges
    figures: Values = (None,) * 7
    if charges:
        figures = (
            *(charges.gas_charge, charges.service_fees, charges.clawback, charges.termination_fee),
            *(charges.total, charges.tax_included, charges.subsidy_sen),
        )
    return (
        *(contract, bill_id(contract, bill), number, position, bucket_of(contract), entry.at),
        *(_text(day_in_japan(entry.at)), storable(entry.actor), storable(entry.cause_of(row))),
        *(row.action, bill.bill_month, bill.plan, bill.historical),
        *(row.revision, row.difference, bill.usage, *figures),
    )


def _action(
    contract: str | None, journal: str, number: int, at: int, actor: str, fact: Any
) -> Values:
    fields = msgspec.to_builtins(fact)
    for bulky in ("text", "days"):  # a tariff file, the holidays: they are in the journal
        fields.pop(bulky, None)
    about = fields["prices"] if isinstance(fields.get("prices"), dict) else fields
    subject = next((str(about[name]) for name in _SUBJECTS if about.get(name)), None)
    when = at, in_japan(at).isoformat(timespec="microseconds")
    what = fields.get("action") or fields["type"], fact.id, subject, about.get("note")
    details = msgspec.json.encode(fields).decode()
    return plain_values((contract, journal, number, *when, actor, *what, details))
