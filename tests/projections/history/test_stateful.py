"""Whatever happens, in whatever order, the store agrees with `simulate` and verifies."""

import asyncio
from collections import Counter
from contextlib import AsyncExitStack

from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from handlers.streams.applying import apply_all
from handlers.usecases.codes import import_codes
from handlers.wiring import open_store
from projections.audit.rebuilding import rebuild
from projections.audit.verifying import verify
from projections.lists.listings import Filter
from projections.lists.queries import monthly_totals
from tests.support.database import change, move_all_to_disk
from tests.support.events import event, outbox, publish, simulated, stored, timeless
from tests.support.histories import fuel_prices, histories

any_index = st.integers(0, 999)


class Service(RuleBasedStateMachine):
    def __init__(self, settings, client):
        super().__init__()
        client.flushall()
        self.settings, self.client = settings, client
        self.runner, self.stack = asyncio.Runner(), AsyncExitStack()
        self.store = self.runner.run(self.stack.enter_async_context(open_store(settings)))
        self.unsent, self.sent, self.serial = [], [], 0

    def teardown(self):
        self.runner.run(change(self.store, "DELETE FROM journal"))  # free for the next store
        self.runner.run(self.store.database.write(lambda c: c.execute("DELETE FROM sealed_codes")))
        self.runner.run(self.stack.aclose())
        self.runner.close()

    def send(self, *events):
        receipts = self.runner.run(publish(self.store, *events))
        self.sent += events
        return {receipt.status for receipt in receipts}

    def pick(self, index, kind):
        found = [
            fields
            for fields in self.sent
            if (fields["type"] == "fuel_prices") == (kind == "prices")
        ]
        self.serial += 1
        return found[index % len(found)] if found else None

    @initialize(one=histories("C-1", contradictions=True), other=histories("C-2"))
    def plan_two_histories(self, one, other):
        events = [*one, *(fields for fields in other if fields not in one)]
        self.unsent = sorted(
            events, key=lambda fields: fields.get("date", fields.get("bill_month"))
        )
        self.publish_next(len(self.unsent) // 2 + 1)

    @precondition(lambda self: self.unsent)
    @rule(count=st.integers(1, 12))
    def publish_next(self, count):
        batch, self.unsent = self.unsent[:count], self.unsent[count:]
        assert self.send(*batch) == {"accepted"}

    @precondition(lambda self: len(self.unsent) > 3)
    @rule(count=st.integers(1, 3))
    def delay(self, count):
        self.unsent = self.unsent[count:] + self.unsent[:count]
        self.publish_next(3)

    @rule(index=any_index)
    def duplicate(self, index):
        assert self.send(self.sent[index % len(self.sent)]) == {"duplicate"}

    @rule(index=any_index)
    def retract(self, index):
        if target := self.pick(index, "event"):
            fields = {"id": f"undo-{self.serial}", "retracts": target["id"]}
            self.send(event("retraction", target["date"], target["contract"], **fields))

    @rule(index=any_index)
    def correct_prices(self, index):
        if earlier := self.pick(index, "prices"):
            self.send(fuel_prices(earlier["bill_month"], self.serial))

    @rule()
    def import_a_code(self):
        self.serial += 1
        self.runner.run(import_codes(self.store, self.settings, [f"GIFT-{self.serial}"], "test"))
        self.runner.run(apply_all(self.store))

    @rule()
    def drop_projections_and_rebuild(self):
        for table in ("bills", "monthly_totals"):
            self.runner.run(change(self.store, f"DELETE FROM {table}"))
        self.runner.run(rebuild(self.store))

    @rule()
    def move_history_to_disk(self):
        self.runner.run(move_all_to_disk(self.store))

    @invariant()
    def everything_agrees(self):
        self.runner.run(self.compare())

    async def compare(self):
        expected, owed = simulated(self.sent), Counter()
        for contract, view in expected.items():
            assert timeless(await stored(self.store, contract)) == timeless(view)
            owed.update({bill["id"]: bill.get("total", 0) for bill in view["bills"]})
        messages, told = await outbox(self.store), Counter()
        for message in messages:
            if "difference" in message:
                told[message["bill"]["id"]] += message["difference"]
        assert told == owed
        assert len({message["id"] for message in messages}) == len(messages)
        assert sum(row.total for row in await monthly_totals(self.store, Filter())) == owed.total()
        assert (await verify(self.store)).findings == []


def test_stored_views_always_equal_simulate(settings, client):
    limits = hypothesis_settings(max_examples=10, stateful_step_count=15)
    run_state_machine_as_test(lambda: Service(settings, client), settings=limits)
