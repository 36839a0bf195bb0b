"""What was shown is what happens. On `general`, table B is 1,023 + 157.73 × m³."""

import asyncio
import json
from datetime import date

import pytest

from handlers import clock
from handlers.streams.admission import submit
from handlers.usecases.changes.change_types import CHANGE_TYPES
from handlers.usecases.changes.changing import StalePreviewError
from handlers.usecases.entries.manual_entries import CorrectedReading, PricesEntry, ReadingEntry
from handlers.usecases.queue.bulk import ActOnQueue
from handlers.usecases.reference.prices import ApprovePrices
from projections.audit.action_log import LogFilter
from projections.queue.items import Target
from tests.handlers.web.pages import JAPANESE, Form, link_to, text_of
from tests.handlers.web.support import JUNE, csrf_in
from tests.support.changes import effect_of, make
from tests.support.events import as_bytes, prices, publish, read, signup, stored
from tests.support.log import read_log

JULY = date(2025, 7, 10)
READING = {"type": "meter_read", "id": "e-1", "contract": "C-1", "date": "2025-07-10"}


@pytest.fixture(autouse=True)
def _mid_july(monkeypatch):
    monkeypatch.setattr(clock, "today", lambda: date(2025, 7, 12))


async def totals(store, contract="C-1"):
    return [bill.get("total") for bill in (await stored(store, contract))["bills"]]


async def test_of_two_clerks_at_once_only_the_first_moves_money(store):
    await publish(store, *JUNE, prices("2025-06", id="low", lng=9000))
    approval, entry = ApprovePrices("low"), PricesEntry("e-1", "2025-06", 91000, 95000)
    shown = [await effect_of(store, change) for change in (approval, entry)]
    clicks = (
        make(store, change, fingerprint=effect.fingerprint)
        for change, effect in zip((approval, entry), shown, strict=True)
    )
    answers = await asyncio.gather(*clicks, return_exceptions=True)

    (done,) = (e for e, a in zip(shown, answers, strict=True) if not isinstance(a, Exception))
    (refusal,) = (answer for answer in answers if isinstance(answer, Exception))
    if done is shown[0]:
        assert isinstance(refusal, StalePreviewError)
    else:  # the entry took its turn first, and rejected the prices that waited
        assert "prices low do not wait: they were rejected" in str(refusal)
    assert await totals(store) == [5754 + done.difference]


async def test_another_contracts_bill_does_not_spoil_an_entry_but_its_own_does(store):
    await publish(store, *JUNE, signup(contract="C-2"))
    entry = ReadingEntry("e-1", "C-1", JULY, 1060)
    shown = await effect_of(store, entry)
    await publish(store, read("2025-06-10", 1030, contract="C-2"))
    assert (await effect_of(store, entry)).fingerprint == shown.fingerprint

    await make(store, CorrectedReading("e-2", "C-1", "meter_read-2025-06-10", 1025))
    with pytest.raises(StalePreviewError) as stale:
        await make(store, entry, fingerprint=shown.fingerprint)
    assert (shown.difference, stale.value.plan.effect.difference) == (5754, 6543)  # 30, 35 m³
    assert await totals(store) == [4966]


async def test_a_preview_counts_what_is_still_queued_and_the_log_has_its_yen(store):
    await publish(store, prices("2025-06", id="low", lng=9000))
    await submit(store, as_bytes(JUNE[2:]), "crm")
    assert (await effect_of(store, ApprovePrices("low"))).difference == 3704

    await make(store, ApprovePrices("low"))
    await make(store, ApprovePrices("low"))
    (line,) = await read_log(store, LogFilter(kind="approve_prices"), 0, 9)
    assert (line.by, line.subject, line.details["difference"]) == ("clerk", "2025-06", 3704)


async def test_rises_and_falls_are_given_apart(store):
    await publish(store, *JUNE, read("2025-07-10", 1060))
    effect = await effect_of(store, CorrectedReading("e", "C-1", "meter_read-2025-06-10", 1035))
    assert (effect.increases, effect.decreases) == (6543 - 5754, 5754 - 4966)
    assert [(c.contract, c.difference) for c in effect.first_contracts] == [("C-1", 1)]


