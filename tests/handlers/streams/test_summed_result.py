"""The result of a large file is summed by the database, and says what the preview says."""

import asyncio

from handlers.streams import applying
from handlers.usecases.changes import effects
from handlers.usecases.publishing import applied_effect
from tests.faults.load import until
from tests.handlers.streams.test_publishing import previewed_and_published
from tests.support.events import prices, publish, read, signup
from tests.support.postgres import on_both_databases


async def test_the_wait_shows_how_many_events_are_applied(store, monkeypatch):
    await publish(store, signup(contract="A"))
    before, steps = await store.count_events(), []
    await publish(store, signup(contract="B"), signup(contract="C"))

    async def until_shown_twice(store):
        await until(lambda: asyncio.sleep(0, len(steps) > 1), "the progress")

    monkeypatch.setattr(applying, "_SHOW_SECONDS", 0.001)
    monkeypatch.setattr(applying, "apply_all", until_shown_twice)
    await applying.apply_much(store, before, steps.append)
    assert steps[:2] == [2, 0]


@on_both_databases
async def test_ordinary_bills_are_summed_and_the_others_looked_at(store, monkeypatch):
    monkeypatch.setattr(effects, "EXAMPLES", 1)
    monkeypatch.setattr(applied_effect, "_CONTRACTS_AT_ONCE", 2)
    usages = {"A": 40, "B": 30, "C": 30, "D": 0, "E": 30, "F": 30, "G": 50, "H": 30}
    signups = [signup(contract=name) for name in usages]
    await publish(store, prices("2025-06"), prices("2025-07"), *signups)
    reads = [read("2025-06-10", 1000 + usage, contract=name) for name, usage in usages.items()]
    reads += [read("2025-07-10", 1060, contract="E"), read("2025-08-10", 1060, contract="F")]

    forecast, result = await previewed_and_published(store, reads)

    result.alerts = 0  # these reads are long overdue, which only the result says
    assert result.essence() == forecast.essence()
    assert (result.contracts, result.issued, result.held, result.without_usage) == (8, 9, 1, 1)
    assert result.difference == 6 * 5754 + 7332 + 8909 + 704  # 0 m³ is table A's basic charge
    assert [bill.contract for bill in result.first_bills] == ["G"]
    assert [each.contract for each in result.first_contracts] == ["E"]
