"""Mending and undoing uploads. 30 m³ on `general` is 5,754 yen, and 50 m³ is 8,909."""

import asyncio
import re

import pytest

from handlers.files import read_codes, read_list
from handlers.files.blank_files import TEMPLATES
from handlers.files.readers.bills import read_bills
from handlers.usecases.changes.policy import SetPolicy
from handlers.usecases.comparing.run import compare_bills
from handlers.usecases.publishing import publish_upload
from handlers.usecases.tokens import create_token
from projections.queue.items import Target
from tests.handlers.files.support import read_path, saved
from tests.handlers.web.pages import JAPANESE, Form, link_to, text_of
from tests.handlers.web.support import WHY
from tests.support.changes import make
from tests.support.events import prices, read, signup, stored
from tests.support.paths import ROOT

READS = "契約番号,検針日,指示数\nC-1,2025/6/10,{}\n"


@pytest.fixture
async def clerk(site):
    await site.send(prices("2025-06"), signup())
    return await site.signed_in("operator", **JAPANESE)


async def settled(client, answer):
    """An upload's page or its JSON, once no work is left."""
    address = answer.url if "/console" in answer.url.path else f"/v1/uploads/{answer.json()['id']}"
    while re.search('<progress|"stage":"(checking|publishing)"', answer.text):
        await asyncio.sleep(0.01)
        answer = await client.get(address)
    return answer


async def uploaded(clerk, text):
    form = Form(await clerk.get("/console/uploads"), "/uploads")
    return await settled(clerk, await form.post(clerk, {"file": ("検針.csv", text.encode())}))


async def submitted(clerk, page, action, **typed):
    return await settled(clerk, await Form(page, action).post(clerk, **typed))


async def total(store):
    return sum(bill.get("total", 0) for bill in (await stored(store))["bills"])


async def test_a_clerk_replaces_a_wrong_file_and_undoes_the_replacement(store, clerk):
    await submitted(clerk, await uploaded(clerk, READS.format(1050)), "/upload")
    mended = await uploaded(clerk, READS.format(1030))
    assert "1行が登録済みの内容と食い違っています" in text_of(mended)

    again = Form(mended, "/upload/again")
    again.fields["replace"] = "true"
    replacing = await settled(clerk, await again.post(clerk))
    assert re.search("−3,155円.*検針.csv 2行目 .*指示数 1,050 指示数 1,030", text_of(replacing))
    await submitted(clerk, replacing, "/upload")
    assert await total(store) == 5754

    undoing = await clerk.get(link_to(await clerk.get("/console/uploads"), "取込を取り消す"))
    assert "+3,155円" in text_of(undoing)
    assert "取込を取り消しました" in text_of(await Form(undoing, "/enter").post(clerk))
    assert await total(store) == 8909


async def test_the_queue_shows_both_sides_of_a_conflict_and_keeps_either(site, store, clerk):
    await submitted(clerk, await uploaded(clerk, READS.format(1050)), "/upload")
    await site.send(read("2025-06-10", 1030))
    queue = await clerk.get("/console/queue?only=problems")
    assert re.search(
        "1,050 請求に使用中 検針.csv · operator-1.*1,030 .*publisher-1", text_of(queue)
    )

    later = re.findall('href="(/console/change/keep[^"]+)', queue.text)[1].replace("&amp;", "&")
    await Form(await clerk.get(later), "/enter").post(clerk)
    assert await total(store) == 5754


async def test_columns_that_a_clerk_picks_are_remembered_for_that_header(store, clerk):
    text = "お宅,訪問,値\nC-1,2025/6/10,{}\n"
    unknown = await uploaded(clerk, text.format(1050))
    assert "見出しの行が見つかりません" in text_of(unknown)
    picks = {"column-0": "contract", "column-1": "date", "column-2": "reading"}
    assert "+8,909円" in text_of(await submitted(clerk, unknown, "/upload/again", **picks))

    await submitted(clerk, await uploaded(clerk, text.format(1030)), "/upload")
    assert await total(store) == 5754


