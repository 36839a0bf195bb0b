"""The old system's bills plus ours cover each day and m³ once, or a person is told.

The old system is modelled here on its own: it bills from each exported reading to the next.
"""

from collections import Counter
from datetime import date, timedelta
from random import Random
from typing import NamedTuple

import msgspec

from handlers.usecases.moving_in.settling import takeovers_for, unsettled
from lifecycle.dates import DAY
from lifecycle.journal.records import read_entry
from lifecycle.reference_items import GoLive
from lifecycle.rules.difference import difference
from lifecycle.rules.fold import fold
from projections.audit.redecide import first_wrong_entry
from projections.contracts.view import contract_view
from projections.history.known_history import KnownHistory
from tests.handlers.streams.test_shortcuts import Worker
from tests.support.events import AP, as_json, event, prices, read, signup, simulated

PLANS = (AP, AP, "general", "tokyo-gas-area", "earth-gas-tokyo", "earth-gas-osaka")
PRICES = [prices(f"{year}-{month:02}") for year in (2025, 2026) for month in range(1, 13)]
SEAM_ALERTS = {"history_changed", "not_billed_by_either"}


class Covered(NamedTuple):
    start: date
    end: date
    from_reading: int
    to_reading: int


def last_day(plan, closing_event):
    """AP leaves the closing day out of a period, and the other plans count it."""
    day = date.fromisoformat(closing_event["date"])
    return day - DAY if plan == AP else day


class Move:
    """One contract's export, the old system's bills for it, and what is sent afterwards."""

    def __init__(self, rng):
        self.rng, self.plan, self.goes_live = rng, rng.choice(PLANS), rng.random() < 0.5
        self.start = date(2025, 5, 1) + rng.randrange(60) * DAY
        self.day, self.dial = self.start, 1000
        old_reads = [self.next_read() for _ in range(rng.randint(1, 3))]
        excess = 0
        for each in old_reads[-rng.choice((1, 2)) :] if rng.random() < 0.4 else ():
            excess += rng.choice((0, 15, 70))
            each |= {"estimated": True, "reading": each["reading"] + excess}
        # Only a live store can tell a late read in the old system's time from its history.
        slack = rng.choice((0, 0, 5, 20, 32, 45) if self.goes_live else (0, 0, 5, 20))
        self.billed_through = last_day(self.plan, old_reads[-1]) + timedelta(slack)
        first = signup(str(self.start), self.plan, billed_through=str(self.billed_through))
        self.export = [first, *old_reads]
        self.later = [self.next_read() for _ in range(rng.randint(1, 3))]
        if rng.random() < 0.3:
            self.later.append(self.next_read() | {"type": "move_out", "reason": "switch"})
        self.mends = self.mend(rng.choice((first, old_reads[-1], rng.choice(old_reads))))
        self.old_bills, start, reading = [], self.start, 1000
        for each in old_reads:
            end = last_day(self.plan, each)
            self.old_bills.append(Covered(start, end, reading, each["reading"]))
            start, reading = end + DAY, each["reading"]

    def next_read(self):
        self.day += self.rng.randint(28, 33) * DAY
        self.dial += self.rng.randint(12, 60)
        return read(str(self.day), self.dial, confirmed=True)

    def mend(self, wrong):
        """Nothing; or a retraction, with the event again on another plan, day or reading."""
        rng = self.rng
        retraction = event("retraction", "2026-06-20", retracts=wrong["id"])
        if rng.random() < 0.25:
            return []
        if wrong["type"] == "signup":
            return [retraction, wrong | {"id": "mended", "plan": rng.choice(PLANS)}]
        day = date.fromisoformat(wrong["date"]) + rng.choice((0, 0, -2, -1, 1, 3)) * DAY
        reading = wrong["reading"] + rng.choice((0, -9, -1, 4))
        mended = wrong | {"id": "mended", "date": str(day), "reading": reading}
        return [retraction] if rng.random() < 0.2 else [retraction, mended]

    def arrivals(self):
        """What arrives before going live, and after; each in a random order."""
        if self.goes_live:
            return self.shuffled(self.export), self.shuffled([*self.later, *self.mends])
        while not self.tells_the_original(
            order := self.shuffled([*self.export, *self.later, *self.mends])
        ):
            pass
        return order, []

    def shuffled(self, events):
        return self.rng.sample(events, len(events))

    def tells_the_original(self, order):
        """Before going live, a mend that precedes the history is taken as the export's own."""
        if not self.mends:
            return True
        ids, retraction = [each["id"] for each in order], self.mends[0]
        wrong, retracted = ids.index(retraction["retracts"]), ids.index(retraction["id"])
        if retracted < wrong:
            return True
        has_history = any(each["type"] == "meter_read" for each in order[:retracted])
        return has_history and "mended" not in ids[:wrong]


