"""Finding contracts, on both databases."""

from handlers.usecases.queue.corrections import Retract
from projections.history.known_history import load_past
from projections.lists.listings import Filter
from projections.lists.queries import every, get_contract, page, search_contracts, tally
from tests.support.changes import make
from tests.support.events import publish, read, signup
from tests.support.postgres import on_both_databases

pytestmark = on_both_databases


async def found(store, text):
    return [view.contract for view in await search_contracts(store, text, 9)]


async def test_search_ignores_case_and_follows_an_index(store, monkeypatch):
    await publish(store, signup(contract="Ab-1"), signup(contract="aB-2", customer="Kx-É"))
    assert await found(store, "ab") == await found(store, "AB-") == ["Ab-1", "aB-2"]

    rows, asked = store.database.rows, []

    def noted(*query, **options):
        asked.append(query)
        return rows(*query, **options)

    monkeypatch.setattr(store.database, "rows", noted)
    assert await found(store, "kX-É") == ["aB-2"]

    def plans(connection):
        is_sqlite = "sqlite" in type(connection).__module__
        if not is_sqlite:
            connection.execute("SET LOCAL enable_seqscan = off")  # or two rows are just read
        explain = "EXPLAIN QUERY PLAN" if is_sqlite else "EXPLAIN"
        searches = [query for query in asked if "BETWEEN" in query[0]]
        return [str(connection.execute(f"{explain} {q[0]}", *q[1:]).fetchall()) for q in searches]

    used = await store.database.write(plans)
    assert len(used) == 3
    assert all("SEARCH contracts USING" in plan or "Index Cond: ((" in plan for plan in used), used


async def test_a_mistyped_contract_leaves_the_lists_with_its_last_event(store):
    await publish(store, signup(), read("2025-06-10", 1030, contract="C-l"), signup(contract="C-I"))

    async def listed():
        contracts = [v.contract for v in (await page(store, "contracts", Filter(), 0, 9)).items]
        assert (await tally(store, "contracts", Filter())).count == len(contracts)
        assert sorted(await found(store, "C-")) == contracts
        return contracts

    assert await listed() == ["C-1", "C-I", "C-l"]
    await make(store, Retract("C-l", "meter_read-2025-06-10"))
    retraction = await make(store, Retract("C-I", "signup-2025-05-11"))
    assert await listed() == ["C-1"]
    assert len([view async for view in every(store, "contracts", Filter())]) == 3  # an export
    assert (await get_contract(store, "C-l")).status == "pending"
    assert len((await load_past(store, "C-l")).entries) == 2

    await make(store, Retract("C-I", retraction.id))
    assert await listed() == ["C-1", "C-I"]
