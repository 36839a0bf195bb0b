"""The OpenAPI and AsyncAPI documents, held against what the service does."""

import asyncio
import json
import re
import subprocess
import sys

import jsonschema_rs

from tests.handlers.web.support import ROLES
from tests.support.events import CASES, load_case, outbox, signup
from tests.support.paths import ROOT

API_PAGE = ROOT / "docs/api.md"
BILL = "SAMPLE-6-20250511"


async def test_the_asyncapi_schemas_fit_real_events_and_messages(site, store, samples):
    document = (await site.nobody.get("/asyncapi.json")).json()
    inbox, out = document["channels"]["inbox"], document["channels"]["outbox"]

    def fits(channel, message):
        payload = channel["messages"][message["type"]]["payload"]
        return jsonschema_rs.is_valid({**payload, "components": document["components"]}, message)

    assert (inbox["address"], out["address"]) == ("lifecycle:inbox", "lifecycle:outbox")
    events = {e["type"]: e for path in CASES for e in load_case(path)["events"]}
    messages = {message["type"]: message for message in await outbox(store)}
    assert {fits(inbox, event) for event in events.values()} == {True}
    assert {fits(out, message) for message in messages.values()} == {True}
    assert not fits(inbox, signup(reading="1000"))
    assert not fits(out, {**messages["bill_issued"], "total": "5754"})


async def test_the_api_page_has_every_route_and_shape_and_loads_nothing(site):
    document = (await site.nobody.get("/openapi.json")).json()
    page = await site.nobody.get("/docs")
    anchors = set(re.findall(r' id="([^"]+)"', page.text))
    operations = {o["operationId"] for path in document["paths"].values() for o in path.values()}
    links = set(re.findall(r'(?:href|src)="([^"]+)"', page.text))

    assert {*operations, *document["components"]["schemas"]} <= anchors
    assert links - {f"#{anchor}" for anchor in anchors} == {"/openapi.json", "/asyncapi.json"}
    assert page.headers["content-security-policy"].startswith("default-src 'none'; style-src 'sha")
    assert (await site.nobody.get("/schema/swagger")).status_code == 404  # Litestar's own


async def test_the_manual_names_every_route(site):
    def plain(path):
        return re.sub(r"{\w+}", "{}", path)

    named = map(plain, re.findall(r"`(?:GET |POST )?(/[^`?]*)", API_PAGE.read_text("utf-8")))
    paths = (await site.nobody.get("/openapi.json")).json()["paths"]
    assert set(map(plain, paths)) - set(named) == set()


async def test_schemathesis_finds_no_server_error_and_no_undocumented_answer(
    site, samples, worker, tmp_path
):
    document = (await site.nobody.get("/openapi.json")).json()
    # Each operation is sent the token of a role that may call it, and often an id that exists.
    config = [
        "[dictionaries]",
        'contracts = { values = ["SAMPLE-6", "SAMPLE-6", "SAMPLE-2", "SAMPLE-5", "SAMPLE-7"] }',
        f'bills = {{ values = ["{BILL}"] }}',
        'names = { values = ["bills", "journal", "monthly-totals"] }',
        'months = { values = ["2025-06"] }',
        'actions = { values = ["confirm", "acknowledge", "retract", "dismiss"] }',
        "[parameters]",
        *(
            f'"path.{n}" = {{ dictionary = "{n}s", probability = 0.8 }}'
            for n in ("contract", "bill", "name", "month", "action")
        ),
    ]
    for operation in (o for path in document["paths"].values() for o in path.values()):
        role = next(
            (r for r in ROLES if r in operation["description"].partition("Roles:")[2]), None
        )
        config += ["[[operations]]", f'include-operation-id = "{operation["operationId"]}"']
        config.append(f'headers = {{ Authorization = "Bearer {site.tokens.get(role)}" }}')
    (tmp_path / "schemathesis.toml").write_text("\n".join(config))
    checks = "not_a_server_error,status_code_conformance,response_schema_conformance"
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{site.url}/openapi.json"]
    command += ["--seed=1", "--max-examples=5", "--phases=fuzzing", f"--checks={checks}"]
    command += ["--generation-database=none", "--report=har", "--report-har-path=run.har"]
    command += ["--exclude-operation-id=get_month_seal"]  # it misreads the valid `prefixItems`
    run = await asyncio.to_thread(
        subprocess.run, command, cwd=tmp_path, capture_output=True, text=True, timeout=600
    )

    assert run.returncode == 0, run.stdout + run.stderr
    entries = json.loads((tmp_path / "run.har").read_text())["log"]["entries"]
    answered = [e["request"]["url"] for e in entries if e["response"]["status"] == 200]
    assert any("/history" in url for url in answered), "it never got past the guards"
