"""What each format stored must stay readable, and must still verify."""

import json
import tarfile
from typing import get_args

import pytest

from handlers.settings import Settings
from handlers.streams.applying import apply_all
from handlers.usecases.codes import reveal_code
from handlers.wiring import open_store
from lifecycle.journal.decisions import BillDecision, Decision, PrimeCode
from lifecycle.journal.records import FORMAT_VERSION, Fact
from lifecycle.reference_items import ReferenceItem
from lifecycle.store.redis.tokens import Tokens
from lifecycle.store.redis.webhooks import Webhooks
from projections.months.closed import closed_months
from tests.faults.load import journals, views
from tests.handlers.maintenance.make_sample import CLERK, sample
from tests.support.events import only, stored

SAMPLES = [(1, "backup"), (2, "backup"), (2, "home"), (3, "backup"), (3, "home")]

# What each released format could hold. The current format's sample must hold every kind there is.
FACTS_OF_FORMAT_2 = {
    "signup",
    "meter_read",
    "plan_change",
    "move_out",
    "s_plan_condition_lost",
    "renewal",
    "meter_exchange",
    "supply_suspension",
    "service_fee",
    "retraction",
    "confirmation",
    "repriced",
    "code_assigned",
    "action",
}
DECISIONS_OF_FORMAT_2 = {
    "standing",
    "stay",
    "term",
    "bill",
    "termination",
    "fallback",
    "code",
    "problem",
    "alert",
    "parked",
    "removed",
}


@pytest.fixture(params=SAMPLES, ids=str)
def version(request, cli, tmp_path):
    """Of the sample that `cli` now works on. Format 1's home has tests of its own."""
    version, kind = request.param
    if kind == "backup":
        cli("restore", sample(version, ".backup"))
    else:
        with tarfile.open(sample(version, "-home.tar.gz")) as home:
            home.extractall(tmp_path, filter="data")
        del cli.env["LIFECYCLE_REDIS_URL"], cli.env["LIFECYCLE_DATABASE_URL"]
    return version


@pytest.fixture
def stored_at(cli, version):
    return Settings.from_environment(cli.env)


@pytest.fixture
async def store(stored_at):
    async with open_store(stored_at) as store:
        yield store


async def test_the_sample_opens_to_its_known_views_and_verifies(cli, store, stored_at, version):
    lines = sample(version, ".views.jsonl").read_text("utf-8").splitlines()
    known = {view["contract"]: view for view in map(json.loads, lines)}
    assert only(list(known.values()), list((await views(store)).values())) == list(known.values())
    assert cli.json("verify", "--seal", sample(version, ".seal.json"))["findings"] == []

    ref = known["SAMPLE-1"]["prime_codes"][0]["ref"]
    assert (await reveal_code(store, stored_at, ref, CLERK)).code.startswith("SAMPLE-CODE-")
    assert [token.name for token in await Tokens(store.server).all()] == ["crm"]
    assert len(await store.dead_letters.page(None, 9)) == 1
    await apply_all(store)
    assert [bill["usage"] for bill in (await stored(store, "X-5"))["bills"]] == [30]


def tags_of(kinds):
    return {kind.__struct_config__.tag for kind in kinds}


async def test_the_sample_holds_every_kind_of_record(store, version):
    entries = [entry for journal in (await journals(store)).values() for entry in journal]
    decisions = [decision for entry in entries for decision in entry.decisions]

    fact_tags = tags_of(type(entry.fact) for entry in entries)
    decision_tags = tags_of(map(type, decisions))
    item_kinds = set(map(type, (await store.reference.current()).items))
    new = version > 1
    if version == FORMAT_VERSION:
        assert fact_tags == tags_of(get_args(Fact))
        assert decision_tags == tags_of(get_args(Decision))
        assert item_kinds == set(get_args(ReferenceItem))
    else:
        assert fact_tags == FACTS_OF_FORMAT_2
        assert decision_tags == DECISIONS_OF_FORMAT_2 - (set() if new else {"alert"})
        assert len(item_kinds) == (6 if new else 3)
    assert {row.action for row in decisions if isinstance(row, BillDecision)} == {
        *("issued", "corrected", "held", "withdrawn", "dropped", *["historical"] * new)
    }
    assert list(await closed_months(store)) == ["2025-04"] * new
    assert len(await Webhooks(store.server).all()) == new
    statuses = {row.status for row in decisions if isinstance(row, PrimeCode)}
    assert statuses == {"owed", "issued", "flagged", "written_off"}
