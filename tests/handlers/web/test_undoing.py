"""Each thing that a clerk does is undone in the console, by links, as the clerks' page says.

On `general` at the usual prices, 30 m³ is 5,754 yen, 31 m³ is 5,912 and 480 m³ is 74,929.
"""

import html
import re
from datetime import date

import pytest

from handlers import clock
from handlers.usecases.changes.policy import SetPolicy
from handlers.usecases.moving_in.going_live import DeclareLive
from handlers.usecases.tokens import create_token
from projections.audit.verifying import verify
from tests.handlers.web.pages import JAPANESE, Form, link_to, links_in, text_of
from tests.handlers.web.support import JUNE
from tests.support.changes import make
from tests.support.events import AP, outbox, read, signup, stored

HISTORY = "/console/contract/history?id=C-1"


class Clerk:
    def __init__(self, browser, store):
        self.browser, self.store = browser, store

    async def follow(self, address, label):
        return await self.browser.get(link_to(await self.browser.get(address), label))

    async def sign(self, page, reason="確認"):
        action = html.unescape(
            re.search('class="sign" method="post" action="/console([^"]+)', page.text)[1]
        )
        done = await Form(page, action).post(self.browser, reason=reason)
        assert done.status_code == 200, text_of(done)
        return done

    async def enter(self, kind, why="入力", **fields):
        address = f"/console/change/{kind}"
        page = await self.browser.get(address, params={"preview": "true", **fields})
        return await self.sign(page, why)

    async def retract_latest(self):
        """Returns the preview's text."""
        page = await self.follow(HISTORY, "取り消す")
        await self.sign(page, "戻す")
        return text_of(page)

    async def owed(self):
        """What the CRM has been told to collect."""
        return sum(message.get("difference", 0) for message in await outbox(self.store))


@pytest.fixture
async def clerk(site, store, monkeypatch):
    monkeypatch.setattr(clock, "today", lambda: date(2025, 7, 12))
    yield Clerk(await site.signed_in("operator", **JAPANESE), store)
    assert (await verify(store)).ok


async def test_an_entry_is_retracted_by_name_and_so_is_its_retraction(site, store, clerk):
    await site.send(*JUNE)
    await clerk.enter(
        "meter_read", contract="C-1", date="2025-07-10", reading=1061, estimated="true"
    )
    assert await clerk.owed() == 5754 + 5912

    name = "2025-07-10の検針（指示数 1,061、推定検針）"
    assert f"取り消す届出：C-1 {name}" in await clerk.retract_latest()
    assert await clerk.owed() == 5754
    assert f"取り消す届出：C-1 「{name}」の取消" in await clerk.retract_latest()
    assert await clerk.owed() == 5754 + 5912
    history = text_of(await clerk.browser.get(HISTORY))
    assert f"「{name}」の取消 取消済み" in history
    assert not re.search("[0-9a-f]{12}", history)

    async def standing():
        view = await stored(store)
        return await clerk.owed(), view["status"], view["plan"]

    for kind, fields in {
        "plan_change": {"date": "2025-06-10", "plan": AP},
        "meter_exchange": {"date": "2025-06-20", "old_reading": 1040, "new_reading": 1041},
        "move_out": {"date": "2025-07-10", "cause": "cancellation"},
        "credit": {"date": "2025-07-11", "amount": 500, "reason": "おわび"},
    }.items():
        await clerk.enter(kind, contract="C-1", **fields)
        assert await standing() != (11666, "active", "general")
        await clerk.retract_latest()
        assert await standing() == (11666, "active", "general")


async def test_a_change_to_many_is_undone_from_the_log_and_can_be_made_again(site, clerk):
    homes = ["C-1", "C-2", "C-3", "C-4"]
    for home in homes:
        await site.send(*JUNE[:2], signup(contract=home), read("2025-06-10", 1030, contract=home))

    async def undo_and_redo(change, yen):
        before = await clerk.owed()
        await change()
        moved = await clerk.owed() - before
        assert moved == yen if yen else moved > 0
        undoing = await clerk.follow("/console/log", "一括処理を取り消す")
        await clerk.sign(undoing, "誤り")
        assert await clerk.owed() == before
        await clerk.sign(undoing, "誤り")  # sent twice
        assert await clerk.owed() == before
        await change()
        assert await clerk.owed() == before + moved

    async def act_on_all(section):
        queue = await clerk.browser.get(f"/console/queue?only={section}")
        await clerk.sign(await Form(queue, "/queue/review").post(clerk.browser, everything="true"))

    await undo_and_redo(lambda: clerk.enter("estimate_unread", month="2025-07"), None)
    await site.send(*(read("2025-07-10", 1510, contract=home) for home in homes))
    await undo_and_redo(lambda: act_on_all("held-bills"), 4 * 74929)
    assert await clerk.owed() == 4 * (5754 + 74929)
    log = text_of(await clerk.browser.get("/console/log"))
    assert log.count("ほか1件 一括処理を取り消す… +299,716円") == 2


async def test_a_gap_that_was_acknowledged_can_still_be_settled_and_that_undone(site, store, clerk):
    await site.send(*JUNE[:2], signup(billed_through="2025-06-10"))
    await make(store, DeclareLive())
    await site.send(read("2025-06-10", 1030))
    await clerk.sign(await clerk.follow("/console/contract?id=C-1", "確認済みにする"))
    form = await clerk.follow("/console/contract?id=C-1", "旧システム分の精算")
    assert re.search('name="acknowledged" value="true" checked', form.text)
    await clerk.enter("settle", contract="C-1", acknowledged="true")
    assert await clerk.owed() == 5754
    await clerk.retract_latest()
    assert await clerk.owed() == 0


async def test_prices_keep_each_persons_reason_and_are_taken_back(site, store, clerk):
    """LNG at 9,000 makes an average of 13,720: 128.15 − 38.76 a m³, so 30 m³ is 3,704 yen."""
    await site.send(*JUNE)
    await clerk.enter("fuel_prices", "速報値", bill_month="2025-06", lng=9000, lpg=95000)
    await make(store, SetPolicy(on=True))
    await clerk.sign(await clerk.follow("/console/prices", "承認する"), "原本と照合")
    site.tokens["second"] = await create_token(store, "係長", "operator", "test")
    second = Clerk(await site.signed_in("second", **JAPANESE), store)
    request = await second.follow("/console/approvals", "原料価格の承認")
    await Form(request, "/approval").post(second.browser, reason="了承")
    assert await clerk.owed() == 3704

    history = text_of(await clerk.browser.get(HISTORY))
    assert re.search(
        "登録しました。理由は「速報値」です。.{20,30}承認しました。理由は「原本と照合」", history
    )
    figures = "2025年6月分 LNG 9,000円/t、LPG 95,000円/t"
    line = f"原料価格の承認 承認：{figures} −2,050円 原本と照合 承認者 係長 承認の理由 了承"
    assert line in text_of(await clerk.browser.get("/console/log"))

    await make(store, SetPolicy(on=False))
    links = links_in(await clerk.browser.get("/console/prices"))
    (taking_back,) = (link for link in links if "id=entry-" in link)
    await clerk.sign(await clerk.browser.get(taking_back))
    assert await clerk.owed() == 5754
