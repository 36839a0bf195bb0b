"""Every template of the console is drawn in both languages, in each state that a page can be in.

A page that a link leads to is found by itself. Any other needs a step in `SCENES`.
"""

from datetime import date
from itertools import product
from typing import get_args, get_type_hints

import pytest
from jinja2 import Environment

from handlers import clock
from handlers.samples import load_samples, send_mistyped_prices
from handlers.usecases.changes.effects import Effect
from handlers.usecases.changes.policy import SetPolicy
from handlers.usecases.publishing.upload_state import (
    BadRow,
    StoredUpload,
    Upload,
    UploadOutcome,
    UploadState,
)
from handlers.usecases.reference import upgrading
from lifecycle.dates import in_japan
from lifecycle.reference import shipped_reference
from lifecycle.reference_items import TariffVersion
from lifecycle.rules import billing
from projections.queue.approvals import waiting_approvals
from tests.handlers.web.pages import Form, crawl, text_of
from tests.support.changes import make
from tests.support.events import event, read, signup
from tests.support.paths import ROOT

LANGUAGES = ("en", "ja")
FOLDER = ROOT / "handlers/web/console/templates"
TEMPLATES = {path.relative_to(FOLDER).as_posix() for path in FOLDER.rglob("*.html")}


class Tour:
    """A signed-in browser that asks for each page in both languages, and notes what was drawn."""

    def __init__(self, site, browser, store, settings, monkeypatch):
        self.site, self.browser, self.store, self.settings = site, browser, store, settings
        self.monkeypatch = monkeypatch
        self.drawn = {language: set() for language in LANGUAGES}
        self._language = None
        load = Environment.get_template

        def noted(environment, name, *more):
            if self._language:
                self.drawn[self._language].add(name)
            return load(environment, name, *more)

        monkeypatch.setattr(Environment, "get_template", noted)

    async def request(self, method, address, status=200, browser=None, **options):
        options["follow_redirects"] = True
        for self._language in LANGUAGES:
            headers = {"Accept-Language": self._language}
            client = browser or self.browser
            page = await client.request(method, address, headers=headers, **options)
            assert page.status_code == status, (address, self._language, text_of(page))
        self._language = None
        return page

    async def get(self, address, **options):
        return await self.request("GET", address, **options)

    async def post(self, address, **options):
        """Sent twice, so it is for a preview or for what is safe to repeat."""
        return await self.request("POST", address, **options)


@pytest.fixture
async def tour(site, store, settings, monkeypatch):
    monkeypatch.setattr(clock, "today", lambda: date(2025, 8, 20))
    return Tour(site, await site.signed_in("operator"), store, settings, monkeypatch)


async def an_empty_store(tour):
    for page in ("", "/queue", "/month", "/month/report", "/prices", "/upgrade", "/uploads"):
        await tour.get(f"/console{page}")
    await tour.get("/console/search?q=nobody")
    await tour.get("/console/nowhere", status=404)
    await tour.get("/console", status=401, browser=tour.site.nobody)
    await tour.get("/console/log?by=nobody")
    await tour.get("/console/records/bills?page=0", status=400)
    await tour.get("/console/month/close?month=2025-06")
    await tour.get("/console/queue?month=2025-06", browser=await tour.site.signed_in("auditor"))


async def a_store_with_every_kind_of_trouble(tour):
    await load_samples(tour.store, tour.settings)
    await send_mistyped_prices(tour.store)
    await tour.site.send(read("2025-06-10", 1030, contract="NEW"))
    await tour.site.send(
        event("retraction", "2025-06-12", "SAMPLE-1", retracts="signup-2025-05-29")
    )
    with tour.monkeypatch.context() as broken:
        broken.setattr(billing, "price_gas", None)
        await tour.site.send(signup(contract="PARKED"), read("2025-06-10", 1030, contract="PARKED"))
    general = shipped_reference().sources["general", date(2022, 11, 1)].text
    later = shipped_reference().plus([TariffVersion.of(general.replace('"128.15"', '"129.15"'))])
    tour.monkeypatch.setattr(upgrading, "shipped_reference", lambda: later)

    await crawl(tour, of_each=1, skip=r"download|/file|\.json")
    await tour.get("/console/search?q=SAMPLE")
    for contract in ("SAMPLE-2", "SAMPLE-4", "SAMPLE-5", "SAMPLE-7", "PARKED", "NEW"):
        await tour.get(f"/console/contract?id={contract}")
    for day in ("2020-01-01", "2025-08-31"):
        await tour.get(f"/console/contract/what-if?id=SAMPLE-4&on={day}&reading=1500")


async def a_bill_in_each_state(tour):
    own = {"contract": "B"}
    await tour.site.send(signup(**own), read("2025-06-10", 1030, **own))
    await tour.site.send(read("2025-07-10", 1061, **own))
    july = "contract=B&id=B-20250611"
    await tour.site.send(
        read("2025-07-10", 1060, id="reread", **own),
        event("retraction", "2025-07-11", retracts="meter_read-2025-07-10", **own),
    )
    for page in ("bill", "statement"):
        await tour.get(f"/console/{page}?{july}")
        await tour.get(f"/console/{page}?{july}&revision=1")
    await tour.site.send(event("retraction", "2025-07-12", retracts="reread", **own))
    await tour.get(f"/console/bill?{july}")
    await tour.get("/console/contract/history?id=B&step=2")
    await tour.get("/console/bill?contract=SAMPLE-8&id=SAMPLE-8-20250711")  # it has no total yet
    await tour.site.send(signup(contract="OLD", billed_through="2025-06-10"))
    await tour.site.send(read("2025-06-10", 1030, contract="OLD"))
    await tour.get("/console/bill?contract=OLD&id=OLD-20250511")


