"""Events that contradict each other: what each says, and where it came from."""

import datetime as dt
import re
from collections.abc import Iterable
from typing import Any

import msgspec

from lifecycle.dates import in_japan
from lifecycle.interface.events import Event
from lifecycle.interface.views import View
from lifecycle.journal.decisions import Problem, Row
from lifecycle.store.store import Store
from projections.audit.imports import logged_imports
from projections.history.known_history import load_pasts

# The journal has always named the other event only in the problem's message.
_CONTRADICTS = re.compile("contradicts (.+), which was recorded first", re.DOTALL)


class Side(View, frozen=True, kw_only=True):
    """One event of a conflict. The one that `stands` is billed. `file` is the import it was in."""

    event: str
    type: str
    values: dict[str, Any]
    stands: bool
    by: str
    at: dt.datetime
    file: str | None


def conflicts_in(rows: Iterable[Row]) -> list[tuple[str, str]]:
    """The ids of each conflict among these rows: the event that stands, and the refused one."""
    problems = (row for row in rows if isinstance(row, Problem) and row.code == "conflict")
    found = ((_CONTRADICTS.match(problem.message), problem.event) for problem in problems)
    return [(standing[1], refused) for standing, refused in found if standing]


def values_of(event: Event) -> dict[str, Any]:
    """An event's fields as plain values, without those that only identify it."""
    fields: dict[str, Any] = msgspec.to_builtins(event)
    return {name: v for name, v in fields.items() if name not in ("id", "type", "contract")}


async def sides_of(store: Store, contracts: Iterable[str]) -> dict[tuple[str, str], list[Side]]:
    """Both sides of each conflict of these contracts, by contract and refused event."""
    pasts = await load_pasts(store, contracts, skip_gaps=True)
    imports = await logged_imports(store) if pasts else {}
    files: dict[str | None, str] = {name: each.file for name, each in imports.items()}
    found = {}
    for contract, past in pasts.items():
        entries = {entry.fact.id: entry for entry in reversed(past.entries)}
        events = {event.id: event for event in past.events}
        for standing, refused in conflicts_in(past.ledger.values()):
            found[contract, refused] = [
                Side(
                    event=name,
                    type=events[name].type,
                    values=values_of(events[name]),
                    stands=name == standing,
                    by=entries[name].actor,
                    at=in_japan(entries[name].at),
                    file=files.get(entries[name].origin),
                )
                for name in (standing, refused)
                if name in events
            ]
    return found
