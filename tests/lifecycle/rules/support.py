"""An account driven as the handlers drive it, with no server."""

import json

import msgspec

from lifecycle import parse_event
from lifecycle.interface.events import FuelPrices
from lifecycle.journal.account import Account
from lifecycle.journal.decisions import PrimeCode
from lifecycle.journal.records import FORMAT_VERSION, CodeAssigned, Entry, encode, read_entry
from lifecycle.journal.snapshot import History, Snapshot
from lifecycle.reference import shipped_reference
from lifecycle.rules.state import NeedsHistoryError
from projections.contracts.messages import messages
from projections.contracts.view import contract_view
from projections.history.known_history import KnownHistory
from tests.support.events import as_bytes, as_json, prices, read, signup, simulated
from tests.support.paths import DATA

MISTAKES = DATA / "mistakes"
PRICES = [prices(f"{year}-{month:02}") for year in (2025, 2026) for month in range(1, 13)]
_NO_HASH = bytes(32)


class Driver:
    """Between facts only bytes are kept, and the history is withheld until it is asked for."""

    def __init__(self, *events, reference=None):
        self.reference = reference or shipped_reference()
        self.entries, self.messages = [], []
        self.histories_loaded = 0
        self._snapshot = encode(Account.new(self.reference).snapshot)
        self.send(*events)

    def send(self, *events):
        for event in map(parse_event, as_bytes(events)):
            if isinstance(event, FuelPrices):
                self.reference = self.reference.plus([event])
            else:
                self.apply(event)

    def apply(self, fact=None):
        """With no fact, only catch up with the reference data."""
        account = Account(msgspec.msgpack.decode(self._snapshot, type=Snapshot), None)
        try:
            self._decide(account, fact)
        except NeedsHistoryError:
            self.histories_loaded += 1
            account.history = History.of(self.entries)
            self._decide(account, fact)
        self._snapshot = encode(account.snapshot)

    def issue_codes(self):
        for row in self.past.ledger.values():
            if isinstance(row, PrimeCode) and row.status == "owed":
                self.apply(CodeAssigned(row.earned_by, row.number, f"ref-{len(self.entries)}"))

    @property
    def past(self):
        return KnownHistory("C-1", self.entries, self.reference)

    @property
    def view(self):
        """What waits for the next read comes from the snapshot, so that it is tested too."""
        supply = msgspec.msgpack.decode(self._snapshot, type=Snapshot).supply
        return as_json(contract_view("C-1", self.past.ledger.values(), supply))

    def _decide(self, account, fact):
        if repriced := account.repricing(self.reference):
            self._record(account, repriced)
        if fact and (isinstance(fact, CodeAssigned) or not account.has_seen(fact)):
            self._record(account, fact)

    def _record(self, account, fact):
        changes = account.decide(fact, self.reference)
        decisions = [decision for _, decision in changes]
        version = self.reference.version
        entry = Entry(FORMAT_VERSION, len(self.entries), "test", version, fact, decisions)
        self.entries.append(read_entry(_NO_HASH + encode(entry)))
        told = messages("C-1", len(self.entries), entry, changes, self.reference)
        self.messages += map(as_json, told)


def mistake(name):
    return list(map(json.loads, (MISTAKES / f"{name}.jsonl").read_text("utf-8").splitlines()))


def view_of(*events):
    return simulated([*PRICES, *events])["C-1"]


def alerts(view):
    return [alert["code"] for alert in view["alerts"]]


def using(*usages, **fields):
    """A signup on 11 May 2025, and a read on the 10th of each month after."""
    events, dial = [signup(**fields)], 1000
    for number, usage in enumerate(usages, 5):
        dial += usage
        events.append(read(f"{2025 + number // 12}-{number % 12 + 1:02}-10", dial))
    return events