def total_as_one_system(events):
    whole = [{k: v for k, v in each.items() if k != "billed_through"} for each in events]
    return sum(bill["total"] for bill in simulated([*PRICES, *whole])["C-1"]["bills"])


def send(worker, events, rng):
    while events:
        size = rng.choice((1, 1, 2, 5))
        worker.send(*events[:size])
        events = events[size:]


def looked_at(worker):
    """The contract's past and view, once every entry is seen to be what a whole fold decides."""
    past = KnownHistory("C-1", list(map(read_entry, worker.records)), worker.reference)
    assert first_wrong_entry(past.entries, worker.reference) is None
    assert difference(past.ledger, fold(past.events, worker.reference), "") == []
    return past, as_json(contract_view("C-1", past.ledger.values()))


def ours(view):
    return [b for b in view["bills"] if b["status"] == "issued" and not b["historical"]]


def covered(bill):
    days = map(date.fromisoformat, (bill["start"], bill["end"]))
    return Covered(*days, bill["previous_reading"], bill["reading"])


def counted(bills):
    """How often each day and each m³ on the dial is billed."""
    found = Counter()
    for bill in bills:
        found.update(bill.start + n * DAY for n in range((bill.end - bill.start).days + 1))
        found.update(range(bill.from_reading, bill.to_reading))
    return found


def is_covered_once(old_bills, view):
    periods = [covered(bill) for bill in view["bills"] if bill["days"]]
    billed = counted([*old_bills, *(covered(bill) for bill in ours(view) if bill["days"])])
    return billed == counted(periods)


def told(view):
    held = [("held", bill["id"]) for bill in view["bills"] if "billed_before" in bill["held_for"]]
    return held + [(a["code"], a["found"]) for a in view["alerts"] if a["code"] in SEAM_ALERTS]


def check_one_move(seed):
    """Returns what a person was told."""
    rng, worker = Random(seed), Worker()
    move = Move(rng)
    before, after = move.arrivals()
    send(worker, [*PRICES, *before], rng)
    if move.goes_live:
        worker.reference = worker.reference.plus([GoLive()])
        send(worker, after, rng)
    past, view = looked_at(worker)
    right = total_as_one_system([*move.export, *move.later, *move.mends])
    charged = total_as_one_system(move.export)
    assert not counted(move.old_bills) & counted(map(covered, ours(view)))
    if not told(view):
        assert is_covered_once(move.old_bills, view)
        assert charged + sum(bill["total"] for bill in ours(view)) == right
        return []

    takeovers = takeovers_for(past, unsettled(past))
    send(worker, list(map(msgspec.to_builtins, takeovers)), rng)
    _, settled = looked_at(worker)
    assert told(settled) == []
    assert charged + sum(bill["total"] for bill in ours(settled)) == right
    spans = [(each.period_start, each.period_end) for each in takeovers]
    kept = [b for b in move.old_bills if not any(a <= b.start and b.end <= z for a, z in spans)]
    assert is_covered_once(kept, settled)

    undoing = [event("retraction", "2026-12-20", id=f"x{t.id}", retracts=t.id) for t in takeovers]
    send(worker, undoing, rng)
    _, undone = looked_at(worker)
    assert told(undone) == told(view)
    assert [(b["id"], b["total"]) for b in ours(undone)] == [
        (b["id"], b["total"]) for b in ours(view)
    ]
    return [code for code, _ in told(view)]


def test_each_day_and_cubic_metre_is_billed_once_or_a_person_is_told():
    found = Counter(code for seed in range(100) for code in check_one_move(seed) or ["nothing"])
    assert min(found[code] for code in ("nothing", "held", *SEAM_ALERTS)) >= 5