async def test_a_list_that_was_acted_on_is_nothing_to_do_whatever_its_fingerprint(store):
    await publish(store, *JUNE)
    change = ActOnQueue("retract", [Target("C-1", "meter_read-2025-06-10")])
    fingerprint = (await effect_of(store, change)).fingerprint
    assert [(await make(store, change, fingerprint=fingerprint)).count for _ in "ab"] == [1, 0]


async def test_the_api_answers_a_changed_effect_with_the_new_preview(site, store):
    await site.send(*JUNE)
    body = {"change": {**READING, "reading": 1060}, "reason": "by telephone"}
    shown = (await site.operator.post("/v1/changes/preview", json=body)).json()
    await site.send(prices("2025-07", id="subsidised", subsidy_per_m3="10"))

    stale = await site.operator.post(
        "/v1/changes", json=body | {"fingerprint": shown["fingerprint"]}
    )
    new = stale.json()["preview"]
    assert (shown["increases"], stale.status_code, new["increases"]) == (5754, 409, 5754 - 300)
    body["fingerprint"] = new["fingerprint"]
    answers = [(await site.operator.post("/v1/changes", json=body)).json() for _ in "ab"]
    assert [answer["status"] for answer in answers] == ["done", "nothing"]
    assert await totals(store) == [5754, 5454]


async def test_every_kind_has_a_form_in_both_languages(site):
    for headers in ({}, JAPANESE):
        clerk = await site.signed_in("operator", **headers)
        for kind in CHANGE_TYPES:
            page = await clerk.get(f"/console/change/{kind}")
            assert page.status_code < 500, kind
            assert 'class="help"' in page.text, kind


async def test_going_back_to_a_preview_and_sending_it_again_does_nothing(site, store):
    await site.send(*JUNE[:2])
    clerk = await site.signed_in("operator", **JAPANESE)
    typed = {"contract": "C-1", "date": "2025-05-11", "plan": "general", "opening": "switch"}
    blank = Form(await clerk.get("/console/change/signup"), "/change/signup")
    address = {name: value for name, (value,) in blank.fields.items()} | typed
    page = await clerk.get("/console/change/signup", params=address)
    assert (await Form(page, "/enter").post(clerk)).url.path == "/console/contract"

    again = await clerk.get("/console/change/signup", params=address)
    assert "すでに対応済み" in text_of(again)
    assert len((await store.journal("C-1")).entries) == 1


async def test_an_entry_survives_signing_in_again(site, store):
    await site.send(*JUNE)
    clerk = await site.signed_in("operator", **JAPANESE)
    typed = {"contract": "C-1", "date": "2025-07-10", "reading": "1060", "preview": "true"}
    form = Form(await clerk.get("/console/change/meter_read", params=typed), "/enter")
    await clerk.post("/console/sign-out", data={"csrf": csrf_in(await clerk.get("/console"))})

    asked = await form.post(clerk, reason="電話で確認")
    resumed = await Form(asked, "/sign-in").post(clerk, token=site.tokens["operator"])
    assert ("+5,754円" in text_of(resumed), 'value="電話で確認"' in resumed.text) == (True, True)
    in_old_tab = await form.post(clerk)
    assert "+5,754円" in text_of(await clerk.get(link_to(in_old_tab, "戻る")))
    await Form(resumed, "/change").post(clerk)
    assert await totals(store) == [5754, 5754]


async def test_the_command_line_takes_any_kind_and_a_dry_runs_fingerprint(store, cli):
    await publish(store, *JUNE)
    entry = "change", "corrected_reading", "contract=C-1", "corrects=meter_read-2025-06-10"
    shown = cli.json(*entry, "reading=1035", "--dry-run")
    assert "--yes" in cli(*entry, "reading=1035", "--reason", "x", status=1).stderr
    confirmed = "--reason", "x", "--fingerprint", shown["fingerprint"], "--json"
    assert "has changed" in cli(*entry, "reading=1040", *confirmed, status=1).stderr
    assert json.loads(cli(*entry, "reading=1035", *confirmed).stdout)["status"] == "done"
    assert await totals(store) == [6543]
