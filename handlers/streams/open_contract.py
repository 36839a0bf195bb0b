"""One contract while a batch is open: its facts in, its new journal entries out. No I/O."""

from collections import deque
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import NamedTuple

import structlog
from msgspec.structs import replace

from lifecycle.interface.events import ContractEvent, MeterRead
from lifecycle.journal.account import Account, RowChange
from lifecycle.journal.arrival_groups import group_size, is_on_time, with_none_earlier_behind
from lifecycle.journal.decisions import PARKED_KEY, post
from lifecycle.journal.records import (
    FORMAT_VERSION,
    HASH_BYTES,
    Action,
    CodeAssigned,
    Entry,
    Fact,
    Repriced,
    chained,
    encode,
    first_link,
    read_entry,
)
from lifecycle.journal.repairing import REPAIR, is_only_forked, relinked, repair_decisions
from lifecycle.journal.snapshot import History, Snapshot
from lifecycle.reference import Reference
from lifecycle.rules.state import NeedsHistoryError
from lifecycle.store.heads import Head, Journal, Work, rebuilt_account

SERVICE = "service"  # the actor of what nobody asked for

log = structlog.get_logger()


class Recorded(NamedTuple):
    number: int
    entry: Entry
    news: list[RowChange]  # what the CRM is to be told


