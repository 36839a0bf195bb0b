"""Reading contracts and lists, and the operator's actions, over the API."""

import csv
import io

from python_calamine import CalamineWorkbook

from handlers.usecases.codes import import_codes
from lifecycle.rules import billing
from tests.handlers.web.support import JUNE, WHY, segment
from tests.support.events import AP, CASES, event, load_case, only, read, signup

BILL = "/v1/contracts/C-1/bills/C-1-20250511"
ODD_IDS = [
    "a/b",
    "a%2Fb",
    "/",
    "..",
    ".",
    " a b ",
    "契約・１",
    "a?b#c",
    "100%",
    "<script>",
    "a/bills",
]


def case(name):
    return load_case(next(path for path in CASES if path.stem == name))


async def test_a_contract_over_http_is_what_its_case_expects(site):
    scenario = case("s-clawback")
    await site.send(*scenario["events"])
    view = (await site.auditor.get("/v1/contracts/s-clawback")).json()

    assert only(scenario["expect"], view) == scenario["expect"]
    assert (await site.auditor.get("/v1/contracts/s-clawback/verification")).json()["ok"]


async def test_any_text_works_as_an_id(site):
    await site.send(JUNE[0], *({**e, "contract": odd} for odd in ODD_IDS for e in JUNE[2:]))
    for contract in ODD_IDS:
        address = f"/v1/contracts/{segment(contract)}"
        assert (await site.auditor.get(address)).json()["contract"] == contract
        bill = await site.auditor.get(f"{address}/bills/{segment(contract)}-20250511")
        assert (bill.json()["bill"]["contract"], bill.json()["bill"]["total"]) == (contract, 5754)


async def test_a_correction_shows_in_revisions_explanations_and_what_was_known_when(site):
    await site.send(*JUNE[:3], read("2025-06-10", 1031))
    await site.operator.post("/v1/contracts/C-1/events/meter_read-2025-06-10/retract", json=WHY)
    assert (await site.auditor.get(BILL)).json()["bill"] is None
    await site.send(read("2025-06-10", 1030, id="again"))

    revisions = (await site.auditor.get(BILL)).json()["revisions"]
    assert [(r["action"], r["difference"]) for r in revisions] == [
        ("issued", 5912),  # 1,023 + 157.73 × 31
        ("withdrawn", -5912),
        ("corrected", 5754),
    ]
    first = await site.auditor.get(f"{BILL}/explanation?revision=1&lang=ja")
    assert {line["label"]: line["value"] for line in first.json()["lines"]}["請求額"] == "5,912円"

    async def totals(**query):
        history = await site.auditor.get("/v1/contracts/C-1/history", params=query)
        return [bill["total"] for bill in history.json()["view"]["bills"]]

    assert await totals() == [5754]
    assert await totals(known_at=revisions[0]["recorded_at"]) == [5912]
    assert await totals(through="2025-06-09") == []


async def test_a_quote_knows_the_first_fee_free_day(site):
    await site.send(*case("ap-month")["events"])
    for day, fee in {"2026-03-08": 2400, "2026-03-09": 0}.items():
        quote = await site.publisher.get("/v1/contracts/ap-month/quote", params={"on": day})
        assert quote.json()["leaving"]["fee"] == fee


async def test_lists_are_filtered_and_paged_without_scanning_the_keyspace(site, client):
    for n in range(7):
        names = {"customer": f"K-{n % 2}", "supply_point": f"{n:017}"}
        await site.send(
            *JUNE[:2], signup(contract=f"C-{n}", **names), {**JUNE[3], "contract": f"C-{n}"}
        )
    client.config_resetstat()

    async def listed(name, **query):
        found, query = [], {**query, "limit": 3}
        while True:
            page = (await site.auditor.get(f"/v1/{name}", params=query)).json()
            found += [item["contract"] for item in page["items"]]
            if not page["next"]:
                return found
            query["cursor"] = page["next"]

    assert await listed("bills", month="2025-06") == [f"C-{n}" for n in range(7)]
    assert await listed("bills", plan=AP) == []
    assert await listed("contracts", customer="K-0") == ["C-0", "C-2", "C-4", "C-6"]
    assert await listed("contracts", supply_point="00000000000000005") == ["C-5"]
    (totals,) = (await site.auditor.get("/v1/monthly-totals")).json()["items"]
    assert totals["total"] == 7 * 5754
    assert not {"cmdstat_scan", "cmdstat_keys"} & client.info("commandstats").keys()