async def test_the_api_names_columns_replaces_and_undoes(site, store, clerk):
    api = site.operator
    await site.send(read("2025-06-10", 1050))
    query = {"name": "f.csv", "replace": True, "column": "値=reading"}
    text = READS.format(1030).replace("指示数", "値")
    ready = (await settled(api, await api.post("/v1/uploads", params=query, content=text))).json()
    assert ready["review"]["first_mends"][0]["mend"]["old"][0]["reading"] == 1050
    sent = WHY | {"fingerprint": ready["preview"]["fingerprint"]}
    await settled(api, await api.post(f"/v1/uploads/{ready['id']}/publish", json=sent))

    (found,) = (await api.get("/v1/imports")).json()["items"]
    assert (found["by"], found["replaced"], found["decreases"]) == ("operator-1", 1, 3155)
    undo = f"/v1/imports/{found['id']}/undo"
    assert (await api.get(f"{undo}/preview")).json()["increases"] == 3155
    assert (await api.post(undo, json=WHY)).json()["status"] == "done"
    assert await total(store) == 8909


@pytest.mark.parametrize("is_large", [False, True])
async def test_an_upload_whose_effect_has_changed_is_shown_again(
    site, store, clerk, monkeypatch, is_large
):
    if is_large:
        monkeypatch.setattr(publish_upload, "_MOST_ROWS_AT_ONCE", 0)
    shown = await uploaded(clerk, READS.format(1030))
    await site.send(prices("2025-06", lng=91000, id="dearer"))
    again = await submitted(clerk, shown, "/upload")
    assert ("影響が変わったため" in text_of(again), "5,754" in text_of(again)) == (True, False)
    assert await total(store) == 0
    await submitted(clerk, again, "/upload")
    assert await total(store) > 5754


async def test_an_upload_waits_for_a_second_operator_and_a_crms_events_never_do(site, store, clerk):
    await make(store, SetPolicy(on=True, over_yen=1000))
    await site.send(signup(contract="C-2"), read("2025-06-10", 1030, contract="C-2"))
    assert (await stored(store, "C-2"))["bills"][0]["total"] == 5754
    waiting = await submitted(clerk, await uploaded(clerk, READS.format(1030)), "/upload")
    assert ("承認を依頼しました" in text_of(waiting), await total(store)) == (True, 0)

    site.tokens["second"] = await create_token(store, "second", "operator", "test")
    second = await site.signed_in("second", **JAPANESE)
    request = await second.get(link_to(waiting, "承認待ちの変更"))
    assert re.search("5,754円.*検針.csv（1行）", text_of(request))
    form = Form(request, "/approval")
    form.fields.pop("decline", None)
    await form.post(second)
    (line,) = [entry for entry in store.actions.entries if entry.item.action == "upload_file"]
    assert (line.item.details["approved_by"], line.item.details["difference"]) == ("second", 5754)
    assert await total(store) == 5754


async def test_every_template_can_be_downloaded_and_bills_nobody_as_it_comes(clerk, tmp_path):
    shipped = {path.stem for path in ROOT.glob("handlers/files/templates/*.csv")}
    assert set(TEMPLATES) == shipped
    for name in TEMPLATES:
        file = await clerk.get("/console/uploads/download", params={"name": name})
        path = saved(tmp_path, file.content)
        if name == "gift-codes":
            assert list(read_codes(path, warn=lambda _: None)) == []
        else:
            result = read_path(path)
            assert (result.rows, "記入例" in result.warnings[0]) == ([], True), name
    assert (await clerk.get("/console/uploads/download?name=../x")).status_code == 404


@pytest.mark.parametrize("language", ["en", "ja"])
async def test_what_is_downloaded_can_be_read_back(site, store, tmp_path, language):
    names = ["00101", "10-2", "=A1", "1234567890123456789", "髙橋㈱"]
    await site.send(prices("2025-06"), signup(), read("2025-06-10", 9000))
    for name in names:
        await site.send(signup(contract=name), read("2025-06-10", 1030, contract=name))
    browser = await site.signed_in("auditor", **{"Accept-Language": language})
    for kind in ("csv", "xlsx", "jsonl"):
        download = await browser.get("/console/records/bills/download", params={"format": kind})
        path = saved(tmp_path, download.content)
        found = await compare_bills(store, read_bills(path, warn=lambda _: None))
        assert (found.matched.bills, found.agrees) == (len(names), True), kind
        listed = read_list(path, "bill", name="f", warn=lambda _: None)
        assert set(listed) == {Target(name, f"{name}-20250511") for name in ["C-1", *names]}
