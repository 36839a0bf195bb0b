"""Reconciling from the command line, the API and the console."""

import pytest

from handlers import clock
from handlers.usecases.changes.policy import SetPolicy
from handlers.usecases.tokens import create_token
from lifecycle.store.redis.losses import note_loss
from projections.queue.tasks import due_tasks
from tests.handlers.web.conftest import app, site
from tests.handlers.web.pages import JAPANESE, Form, link_to, links_in, text_of
from tests.handlers.web.support import JUNE
from tests.support.changes import make
from tests.support.events import outbox, publish

__all__ = ["app", "site"]

# The bill is 5,754 yen here.
ROWS = "C-1,C-1-20250511,2,5912\nC-9,C-9-20250511,1,4000\n"
FILE = f"contract,bill,revision,total\n{ROWS}"


@pytest.fixture(autouse=True)
async def _restored(store):
    await publish(store, *JUNE)
    await note_loss(store.server, clock.now())


async def corrections(store):
    return [(m["id"], m["difference"]) for m in await outbox(store, "bill_corrected")]


async def test_the_command_previews_asks_and_ends_the_warning(cli, store):
    (cli.folder / "crm.csv").write_text(FILE.replace("total", "owed"))
    command = "reconcile", "crm.csv", "--column", "owed=total"
    assert "Reconciling is due" in cli("doctor").stdout
    assert "Reconciling is due" in cli("queue").stdout
    refused = cli(*command, status=1)
    assert ("C-9-20250511" in refused.stdout, "--yes" in refused.stderr) == (True, True)
    preview = cli.json(*command, "--dry-run")
    assert (preview["decreases"], await corrections(store)) == (158, [])

    done = cli.json(*command, "--fingerprint", preview["fingerprint"])
    assert [bill["bill"] for bill in done["result"]["only_in_crm"]] == ["C-9-20250511"]
    assert await corrections(store) == [("C-1-20250511/r3", -158)]
    assert "Reconciling" not in cli("doctor").stdout


async def test_the_api_holds_to_its_preview_and_to_the_second_person(site, store):
    await make(store, SetPolicy(on=True, over_yen=100))
    preview = (await site.operator.post("/v1/reconcile/preview", content=FILE)).json()
    asked = {"reason": "restored", "fingerprint": preview["fingerprint"]}
    other = FILE.replace("5912", "5900")
    assert (
        await site.operator.post("/v1/reconcile", params=asked, content=other)
    ).status_code == 409
    waiting = await site.operator.post("/v1/reconcile", params=asked, content=FILE)
    assert (waiting.status_code, await corrections(store)) == (202, [])

    second = site.client(Authorization=f"Bearer {await create_token(store, 'b', 'operator', 't')}")
    approval = f"/v1/approvals/{waiting.json()['approval']['id']}/approve"
    assert (await second.post(approval, json={"reason": "seen"})).status_code == 200
    assert (await corrections(store), await due_tasks(store)) == ([("C-1-20250511/r3", -158)], {})


async def test_a_clerk_goes_from_the_queue_to_a_level_crm(site, store):
    clerk = await site.signed_in("operator", **JAPANESE)
    queue = await clerk.get("/console/queue")
    assert "CRMとの照合を行ってください" in text_of(queue)
    form = Form(await clerk.get(link_to(queue, "CRMとの照合")), "/change/reconcile")
    file = f"契約番号,請求番号,版,請求額\n{ROWS}"
    bad = await form.post(clerk, {"file": ("crm.csv", file.replace(",2,", ",0,").encode("cp932"))})
    assert "請求額のある請求の版は1以上です" in text_of(bad)
    preview = await form.post(clerk, {"file": ("crm.csv", file.encode("cp932"))})
    assert "C-1 5,912円 5,754円 −158円" in text_of(preview)
    assert "CRMにだけある請求が1件（4,000円）" in text_of(preview)

    for _ in range(2):
        after = await Form(preview, "/reconcile").post(clerk)
    assert "CRMとの照合を行ってください" not in text_of(after)
    assert await corrections(store) == [("C-1-20250511/r3", -158)]
    assert "CRMの請求額 5,912円" in text_of(await clerk.get("/console/log"))
    bill = await clerk.get("/console/bill?contract=C-1&id=C-1-20250511")
    assert "CRMとの照合のため再発行" in text_of(bill)
    unknown = await clerk.get("/console/contract?id=C-9")
    for address in {*links_in(unknown), *links_in(bill), "/console/enter/reconcile"}:
        assert (await clerk.get(address)).status_code < 500, address
