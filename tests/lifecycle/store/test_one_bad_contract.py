"""A fault in one contract stops that contract, is shown, and stops nothing else."""

import pytest

from handlers.maintenance.doctor import examine
from handlers.streams import batch
from handlers.streams.applying import apply_all
from handlers.usecases.changes.preview import preview
from handlers.usecases.changes.signature import Signature
from handlers.usecases.queue.corrections import retry_contract
from lifecycle.errors import DatabaseUnavailableError
from lifecycle.interface.parsing import event_from_fields
from lifecycle.wording import Phrases
from projections.audit.rebuilding import rebuild
from projections.follower import rows
from projections.lists.exports import EXPORTS, export_rows
from projections.lists.listings import Filter
from tests.lifecycle.store.portfolio import findings, monthly
from tests.lifecycle.store.test_faults import put_back, tables_now
from tests.support.database import change, move_all_to_disk, query
from tests.support.events import AP, outbox, prices, publish, signup, stored
from tests.support.postgres import on_both_databases

pytestmark = pytest.mark.usefixtures("billed")

PARKED = "SELECT contract, parked FROM contracts WHERE parked IS NOT NULL"


async def lose(store, *events):
    """As when the database fails over to a replica that lacks these. Returns what it had."""
    replica = await tables_now(store)
    await publish(store, *events)
    await move_all_to_disk(store)
    old_primary = await tables_now(store)
    await put_back(store, replica)
    return old_primary


async def exported(store, name):
    return [row async for row in export_rows(store, name, Filter())]


async def billed_in(store, month):
    return dict(await query(store, "SELECT contract, total FROM bills WHERE bill_month = ?", month))


@on_both_databases
async def test_a_lost_entry_stops_no_other_contract_and_can_be_put_back(store, settings):
    old_primary = await lose(store, monthly(9))
    for number in (9, 10):
        await publish(store, monthly(number, "a{b}c", usage=40))
        await publish(store, monthly(number + 1))
        await query(store, PARKED)

    assert await billed_in(store, "2025-10") == {"a{b}c": 7332}
    assert await billed_in(store, "2025-11") == {"C-1": 5754, "a{b}c": 7332}
    assert await query(store, "SELECT SUM(total) FROM bill_revisions WHERE contract = 'C-1'") == [
        (10 * 5754,)
    ]
    ((contract, why),) = await query(store, PARKED)
    assert (contract, "lacks" in why, "履歴" in Phrases("ja").worded(why)) == ("C-1", True, True)
    exports = {name: await exported(store, name) for name in EXPORTS}
    assert [view["contract"] for view in exports["contracts"] if view["parked"]] == ["C-1"]
    entries = [row["entry"] for row in exports["journal"] if row["contract"] == "C-1"]
    assert entries == [*range(1, 10), 11, 12]
    assert [contract for contract, _ in await findings(store)] == ["C-1"]
    (check,) = (check for check in await examine(settings) if check.name == "database")
    assert (check.status, "C-1" in check.detail) == ("failure", True)
    with pytest.raises(DatabaseUnavailableError, match="history of C-1"):
        await stored(store)

    corrected = prices("2025-02", id="with-subsidy", subsidy_per_m3=10)
    effect = await preview(store, [event_from_fields(corrected)])
    assert [problem.contract for problem in effect.first_problems] == ["C-1"]
    await publish(store, corrected)
    assert (await apply_all(store), (await billed_in(store, "2025-02"))["a{b}c"]) == (1, 6932)

    lost = [row for row in old_primary["journal"] if row[:2] == ("C-1", 10)]
    await store.database.write(lambda connection: connection.insert("journal", lost))
    await rebuild(store)
    assert await apply_all(store) == 0
    assert await billed_in(store, "2025-10") == {"C-1": 5754, "a{b}c": 7332}
    assert (await billed_in(store, "2025-02"))["C-1"] == 5454
    assert (await query(store, PARKED), await findings(store)) == ([], [])


async def test_a_backup_is_still_written_and_restores_all_the_rest(client, store, cli, tmp_path):
    await lose(store, signup("2025-05-10", AP, contract="with a code"))
    assert "with a code" in cli("backup", tmp_path / "backup", status=1).stderr
    assert {contract for contract, _ in await findings(store)} == {"with a code"}

    client.flushall()
    cli.env["LIFECYCLE_DATABASE_URL"] = f"sqlite:///{tmp_path}/new.sqlite3"
    assert "with a code" in cli("restore", tmp_path / "backup", status=1).stderr
    assert len(cli("export", "bills").stdout.splitlines()) == 24


async def test_an_export_names_a_contract_with_a_gap_that_only_it_noticed(store, cli):
    await move_all_to_disk(store)
    await change(store, "DELETE FROM journal WHERE contract = 'C-1' AND entry = 9")
    done = cli("export", "journal", status=1)
    assert ("C-1" in done.stderr, '"contract":"C-2"' in done.stdout) == (True, True)


async def test_no_backup_is_written_from_another_database(store, cli, tmp_path):
    await move_all_to_disk(store)
    await change(store, "DELETE FROM journal")
    await change(store, "UPDATE store_state SET value = 'another' WHERE name = 'id'")
    assert "not this store's own" in cli("backup", tmp_path / "backup", status=1).stderr
    assert not (tmp_path / "backup").exists()


def failing(original, fails):
    def build(contract, *args, **options):
        if fails(contract, *args):
            raise KeyError("a bug")
        return original(contract, *args, **options)

    return build


@pytest.mark.parametrize("which", ["a bill's", "all"])
async def test_a_contract_whose_messages_cannot_be_built_is_parked(store, monkeypatch, which):
    def fails(contract, number, entry, *_):
        has_bill = any(decision.key.startswith("bill") for decision in entry.decisions)
        return contract in ("C-1", "new") and (has_bill or which == "all")

    async def news():
        kinds = "bill_issued", "bill_corrected"
        return sorted((m["contract"], m["total"]) for m in (await outbox(store, *kinds))[24:])

    others = [f"N-{n}" for n in range(12)]
    assert store.partition_of("C-1") in map(store.partition_of, others)
    with monkeypatch.context() as patched:
        patched.setattr(batch, "messages", failing(batch.messages, fails))
        signups = [signup("2025-01-11", contract=name) for name in ("new", *others)]
        await publish(store, monthly(9), *signups, *(monthly(1, c) for c in ("new", *others)))
        assert await news() == [(name, 5754) for name in sorted(others)]
        assert dict(await query(store, PARKED)) == dict.fromkeys(
            ["C-1", "new"], "KeyError: 'a bug'"
        )
    assert await findings(store) == []

    for contract in ("C-1", "new"):
        await retry_contract(store, contract, Signature("clerk", "mended"))
    assert await news() == [(name, 5754) for name in sorted(["C-1", "new", *others])]
    assert await findings(store) == []


async def test_a_contract_whose_rows_cannot_be_built_does_not_stop_the_copy(store, monkeypatch):
    await query(store, PARKED)
    with monkeypatch.context() as patched:
        patched.setattr(rows, "revision_row", failing(rows.revision_row, lambda c, *_: c == "C-1"))
        await publish(store, monthly(9), monthly(9, "a{b}c", usage=40))
        assert await billed_in(store, "2025-10") == {"a{b}c": 7332}
        assert [contract for contract, _ in await query(store, PARKED)] == ["C-1"]
        assert await query(store, "SELECT COUNT(*) FROM journal WHERE contract = 'C-1'") == [(10,)]
    await rebuild(store)
    assert await billed_in(store, "2025-10") == {"C-1": 5754, "a{b}c": 7332}
    assert await findings(store) == []
