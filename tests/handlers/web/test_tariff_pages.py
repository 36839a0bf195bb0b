import html
import re

from tests.handlers.web.pages import JAPANESE, Form, link_to, text_of
from tests.handlers.web.support import JUNE, WHY
from tests.support.events import stored


def slipped(text):
    dated = re.sub(r"(?m)^in_force_from = .*", "in_force_from = 2025-05-01", text)
    return dated.replace('"128.15"', '"1281.50"')


async def total(store):
    return (await stored(store))["bills"][0]["total"]


async def test_a_clerk_downloads_checks_publishes_and_withdraws_a_tariff(site, store):
    await site.send(*JUNE)
    browser = await site.signed_in("operator", **JAPANESE)
    page = await browser.get("/console/tariffs?plan=general")
    text = (await browser.get(link_to(page, "ファイルをダウンロード"))).text
    upload = Form(page, "/tariffs/check")
    refused = await upload.post(browser, {"file": ("t.toml", text.encode("cp932", "replace"))})
    assert (refused.status_code, "UTF-8で保存" in text_of(refused)) == (400, True)

    from_notepad = slipped(text).replace("\n", "\r\n").encode("utf-8-sig")
    checked = await upload.post(browser, {"file": ("t.toml", from_notepad)})
    for words in ("要確認", "5,754円 40,355円", "実際の売上", "値上がりの大きい契約"):
        assert words in text_of(checked)
    form = Form(checked, "/change")
    assert (await form.post(browser)).status_code == 400
    assert await total(store) == 5754
    tick = html.unescape(re.search('"checkbox" name="change" value="([^"]+)"', checked.text)[1])
    assert "料金表を登録しました" in text_of(await form.post(browser, change=tick))
    assert await total(store) == 40355

    page = await browser.get("/console/tariffs?plan=general&version=2025-05-01")
    preview = await browser.get(link_to(page, "取り下げ"))
    assert "−34,601円" in text_of(preview)
    await Form(preview, "/enter").post(browser)
    assert await total(store) == 5754
    page = await browser.get("/console/tariffs?plan=general")
    assert (
        await browser.get(re.search('href="([^"]+)">2025-05-01<', html.unescape(page.text))[1])
    ).text == slipped(text)


async def test_the_api_checks_and_publishes_a_tariff(site, store):
    await site.send(*JUNE)
    text = slipped((await site.publisher.get("/v1/plans/general/file")).text)
    found = (await site.operator.post("/v1/tariffs/check", json={"text": text})).json()
    assert (found["doubts"][0]["code"], found["forecast"]["after"]) == ("large_step", 40355)
    assert (await site.operator.post("/v1/tariffs/check", json={"text": "id ="})).status_code == 400
    for checked, status, yen in ((False, 409, 5754), (True, 200, 40355)):
        change = {"type": "publish_tariff", "text": text, "checked": checked}
        answer = await site.operator.post("/v1/changes", json={"change": change, **WHY})
        assert (answer.status_code, await total(store)) == (status, yen)
