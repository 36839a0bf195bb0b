"""`verify` in several processes, and in parts, finds what it finds whole and in one."""

import sys
from contextlib import nullcontext

import pytest

from lifecycle import progress
from lifecycle.store.buckets import bucket_of
from lifecycle.store.redis import keys as key_names
from projections.audit import verifying
from projections.audit.sealing import check_seal
from projections.audit.verifying import Part, verify
from tests.lifecycle.store.portfolio import sealed
from tests.projections.history.test_audit import forge, keys  # noqa: F401 - a fixture
from tests.support.database import change
from tests.support.events import AP, publish, signup, stored
from tests.support.postgres import on_both_databases


@pytest.fixture
async def seal(client, store, keys):  # noqa: F811
    """A seal, and after it a fault of each sort: in a contract, between two, and in none."""
    made = await sealed(store)
    client.lpush(key_names.CODE_STOCK, (await stored(store, "C-2"))["prime_codes"][0]["ref"])
    await change(store, "DELETE FROM sealed_codes")
    await publish(store, signup("2025-05-10", AP, contract="C-4"))
    forge(client, keys, lambda entries: entries[:-1])
    await change(store, "UPDATE fallbacks SET effective_on = '2020-01-01'")
    await change(store, "UPDATE monthly_totals SET total = total + 1")
    await change(store, "INSERT INTO problems (contract, row_key) VALUES ('nobody', 'junk')")
    return made


@pytest.mark.parametrize("of", [2, 7, 256])
async def test_the_parts_together_find_all_that_the_whole_does(store, seal, of):
    async def checked(part):
        report = await verify(store, part=part)
        await check_seal(store, seal, report, None, part)
        return report

    def about(findings):
        """Which holder of a code is blamed, and in what words, depends on the part."""
        return sorted({str(f) for f in findings if "code" not in f.problem})

    whole = await checked(Part(1, 1))
    numbers = {1} | {bucket_of(f"C-{n}") % of + 1 for n in range(1, 5)}  # the others are empty
    parts = [await checked(Part(number, of)) for number in numbers]
    found = [finding for part in parts for finding in part.findings]

    assert {f.contract for f in whole.findings} == {None, "nobody", "C-1", "C-2", "C-3", "C-4"}
    assert about(found) == about(whole.findings)
    assert "C-2" in {f.contract for f in found if "code" in f.problem}  # the pool names C-4
    assert [sum(part.contracts for part in parts), whole.contracts] == [4, 4]
    assert sum(part.entries for part in parts) == whole.entries


@on_both_databases
async def test_other_processes_find_the_same(store, seal, monkeypatch):
    alone = await verify(store, processes=1)
    monkeypatch.setattr(verifying, "examine", None)  # so this process cannot be the one to check
    assert (await verify(store, processes=2), alone.ok) == (alone, False)


@pytest.mark.parametrize("python", ["/bin/false", "/no/such/python"])
async def test_the_pages_of_a_failed_process_are_still_checked(store, seal, monkeypatch, python):
    alone, steps = await verify(store, processes=1), []
    monkeypatch.setattr(sys, "executable", python)
    progress.display.set(lambda *_: nullcontext(steps.append))
    assert (await verify(store, processes=2), sum(steps)) == (alone, 4)


async def test_a_part_says_that_it_is_one(store, keys, cli):  # noqa: F811
    assert "once all 3 parts are OK" in cli("verify", "--part", "2/3").stdout
    assert cli.json("verify", "--part", "1/1")["part"] == "1/1"
    assert "K/N" in cli("verify", "--part", "4/3", status=2).stderr
    assert "not both" in cli("verify", "C-1", "--part", "1/3", status=2).stderr
