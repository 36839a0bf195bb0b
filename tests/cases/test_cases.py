"""The acceptance cases, each through the pure rules and through the real streams."""

import asyncio

import pytest

from handlers.streams.applying import apply_all
from projections.audit.verifying import verify
from projections.history.explaining import explain_contract
from projections.history.known_history import load_past
from tests.support.events import CASES, as_bytes, load_case, only, simulated, stored, timeless

each_case = pytest.mark.parametrize(
    "case", [*map(load_case, CASES)], ids=[path.stem for path in CASES]
)


@each_case
def test_simulate_gives_the_expected_view(case):
    view = simulated(case["events"])[case["expect"]["contract"]]
    assert only(case["expect"], view) == case["expect"]


@each_case
async def test_the_streams_give_the_same_view_and_can_explain_it(case, client, store, worker):
    contract = case["expect"]["contract"]
    for data in as_bytes(case["events"]):
        client.xadd("lifecycle:inbox", {"event": data})
    while client.xlen("lifecycle:inbox"):  # noqa: ASYNC110 - another process could do this
        await asyncio.sleep(0.005)
    await apply_all(store)

    view = await stored(store, contract)
    assert timeless(view) == timeless(simulated(case["events"])[contract])
    assert (await verify(store)).findings == []
    past = await load_past(store, contract)
    for language, yen in (("en", " yen"), ("ja", "円")):
        lines = [line for found in explain_contract(past, language) for line in found.lines]
        assert [line.value for line in lines if line.key == "total"] == [
            f"{bill['total']:,}{yen}" for bill in view["bills"] if bill["status"] == "issued"
        ]
