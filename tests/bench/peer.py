"""The same billing on the `eventsourcing` library with SQLite, using our parser and our pricing.

It keeps no projection, hash chain or id set, and its event table stands in for the outbox.
"""

import time
from contextlib import closing, contextmanager
from datetime import date
from itertools import islice
from tempfile import TemporaryDirectory
from uuid import NAMESPACE_URL, uuid5

from eventsourcing.application import Application
from eventsourcing.domain import Aggregate, event

from lifecycle import parse_event
from lifecycle.dates import DAY, month_of
from lifecycle.pricing.gas import price_gas
from lifecycle.pricing.period import Period
from lifecycle.reference import shipped_reference
from tests.bench import portfolio

TUNED = {
    "AGGREGATE_CACHE_MAXSIZE": "0",  # unbounded
    "AGGREGATE_CACHE_FASTFORWARD": "n",
    "DEEPCOPY_FROM_AGGREGATE_CACHE": "n",
}


class Contract(Aggregate):
    def __init__(self, contract, plan, reading, start):
        self.plan, self.reading, self.start = plan, reading, start

    @staticmethod
    def create_id(contract):
        return uuid5(NAMESPACE_URL, contract)

    @event("Billed")
    def billed(self, reading, next_start, bill):
        self.reading, self.start = reading, next_start

    def bill(self, read, reference):
        tariff = reference.rules(self.plan, read.date)
        start, usage, month = (
            date.fromisoformat(self.start),
            read.reading - self.reading,
            month_of(read.date),
        )
        end = read.date if tariff.periods.reading_day == "ends_period" else read.date - DAY
        days = (end - start).days + 1
        period = Period(self.plan, start, start, end, days, read.date, month, True, usage, [])
        gas = price_gas(tariff, reference.prices[month], period, usage)
        bill = {
            "start": self.start,
            "end": end.isoformat(),
            "usage": usage,
            "table": gas.table.name,
            "basic_sen": gas.basic_sen,
            "unit_price_sen": gas.unit_price_sen,
            "total": gas.yen,
            "tax_included": gas.yen * 10 // 110,
            "due_on": reference.due_on(read.date, tariff.due.days).isoformat(),
        }
        self.billed(read.reading, (end + DAY).isoformat(), bill)
        return gas.yen


class Peer:
    """As usually written it loads, applies and saves each event. Tuned, it saves 500 at a time."""

    def __init__(self, folder, contracts, months, *, tuned):
        self.portfolio = portfolio.Portfolio(contracts)
        self._at_once = 500 if tuned else 1
        self._reference = shipped_reference().plus(
            [*portfolio.tariffs(), *map(parse_event, portfolio.prices(months))]
        )
        env = {"PERSISTENCE_MODULE": "eventsourcing.sqlite", "SQLITE_DBNAME": f"{folder}/db"}
        self.app = Application(env=env | (TUNED if tuned else {}))
        signups = map(parse_event, self.portfolio.signups())
        self.app.save(
            *(Contract(s.contract, s.plan, s.reading, s.date.isoformat()) for s in signups)
        )

    def month(self):
        """Bill the next month's reads, one a contract. Returns the seconds and the yen."""
        remaining = iter(list(self.portfolio.reads()))
        yen, started = 0, time.perf_counter()
        while batch := list(islice(remaining, self._at_once)):
            changed = []
            for read in map(parse_event, batch):
                contract = self.app.repository.get(Contract.create_id(read.contract))
                yen += contract.bill(read, self._reference)
                changed.append(contract)
            self.app.save(*changed)
        return time.perf_counter() - started, yen


@contextmanager
def open_peer(contracts, months, *, tuned):
    with TemporaryDirectory() as folder:
        peer = Peer(folder, contracts, months, tuned=tuned)
        with closing(peer.app):
            yield peer
