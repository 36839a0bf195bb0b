"""Work on many contracts goes on without one whose journal has lost an entry, and names it."""

import pytest

from handlers.usecases.closing import CloseMonth
from handlers.usecases.queue.bulk import ActOnQueue
from handlers.usecases.queue.settling_facts import Target
from lifecycle.errors import DatabaseUnavailableError
from projections.audit.rebuilding import rebuild
from projections.audit.sample import draw_sample
from tests.lifecycle.store.portfolio import findings, monthly, sealed
from tests.support.changes import make
from tests.support.database import change, move_all_to_disk, query
from tests.support.events import publish, signup, stored

pytestmark = pytest.mark.usefixtures("billed")

MONTH = "2025-09"


async def lose_an_entry(store, contract="C-1"):
    """Returns the row, of which no other copy is left."""
    await move_all_to_disk(store)
    where = f"FROM journal WHERE contract = '{contract}' AND entry = 1"
    lost = await query(store, f"SELECT * {where}")
    await change(store, f"DELETE {where}")
    return lost


async def test_a_close_names_it_and_seals_all_the_others(store, cli):
    earlier = await sealed(store)
    lost = await lose_an_entry(store)
    done = cli("close", MONTH, "--reason", "month end", "--seal", "seal")
    assert "C-1 is left out of the seal" in done.stdout

    closing = await make(store, CloseMonth(MONTH))
    assert (closing.open_items["unsealed"], closing.closed.unsealed) == (1, ["C-1"])
    assert closing.totals.plans["general"].total == 5754 + 7332
    assert sum(count for count, _ in closing.seal.buckets.values()) == 2
    assert len(await findings(store, closing.seal)) == 1  # the gap itself
    assert len(await findings(store, earlier)) == 2  # and a seal that covered it

    await store.database.write(lambda connection: connection.insert("journal", lost))
    await rebuild(store)
    assert "C-1 is left out of the seal" in cli("verify", "--seal", "seal").stderr
    await lose_an_entry(store, "C-2")
    assert "since the seal" in (await findings(store, closing.seal))[-1][1]


async def test_a_close_warns_first_if_the_totals_may_lack_its_bills(store):
    await lose_an_entry(store)
    await change(store, "DELETE FROM contracts WHERE contract = 'C-1'")
    await publish(store, monthly(9))
    (warning,) = (await make(store, CloseMonth(MONTH))).warnings
    assert "may lack bills of C-1" in warning


async def test_no_month_is_closed_on_another_database(store):
    await lose_an_entry(store)
    await change(store, "UPDATE store_state SET value = 'another' WHERE name = 'id'")
    with pytest.raises(DatabaseUnavailableError, match="not this store's own"):
        await sealed(store)


async def test_a_sample_draws_the_same_bills_and_names_the_one_that_it_cannot_show(store):
    before = [each.bill.id for each in (await draw_sample(store, MONTH, 3, "seed")).bills]
    await lose_an_entry(store)
    sample = await draw_sample(store, MONTH, 3, "seed")
    assert (sample.population, sample.left_out) == (3, ["C-1-20250811"])
    before.remove("C-1-20250811")
    assert [each.bill.id for each in sample.bills] == before


async def test_a_comparison_names_it(store, cli):
    await lose_an_entry(store)
    rows = f"contract,bill_month,total\nC-1,{MONTH},5755\na{{b}}c,{MONTH},7332\n"
    (cli.folder / "theirs.csv").write_text(rows)
    found = cli.json("compare", "theirs.csv", status=1)
    assert (found["matched"]["bills"], found["different"]["difference"]) == (1, 1)
    assert found["incomplete"] == ["C-1"]


async def test_a_bulk_action_does_the_others(store):
    reads = [monthly(9, contract, id="slip") for contract in ("C-1", "C-2")]
    await publish(store, *reads)
    await lose_an_entry(store)
    done = await make(store, ActOnQueue("retract", [Target("C-1", "slip"), Target("C-2", "slip")]))
    assert done.count == 1
    assert [(each.contract, each.why) for each in done.skipped] == [("C-1", "history_lost")]
    assert len((await stored(store, "C-2"))["bills"]) == 8


async def test_a_file_by_supply_point_bills_the_others(store, cli):
    points = {"whole": "1" * 17, "checked": "2" * 17, "parked": "3" * 17}
    await publish(store, *(signup(contract=c, supply_point=p) for c, p in points.items()))
    await lose_an_entry(store, "checked")
    await lose_an_entry(store, "parked")
    await change(store, "UPDATE contracts SET first_day = NULL WHERE contract = 'parked'")
    rows = [f"{point},2025-06-10,999,1030\n" for point in points.values()]
    (cli.folder / "reads.csv").write_text(
        "供給地点特定番号,検針日,前回指示数,今回指示数\n" + "".join(rows)
    )

    done = cli("publish", "reads.csv", "--wait", "--skip-invalid", status=1)
    assert 'not checked, since the database lacks part of the history of "checked"' in done.stderr
    assert 'not known, since the database lacks part of the history of "parked"' in done.stderr
    sql = "SELECT contract, total FROM bills WHERE contract IN ? ORDER BY 1"
    assert await query(store, sql, list(points)) == [("checked", 5754), ("whole", 5754)]
