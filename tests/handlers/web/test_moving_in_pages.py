from tests.handlers.moving_in.test_seam import ESTIMATED, REAL, due
from tests.handlers.web.pages import JAPANESE, Form, link_to, text_of
from tests.handlers.web.support import WHY
from tests.support.events import prices, stored


async def test_a_clerk_goes_live_settles_and_undoes_it(site, store):
    await site.send(prices("2026-11"), prices("2026-12"), *ESTIMATED, REAL)
    browser = await site.signed_in("operator", **JAPANESE)
    queue = await browser.get("/console/queue")
    assert "旧システムの請求額 10,486円" in text_of(queue)
    done = await Form(await browser.get(link_to(queue, "本稼働の開始")), "/enter").post(browser)
    assert "本稼働にしました" in text_of(done)
    assert "本稼働の開始" not in text_of(await browser.get("/console/queue"))

    preview = await browser.get(link_to(queue, "精算…") + "&preview=true")
    assert "−2,132円" in text_of(preview)
    await Form(preview, "/enter").post(browser)
    view = await stored(store)
    assert due(view) == -2132
    paper = await browser.get(f"/console/statement?contract=C-1&id={view['bills'][-1]['id']}")
    for words in ("10,486円", "2026年10月11日～2026年11月10日", "953円"):
        assert words in text_of(paper)
    for page in ("contract/history?id=C-1", "log"):
        assert "旧システム分の精算" in text_of(await browser.get(f"/console/{page}"))

    steps = (await site.operator.get("/v1/contracts/C-1/history")).json()["steps"]
    await site.operator.post(f"/v1/contracts/C-1/events/{steps[-1]['id']}/retract", json=WHY)
    assert due(await stored(store)) == 0
    change = {"type": "settle", "contract": "C-1"}
    made = await site.operator.post("/v1/changes", json={"change": change, **WHY})
    assert made.json()["effect"]["difference"] == -2132
