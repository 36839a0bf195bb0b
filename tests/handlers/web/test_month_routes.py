import asyncio

import pytest

from handlers.usecases.publishing import uploads
from tests.handlers.web.support import WHY
from tests.support.events import signup

PRICES = {"id": "p", "type": "fuel_prices", "bill_month": "2025-06", "lng": 90000, "lpg": 95000}
READS = "契約番号,検針日,指示数\nC-1,2025/6/10,1040\n".encode("cp932")
JUNE = "/v1/months/2025-06"


async def ok(request):
    answer = await request
    assert answer.is_success, answer.text
    return answer.json()


async def upload_at(client, upload, stage):
    for _ in range(3000):
        if (found := await ok(client.get(f"/v1/uploads/{upload['id']}")))["stage"] == stage:
            break
        await asyncio.sleep(0.01)
    return found


async def test_an_operator_runs_a_month_and_an_auditor_reads_it(site):
    operator, auditor = site.operator, site.auditor
    await site.send(signup(), signup(contract="C-2"))
    slip = {**PRICES, "id": "slip", "lng": 900000}
    made = [
        await ok(operator.post("/v1/entries", json={"entry": e, **WHY})) for e in (PRICES, slip)
    ]
    assert [each["prices"]["status"] for each in made] == ["standing", "waiting"]

    upload = await ok(operator.post("/v1/uploads?name=june.csv", content=READS))
    assert (await upload_at(operator, upload, "ready"))["preview"]["difference"] == 7332
    await ok(operator.post(f"/v1/uploads/{upload['id']}/publish", json=WHY))
    assert (await upload_at(auditor, upload, "done"))["outcome"]["accepted"] == 1
    assert (await ok(auditor.get(f"{JUNE}/missing-reads")))["items"][0]["contract"] == "C-2"

    closed = await ok(operator.post(f"{JUNE}/close", json=WHY))
    assert (closed["totals"]["total"]["total"], closed["open_items"]["waiting_prices"]) == (7332, 1)
    late = {"id": "e", "type": "meter_read", "contract": "C-2", "date": "2025-06-10"}
    body = {"entry": {**late, "reading": 1030}, **WHY}
    assert (await ok(operator.post("/v1/entries/preview", json=body)))["difference"] == 5754
    await ok(operator.post("/v1/entries", json=body))

    report = await ok(auditor.get(f"{JUNE}/report"))
    assert report["fixed"] == closed["totals"]
    assert report["adjustments"][0]["figures"]["total"]["total"] == 5754
    (totals,) = (await ok(auditor.get("/v1/monthly-totals")))["items"]
    assert (totals["closed_total"], totals["adjustments_total"]) == (7332, 5754)
    assert await ok(auditor.get(f"{JUNE}/seal")) == closed["seal"]
    assert (await ok(auditor.get(f"{JUNE}/sample?size=1&seed=1")))["population"] == 2
    first = await ok(auditor.get("/v1/log?by=operator-1&limit=3"))
    assert [each["kind"] for each in first["items"]] == ["meter_read", "close_month", "upload_file"]
    rest = await ok(auditor.get(f"/v1/log?by=operator-1&cursor={first['next']}"))
    assert [each["details"]["lng"] for each in rest["items"]] == [900000, 90000]


async def test_only_operators_enter_and_close(site):
    for path in ("/v1/entries", "/v1/uploads", "/v1/prime-codes/check", f"{JUNE}/close"):
        for client in (site.auditor, site.publisher):
            assert (await client.post(path, json=WHY)).status_code == 403


@pytest.mark.parametrize(("size", "status"), [(3_000_000, 202), (3_000_001, 413)])
async def test_a_file_has_a_limit_of_its_own(site, monkeypatch, size, status):
    monkeypatch.setattr(uploads, "MAX_UPLOAD_BYTES", 3_000_000)
    answer = await site.operator.post("/v1/uploads", content=b"%PDF".ljust(size))
    assert answer.status_code == status
    if answer.is_success:
        assert "PDF" in (await upload_at(site.operator, answer.json(), "failed"))["error"]
    else:
        assert "3,000,000 bytes" in answer.json()["detail"]
