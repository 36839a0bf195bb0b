"""Every page of the console, read as HTML."""

import re

from lifecycle.rules import billing
from tests.handlers.web.pages import JAPANESE, crawl, is_html, link_to, text_of
from tests.handlers.web.support import JUNE, act
from tests.support.events import AP, CASES, event, load_case, read, signup

# English, or a code. Ids have a hyphen or a digit beside them.
NOT_JAPANESE = re.compile(rf"{AP}(?!:)|UNSET|None|(?<![\w:-])[a-z]+[ _][a-z]{{2,}}(?![\w:-])")


async def test_every_link_leads_to_a_japanese_page_with_no_code_and_nothing_inline(site, samples):
    pages = await crawl(await site.signed_in("operator", **JAPANESE))

    paths = {address.partition("?")[0].removeprefix("/console") for address in pages}
    assert {"/statement", "/queue/review", "/month/close", "/change/meter_read", "/log"} <= paths
    for address, page in pages.items():
        assert "SAMPLE-CODE" not in page.text, address
        assert "default-src 'none'" in page.headers["content-security-policy"]
        assert "unsafe" not in page.headers["content-security-policy"]
        if is_html(page):
            assert not re.search(r"<style|<script>| style=| on\w+=|(src|href)=\"\w+:", page.text)
            # These two show a file as it was sent.
            if not address.startswith(("/console/tariffs", "/console/queue/dead-letter")):
                assert not NOT_JAPANESE.findall(text_of(page, " | ")), address
        elif page.headers["content-type"].startswith("text/csv"):
            heading, _, rows = page.text.partition("\n")
            assert not re.findall("[a-z]{2,}", heading), address
            assert "journal" in address or not NOT_JAPANESE.findall(rows), address


async def test_an_auditor_is_offered_nothing_to_do(site, samples):
    pages = await crawl(await site.signed_in("auditor"), of_each=1)

    posts = {a for page in pages.values() for a in re.findall('"post" action="(.*?)"', page.text)}
    assert posts == {"/console/sign-out"}


async def test_every_acceptance_case_can_be_drawn_and_its_last_bill_printed(site):
    browser = await site.signed_in("auditor")
    in_use = {}  # by month; the same prices under a new id would only sweep every earlier case

    def is_news(fields):
        figures = {**fields, "id": None}
        before, in_use[fields["bill_month"]] = in_use.get(fields["bill_month"]), figures
        return figures != before

    for scenario in map(load_case, CASES):
        contract = scenario["expect"]["contract"]
        events = [e for e in scenario["events"] if "lng" not in e or is_news(e)]
        await site.send(
            *({**e, "id": f"{contract}/{e['id']}"} if "lng" in e else e for e in events)
        )
        for page in ("contract", "contract/history"):
            assert (await browser.get(f"/console/{page}?id={contract}")).status_code == 200
        for bill in (await site.auditor.get(f"/v1/contracts/{contract}/bills")).json()[-1:]:
            query = {"contract": contract, "id": bill["id"]}
            assert (await browser.get("/console/bill", params=query)).status_code == 200
            statement = await browser.get("/console/statement", params=query)
            assert statement.status_code == (200 if bill["status"] == "issued" else 409)


async def test_search_takes_an_id_a_customer_or_a_supply_point_as_people_type_them(site):
    names = {"customer": "K-77", "supply_point": "12345678901234567"}
    await site.send(
        signup(contract="A-1", **names), signup(contract="B-1"), signup(contract="B-10")
    )
    browser = await site.signed_in("auditor")

    for typed in ("A-1", " Ａ－１ ", "K-7", "123-4567-8901-2345-67"):
        answer = await browser.get("/console/search", params={"q": typed})
        assert answer.headers["location"] == "/console/contract?id=A-1", typed
    assert re.findall(r"B-\d+", text_of(await browser.get("/console/search?q=B-1")))[-2:] == [
        "B-1",
        "B-10",
    ]
    assert "No contract found" in (await browser.get("/console/search?q=Z%00")).text


async def test_an_empty_store_and_a_bad_address_each_say_what_to_do(site):
    browser = await site.signed_in("operator")
    pages = await crawl(browser)
    assert "No bills yet" in pages["/console"].text
    assert "Nothing needs attention" in pages["/console/queue"].text

    await site.send(*JUNE)
    for address, (status, words) in {
        "/console/nowhere": (404, "Not found"),
        "/console/contract?id=C-2": (404, "there is no contract C-2"),
        "/console/contract": (400, "id"),
        "/console/contract/history?id=C-1&step=99": (400, "Check: Journal entry"),
        "/console/contract/what-if?id=C-1&on=9999-01-01": (400, "Check: Day of leaving"),
        "/console/contract/what-if?id=C-1&on=2020-01-01": (200, "Choose a later one"),
        "/console/bill?contract=C-1&id=C-1-20250511&revision=9": (404, "no revision 9"),
        "/console/records/bills?month=June": (400, "YYYY-MM"),
        "/console/records/bills?page=0": (400, "Check: Page"),
        "/console/records/bills?sort=x": (400, "Check: Order"),
        "/console/month?month=9999-12": (400, "Check: Month"),
        "/console/log?date_to=9999-12-31": (400, "Check: Latest date"),
        "/console/enter/nothing": (404, "Not found"),
        "/console/upload?id=x": (404, "Not found"),
        "/console/records/secrets": (404, "there is no list"),
        "/console/static/..%2Froutes.py": (404, "there is no file"),
    }.items():
        page = await browser.get(address)
        assert (page.status_code, words in text_of(page)) == (status, True), address


async def test_a_long_list_goes_on_over_pages(site):
    await site.send(*(read("2025-06-10", 1, contract=f"C-{n:02}") for n in range(51)))
    browser = await site.signed_in("operator")
    for address in ("/console/records/problems", "/console/queue?only=problems"):
        first = await browser.get(address)
        pages = first, await browser.get(link_to(first, "Next page"))
        assert [len(re.findall(r"<bdi>C-\d+<", page.text)) for page in pages] == [50, 1]
        assert "Next page" not in pages[1].text


async def test_flagged_codes_and_parked_contracts_are_dealt_with_from_the_queue(
    site, samples, monkeypatch
):
    await site.send(event("retraction", "2025-06-12", "SAMPLE-1", retracts="signup-2025-05-29"))
    browser = await site.signed_in("operator")
    with monkeypatch.context() as broken:
        broken.setattr(billing, "price_gas", None)
        await site.send(*JUNE[2:])
        assert (await act(browser, action="retry", contract="C-1")).status_code == 409
    queue = (await browser.get("/console/queue")).text
    assert re.findall('id="(flagged-codes|parked)"', queue) == ["flagged-codes", "parked"]

    await act(browser, action="retry", contract="C-1")
    await act(
        browser, action="write_off", contract="SAMPLE-1", subject=re.search(r"pc_\w+", queue)[0]
    )
    assert not re.findall('id="(flagged-codes|parked)"', (await browser.get("/console/queue")).text)


async def test_verification_names_the_entry_that_was_edited(site, store, client):
    await site.send(*JUNE)
    journal = store.partition_of("C-1").keys.journal("C-1")
    client.lset(journal, 1, client.lindex(journal, 1).replace(b"publisher-1", b"publisher-2"))
    page = await (await site.signed_in("auditor")).get("/console/contract/verify?id=C-1")

    assert "does not agree with its journal Journal entry 2" in text_of(page)