class OpenContract:
    """Decides a contract's `work`, and collects the records to commit.

    `step` raises NeedsHistoryError until it is given `load_recent`, or else `load_whole`.
    """

    def __init__(
        self, contract: str, head: Head | None, reference: Reference, tick: Callable[[], int]
    ) -> None:
        self.contract = contract
        self.head = head
        self.length = head.length if head else 0
        self.link = head.link if head else first_link(contract)
        snapshot = head.usable_snapshot() if head else None
        self.account = Account(snapshot, None) if snapshot else None
        self.work: deque[Work] = deque()
        self.fault: str | None = None  # if set, every fact is parked for this cause
        self.records: list[bytes] = []
        self.recorded: list[Recorded] = []
        self.checked: list[ContractEvent | Action] = []  # were unchecked, and proved new
        self.reused: list[Work] = []  # were unchecked, and reuse an old id
        self.relinked: list[bytes] | None = None  # the whole journal before a repair's entry
        self.stored_in_redis = range(0)  # the places in it of the records that Redis holds
        self.was_rebuilt = self.account is None
        self._done: list[Work] = []
        self._reference = reference
        self._tick = tick
        self._in_order: frozenset[str] = frozenset()
        self._journal: Journal | None = None
        self._damage: str | None = None

    @property
    def snapshot(self) -> Snapshot:
        return self.account.snapshot if self.account else Snapshot()

    @property
    def recent_after(self) -> int | None:
        """How many of the first entries `load_recent` does not need; None if it cannot be used."""
        checkpoints = self.snapshot.checkpoints
        return checkpoints[0].entries if checkpoints else None

    def new_entries(self, head: Head) -> Journal:
        """The entries recorded here, which lead to `head`."""
        follows = self.head.link if self.head else first_link(self.contract)
        return Journal.as_committed(
            self.contract,
            head,
            self.snapshot,
            records=self.records,
            entries=[recorded.entry for recorded in self.recorded],
            follows=b"" if self.relinked else follows,  # a repaired journal follows no copy
        )

    def restarted_as_parked(self, error: Exception) -> "OpenContract":
        """Return this contract as it was opened, to record the same facts and decide nothing."""
        log.error("contract parked", contract=self.contract, exc_info=error)
        again = OpenContract(self.contract, self.head, self._reference, self._tick)
        again.fault = _cause_of(error)
        again.work += (*self._done, *self.work)
        return again

    def load_recent(self, journal: Journal) -> None:
        """Supply the entries since the first checkpoint. `journal` starts at or before it."""
        if self.account and (after := self.recent_after) is not None and not journal.damage:
            entries = [*journal.entries, *(recorded.entry for recorded in self.recorded)]
            self.account.recent = entries[after - journal.after :]

    def load_whole(self, journal: Journal) -> None:
        self._journal = journal
        if self.head is None and journal.records and not self.records:
            self.length, self.link = len(journal.records), journal.records[-1][:HASH_BYTES]
        if damage := journal.damage:
            self._damage = f"the journal is damaged at entry {damage[0]}: {damage[1]}"
        history = History() if damage else History.of(self._entries())
        if self.account:
            self.account.history = None if damage else history
        elif journal.records:
            self.account = rebuilt_account(history, self._reference)
        else:
            self.account = Account.new(self._reference)

    def unload(self) -> None:
        self._journal = None
        if self.account:
            self.account.history = self.account.recent = None

    def step(self) -> bool:
        """Decide the next facts, and say whether any remain."""
        account = self.account
        if account is None:
            raise NeedsHistoryError
        if repriced := account.repricing(self._reference):
            self._decide(account, [Work(SERVICE, repriced)])
        if self.work:
            group = self._next_group(account)
            self._decide(account, group)
            for _ in group:
                self._done.append(self.work.popleft())
        return bool(self.work)

    def _entries(self) -> list[Entry]:
        stored = self._journal.entries if self._journal else []
        return [*stored, *(recorded.entry for recorded in self.recorded)]

    def _next_group(self, account: Account) -> list[Work]:
        """Choose the facts to decide together: the first, and any events that go with it."""
        is_stopped = self._damage or self.fault or PARKED_KEY in account.snapshot.rows
        if len(self.work) == 1 or is_stopped:
            return [self.work[0]]
        first, last_on = _event_of(self.work[0]), account.snapshot.last_on
        if first and first.id in self._in_order and is_on_time(first, last_on):
            return [self.work[0]]  # without searching a long queue again for each event
        run = list(takewhile(lambda work: _event_of(work) and not work.unchecked, self.work))
        events = [event for work in run if (event := _event_of(work))]
        self._in_order = with_none_earlier_behind(events)
        return run[: group_size(events, last_on)] if run else [self.work[0]]

    def _decide(self, account: Account, group: Sequence[Work]) -> None:
        first = group[0].fact
        try:
            repairing = isinstance(first, Action) and first.action == REPAIR
            if repairing and self._repair(group[0]):
                return
            if self._damage and not isinstance(first, CodeAssigned):
                shares = [account.park(first, self._damage)]
            elif not (group := self._unseen(account, group)):
                return
            elif self.fault and not isinstance(first, CodeAssigned):
                shares = [account.park(work.fact, self.fault) for work in group]
            elif len(group) == 1:
                shares = [account.decide(group[0].fact, self._reference)]
            else:
                events = [event for work in group if (event := _event_of(work))]
                shares = account.decide_group(events, self._reference)
        except NeedsHistoryError:
            raise
        except Exception as error:
            log.exception("contract parked", contract=self.contract, event_id=first.id)
            for work in group:
                self._record(account, work, account.park(work.fact, _cause_of(error)))
            return
        for place, work in enumerate(group):
            self._record(account, work, shares[place], continued=work is not group[-1])

    def _unseen(self, account: Account, group: Sequence[Work]) -> Sequence[Work]:
        if len(group) == 1 and isinstance(group[0].fact, MeterRead) and not group[0].unchecked:
            return () if account.has_seen(group[0].fact) else group  # the usual case, made short
        unseen: dict[str, Work] = {}
        for work in group:
            fact = work.fact
            if isinstance(fact, (Repriced, CodeAssigned)):
                return [work]
            if work.unchecked and account.history is None:
                raise NeedsHistoryError
            if not account.has_seen(fact):
                unseen.setdefault(fact.id, work)
                if work.unchecked:
                    self.checked.append(fact)
            elif work.unchecked and fact not in (entry.fact for entry in self._entries()):
                self.reused.append(work)
        return list(unseen.values())

    def _repair(self, work: Work) -> bool:
        """Relink a forked journal and record the repair. False if the damage is of another kind."""
        journal, action = self._journal, work.fact
        if journal is None:
            raise NeedsHistoryError
        records = [*journal.records, *self.records]
        if not (self._damage and journal.damage):
            return True
        if not is_only_forked(self.contract, records, self.link):
            return False
        entries = list(map(read_entry, records))
        restated, news = repair_decisions(entries, self._reference, action.id)
        history = History.of(entries)
        changes = [(post(history.ledger, row), row) for row in (*restated, *news)]
        history.reference = self._reference.version
        self.relinked, self.records, self._damage = relinked(self.contract, records), [], None
        self.stored_in_redis = range(journal.archived, journal.length)
        details = {"from_entry": journal.damage[0], "last_hash_was": self.link.hex()}
        self.length, self.link = len(records), self.relinked[-1][:HASH_BYTES]
        self.account = rebuilt_account(history, self._reference)
        self._record(self.account, Work(work.actor, replace(action, details=details)), changes)
        self.recorded[-1] = self.recorded[-1]._replace(news=changes[len(restated) :])
        return True

    def _record(
        self, account: Account, work: Work, changes: list[RowChange], *, continued: bool = False
    ) -> None:
        fact, version = work.fact, self._reference.version
        if not changes and isinstance(fact, (Repriced, CodeAssigned)):
            return
        decisions = [decision for _, decision in changes]
        entry = Entry(
            FORMAT_VERSION,
            self._tick(),
            work.actor,
            version,
            fact,
            decisions,
            continued,
            work.origin,
        )
        record = chained(self.link, encode(entry))
        self.records.append(record)
        self.length += 1
        self.link = record[:HASH_BYTES]
        self.recorded.append(Recorded(self.length, entry, changes))
        account.recorded(entry, self.length)


def _cause_of(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"[:500]


def _event_of(work: Work) -> ContractEvent | None:
    fact: Fact = work.fact
    return None if isinstance(fact, (Action, Repriced, CodeAssigned)) else fact
