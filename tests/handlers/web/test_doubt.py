"""Previews, prices, alerts and bulk actions over HTTP."""

from tests.handlers.web.support import JUNE, WHY, segment
from tests.support.events import prices, read, signup


async def test_events_are_previewed_and_prices_approved(site):
    await site.send(*JUNE)
    dear = prices("2025-06", id="dear/1", lng=120000, lpg=110000)
    asked = [read("2025-07-10", 1060), {"id": "junk"}, read("2025-06-10", 1), dear]
    foreseen = (await site.publisher.post("/v1/events/preview", json=asked)).json()
    assert [each["position"] for each in foreseen["rejected"]] == [1, 2]
    assert foreseen["effect"]["difference"] == 5754
    assert [each["status"] for each in foreseen["effect"]["prices"]] == ["waiting"]

    await site.send(dear)
    path = f"/v1/prices/{segment('dear/1')}/approve"
    assert (await site.auditor.get(path)).json()["difference"] == 783  # 6,537 less 5,754
    assert (await site.publisher.post(path, json=WHY)).status_code == 403
    assert (await site.operator.post(path, json=WHY)).json()["decided_by"] == "operator-1"
    assert (await site.operator.get("/v1/prices?status=waiting")).json()["items"] == []


async def test_the_queue_is_worked_by_ticket_filter_and_key(site):
    await site.send(*JUNE, read("2025-07-10", 1510), *(signup(contract=name) for name in "AB"))
    queue = (await site.operator.get("/v1/queue?sort=yen&limit=1")).json()
    assert (queue["count"], queue["yen"]) == (4, 74929)  # 1,859 + 152.23 × 480
    assert {c["cause"]: c["count"] for c in queue["causes"]} == {"high_usage": 1, "read_overdue": 3}

    stale = {**WHY, "usage": 48}
    answer = await site.operator.post("/v1/contracts/C-1/bills/2025-07/confirm", json=stale)
    assert answer.status_code == 409
    ticked = {"tickets": [queue["items"][0]["ticket"]], **WHY}
    done = [(await site.operator.post("/v1/bulk/confirm", json=ticked)).json() for _ in range(2)]
    assert [(each["count"], each["effect"]["difference"]) for each in done] == [(1, 74929), (0, 0)]

    first = (await site.auditor.get("/v1/alerts?limit=2")).json()
    rest = (await site.auditor.get(f"/v1/alerts?cursor={first['next']}")).json()
    assert [alert["contract"] for alert in first["items"] + rest["items"]] == ["A", "B", "C-1"]
    path = f"/v1/contracts/A/alerts/{segment(first['items'][0]['key'])}/acknowledge"
    assert (await site.operator.post(path, json=WHY)).json()["alerts"] == []

    assert (await site.operator.post("/v1/bulk/acknowledge", json=WHY)).status_code == 400
    all_left = await site.operator.post("/v1/bulk/acknowledge", json={"filter": {}, **WHY})
    assert all_left.json()["count"] == 2
