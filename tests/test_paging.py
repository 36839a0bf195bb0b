from projections import queries
from projections.queries import Filter, page
from tests.support.events import prices, publish, read, signup


async def pages(store, name, wanted, limit):
    found, after = [], None
    while True:
        views, after = await page(store, name, wanted, after, limit)
        found.append([view.contract for view in views])
        if after is None:
            return found


async def test_pages_cover_a_filtered_list_once_in_order(store, monkeypatch):
    names = [f"C-{n:02}" for n in range(30)]
    plans = ["general", "tokyo-gas-area", "tokyo-gas-area"]
    await publish(store, prices("2025-06"))
    await publish(
        store,
        *(signup(plan=plans[n % 3], contract=c, customer=f"K{n % 2}") for n, c in enumerate(names)),
    )
    await publish(store, *(read("2025-06-10", 1030, contract=name) for name in names))

    assert await pages(store, "contracts", Filter(), 15) == [names[:15], names[15:]]
    assert await pages(store, "contracts", Filter(customer="K1"), 99) == [names[1::2]]
    assert await pages(store, "bills", Filter("2025-07"), 5) == [[]]
    monkeypatch.setattr(queries, "_MOST_EXAMINED", 7)
    short_pages = await pages(store, "bills", Filter("2025-06", "general"), 4)
    assert [name for found in short_pages for name in found] == names[::3]