async def previews(tour):
    entry = "/console/enter/meter_read?preview=true&contract=SAMPLE-6&date=2025-07-10"
    for reading, status in {"1080": 200, "1": 200, "x": 400}.items():
        await tour.get(f"{entry}&reading={reading}", status=status)
    for fields in (
        "move_out?contract=SAMPLE-4&date=2025-08-31&cause=switch",
        "s_plan_condition_lost?contract=SAMPLE-5&date=2025-07-01",
        "fuel_prices?bill_month=2025-06&lng=9000&lpg=95000",
    ):
        await tour.get(f"/console/enter/{fields}&preview=true")
    await tour.get("/console/queue/review?action=confirm&contract=B&subject=B-20250511")
    held = Form(await tour.get("/console/queue?only=held-bills"), "/queue/review")
    await held.post(tour, everything="true")
    slipped = (
        shipped_reference().sources["general", date(2022, 11, 1)].text.replace("128.", "1281.")
    )
    tariffs = Form(await tour.get("/console/tariffs"), "/tariffs/check")
    await tariffs.post(tour, {"file": ("general.toml", slipped.encode())})
    crm = {"file": ("crm.csv", b"contract,bill,revision,total\nX,X-20250511,1,900\n")}
    await Form(await tour.get("/console/change/reconcile"), "/change/reconcile").post(tour, crm)
    codes = Form(await tour.get("/console/codes"), "/codes")
    for rows in (b"AQ12-345678-ABCD\nno\n", b"no\n"):
        await codes.post(tour, {"file": ("codes.csv", b"code\n" + rows)})


async def a_month_before_and_after_its_close(tour):
    pages = "month?", "month/unread?", "month/report?", "month/sample?", "month/sample?seed=a&"
    for page in pages:
        await tour.get(f"/console/{page}month=2025-06")
    await Form(await tour.get("/console/month/close?month=2025-06"), "/month/close").post(tour)
    await tour.site.send(signup(contract="LATE"), read("2025-06-10", 1030, contract="LATE"))
    for page in pages:
        await tour.get(f"/console/{page}month=2025-06")
    await tour.get("/console/month/report?month=2025-07")


async def a_change_that_waits_for_a_second_person(tour):
    await make(tour.store, SetPolicy(on=True))
    entry = "fuel_prices?bill_month=2025-09&lng=90000&lpg=95000&preview=true"
    await Form(await tour.get(f"/console/enter/{entry}"), "/enter").post(tour)
    (approval,) = await waiting_approvals(tour.store)
    for page in ("", "/queue", "/approvals", f"/approval?id={approval}"):
        await tour.get(f"/console{page}")


SCENES = [
    an_empty_store,
    a_store_with_every_kind_of_trouble,
    a_bill_in_each_state,
    previews,
    a_month_before_and_after_its_close,
    a_change_that_waits_for_a_second_person,
]


async def test_every_template_is_drawn_in_both_languages(tour):
    for scene in SCENES:
        await scene(tour)
    await tour.get(await stored_upload(tour.store, "checking", rows=None, rejected=0))

    assert "base.html" in TEMPLATES
    for language, drawn in tour.drawn.items():
        assert TEMPLATES - drawn == set(), f"never drawn in {language}: add a step to SCENES"


async def stored_upload(store, stage, rows, rejected):
    """Store an upload that is stopped at this point of its work. Returns its page's address."""
    upload = Upload(
        f"{stage}{rows}x{rejected}", "検針.xlsx", 1, "0", "clerk", in_japan(clock.now()), stage
    )
    upload.rows, upload.rejected = rows, rejected
    upload.bad_rows = [BadRow("検針.xlsx, line 2", "reading: missing")] * rejected
    if stage == "failed":
        upload.error = "this file made way for newer ones; upload it again"
    if stage in ("ready", "publishing", "done"):
        upload.preview = Effect()
    if stage == "done":
        upload.outcome = UploadOutcome(rows - rejected, 0, rejected, Effect())
    stored = StoredUpload(store, UploadState(upload, None, None, "en"))
    await stored.uploads.lease(upload.id).hold()  # as by another process, so that it stays so
    await stored.save()
    return f"/console/upload?id={upload.id}"


async def test_an_upload_is_drawn_at_every_point_of_its_work(tour, store):
    stages = get_args(get_type_hints(Upload)["stage"])
    for stage, rows, rejected in product(stages, (None, 3), (0, 1, 3)):
        # Publishing reads the file again, and until then its rows are not counted.
        if rows is not None or stage not in ("ready", "done"):
            await tour.get(await stored_upload(store, stage, rows, rejected))

    assert text_of(await tour.get("/console/uploads")).count("検針.xlsx") == 24