async def test_dead_letters_are_paged(site):
    await site.send(*({"id": f"junk-{n}"} for n in range(3)))
    first = (await site.auditor.get("/v1/dead-letters?limit=2")).json()
    rest = (await site.auditor.get("/v1/dead-letters", params={"cursor": first["next"]})).json()

    assert sorted(d["event"] for d in first["items"] + rest["items"]) == [
        "junk-0",
        "junk-1",
        "junk-2",
    ]
    assert rest["next"] is None


async def test_a_bad_value_is_refused_by_name(site):
    await site.send(*JUNE, signup(contract="C-2"))
    of_contracts = (await site.auditor.get("/v1/contracts?limit=1")).json()["next"]
    for address, field in {
        "/v1/bills?month=2025-13": "month",
        "/v1/bills?plan=genral": "plan",
        "/v1/bills?status=paid": "status",
        "/v1/problems?plan=general": "plan",
        "/v1/contracts?custmer=K-1": "custmer",
        "/v1/bills?limit=0": "limit",
        "/v1/bills?cursor=%00é": "cursor",
        f"/v1/bills?cursor={of_contracts}": "cursor",
        "/v1/outbox?cursor=99999999999999999999-0": "cursor",
        "/v1/exports/bills?format=pdf": "format",
        "/v1/exports/journal?status=held": "status",
        "/v1/contracts/%FF": "contract",
        "/v1/contracts/C-1/history?known_at=yesterday": "known_at",
        "/v1/contracts/C-1/history?through=0001-01-01": "through",
        "/v1/contracts/C-1/quote?on=9999-12-31": "on",
        "/v1/contracts/C-1/quote?on=2025-02-30": "on",
    }.items():
        answer = await site.auditor.get(address)
        assert (answer.status_code, answer.json().get("field")) == (400, field), address


async def test_an_export_opens_as_a_spreadsheet_with_ids_as_text(site):
    await site.send(JUNE[0], *({**fields, "contract": "=1+1"} for fields in JUNE[2:]))
    text = await site.auditor.get("/v1/exports/bills?format=csv&month=2025-06")
    book = await site.auditor.get("/v1/exports/bills?format=xlsx")

    (row,) = csv.DictReader(io.StringIO(text.content.decode("utf-8-sig")))
    assert (row["contract"], row["total"]) == ("'=1+1", "5754")
    assert 'filename="bills_2025-06.csv"' in text.headers["content-disposition"]
    sheet = CalamineWorkbook.from_filelike(io.BytesIO(book.content)).get_sheet_by_index(0)
    assert dict(zip(*sheet.to_python(), strict=True))["contract"] == "=1+1"


async def test_confirming_needs_a_reason_and_is_journalled_under_the_tokens_name(site):
    await site.send(*JUNE, read("2025-07-10", 1510))
    address = "/v1/contracts/C-1/bills/C-1-20250611/confirm"
    for body in ({}, {"reason": " "}, {"reason": 1}):
        assert (await site.operator.post(address, json=body)).json()["field"] == "reason"

    answer = (await site.operator.post(address, json=WHY)).json()
    assert answer["outcome"]["bills"][0]["total"] == 74929  # 1,859 + 152.23 × 480
    last = (await site.auditor.get("/v1/contracts/C-1/history")).json()["steps"][-1]
    assert (last["actor"], last["fact"]["note"]) == ("operator-1", WHY["reason"])
    assert (await site.operator.post(address, json=WHY)).status_code == 409


async def test_an_operator_empties_the_queue(site, store, settings, monkeypatch):
    await import_codes(store, settings, ["GIFT-0001-ABCD"], "test")
    await site.send(signup(plan=AP, contract="C-2"), {"id": "junk"})
    await site.send(event("retraction", "2025-05-12", "C-2", retracts="signup-2025-05-11"))
    with monkeypatch.context() as broken:
        broken.setattr(billing, "price_gas", None)
        assert (await site.send(*JUNE))[-1]["outcome"]["state"] == "parked"
    (code,) = (await site.operator.get("/v1/flagged-codes")).json()["items"]
    (letter,) = (await site.operator.get("/v1/dead-letters")).json()["items"]

    for address, status in {
        "/v1/contracts/C-1/retry": 200,
        f"/v1/contracts/C-2/prime-codes/{code['ref']}/write-off": 200,
        f"/v1/dead-letters/{letter['id']}/retry": 409,
        f"/v1/dead-letters/{letter['id']}/dismiss": 204,
    }.items():
        assert (await site.operator.post(address, json=WHY)).status_code == status, address
    await site.operator.post("/v1/bulk/acknowledge", json={"filter": {}, **WHY})  # overdue reads
    assert set((await site.operator.get("/v1/status")).json()["attention"].values()) == {0}
