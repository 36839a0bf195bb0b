"""The log for reading: one deed for each thing that a person did, however many facts it took."""

from dataclasses import dataclass, field
from datetime import timedelta

from lifecycle.store.store import Store
from projections.audit.action_log import LogEntry, LogFilter, find_actions, log_entry
from projections.follower.following import caught_up

_AT_ONCE = 1000
_FACTS_KEPT = 3
_PAUSE = timedelta(seconds=3)  # less than anyone needs to read a preview and give a reason
_ONE_OF_MANY = "dismiss_dead_letter"  # in the action journal, but a fact rather than a summary


@dataclass
class Deed:
    """A change's own line, if it has one, and the facts that it journalled."""

    newest: LogEntry
    oldest: LogEntry
    line: LogEntry | None = None
    facts: list[LogEntry] = field(default_factory=list)  # the first few, newest first
    count: int = 0  # of all its facts
    facts_yen: int | None = None

    @property
    def kind(self) -> str:
        if self.line and (self.line.kind != "entry" or not self.facts):
            return self.line.kind
        return self.facts[0].kind

    @property
    def difference(self) -> int | None:
        return self.line.details.get("difference", self.facts_yen) if self.line else self.facts_yen

    def takes(self, entry: LogEntry, *, is_line: bool) -> bool:
        """Whether the next older entry is part of this deed."""
        return (
            (entry.by, entry.reason) == (self.oldest.by, self.oldest.reason)
            and self.oldest.at - entry.at <= _PAUSE
            and not (is_line and self.line)
        )

    def add(self, entry: LogEntry, *, is_line: bool) -> None:
        self.oldest = entry
        if is_line:
            self.line = entry
            return
        self.count += 1
        if self.count <= _FACTS_KEPT:
            self.facts.append(entry)
        if "difference" in entry.details:
            self.facts_yen = (self.facts_yen or 0) + entry.details["difference"]


async def latest_deeds(store: Store, wanted: LogFilter, limit: int) -> list[Deed]:
    """Up to `limit` deeds, newest first. Under a filter of kind or contract, no facts are joined.

    Nothing stored ties a fact to its line, so they are joined by person, reason and time.
    """
    database, after = await caught_up(store), None
    deeds: list[Deed] = []
    while rows := await find_actions(database, wanted, after, 0, _AT_ONCE):
        for position, row in rows:
            entry = log_entry(row)
            is_line = position.row == "actions" and entry.kind != _ONE_OF_MANY
            joins = deeds and not (wanted.kind or wanted.contract)
            if not (joins and deeds[-1].takes(entry, is_line=is_line)):
                if len(deeds) == limit:
                    return deeds
                deeds.append(Deed(newest=entry, oldest=entry))
            deeds[-1].add(entry, is_line=is_line)
        after = rows[-1][0]
    return deeds
