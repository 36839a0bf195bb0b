"""Closed by default: roles, tokens, sessions and forms."""

import re

import pytest

from handlers.usecases.changes.signature import Signature
from handlers.usecases.tokens import create_token, revoke_token
from lifecycle.errors import InvalidEventError, RefusedError
from lifecycle.store.redis import keys
from lifecycle.store.redis.tokens import Tokens
from projections.lists.listings import LISTINGS
from tests.handlers.web.support import JUNE, ROLES, WHY, act, csrf_in
from tests.support.events import signup

EVERYONE, STAFF = (None, *ROLES), ("operator", "auditor")
CONTRACT = "/v1/contracts/{contract}"
PREVIEWED = "/v1/prices/{prices_id}/approve", "/v1/prices/{prices_id}/reject", "/v1/upgrade"
REVIEWS = "queue/review", "prices/review", "month/close"
FORMS = "upgrade", "uploads", "upload", "codes"
# Written out, not read from the routes, so that a wrong or missing role there fails here.
ALLOWED = {
    EVERYONE: [
        *("GET /", "GET /healthz", "GET /readyz", "GET /openapi.json", "GET /asyncapi.json"),
        *("GET /console/sign-in", "POST /console/sign-in", "GET /console/language"),
        *("GET /console/static/{name}", "GET /docs"),
    ],
    ROLES: [
        *("GET /v1/prices", "POST /v1/events/preview", "GET /v1/plans/{plan}/file"),
        *("GET /v1/contracts", "GET /v1/outbox", "GET /v1/plans", f"GET {CONTRACT}"),
        *(f"GET {CONTRACT}/{part}" for part in ("history", "bills", "explanations", "quote")),
        *(
            f"GET {CONTRACT}/{p}"
            for p in ("events/{event}", "bills/{bill}", "bills/{bill}/explanation")
        ),
    ],
    ("publisher",): ["POST /v1/events", "POST /v1/prime-codes/{ref}/reveal"],
    ("operator",): [
        "POST /console/month/statements",
        *("POST /v1/reconcile", "POST /v1/reconcile/preview", "POST /console/reconcile"),
        *("GET /console/change/reconcile", "POST /console/change/reconcile"),
        *(
            f"POST {CONTRACT}/{p}"
            for p in ("retry", "events/{event}/retract", "bills/{bill}/confirm")
        ),
        f"POST {CONTRACT}/prime-codes/{{ref}}/write-off",
        *("POST /v1/dead-letters/{letter}/retry", "POST /v1/dead-letters/{letter}/dismiss"),
        *(f"POST {CONTRACT}/alerts/{{key}}/acknowledge", "POST /v1/bulk/{action}"),
        *("POST /v1/entries", "POST /v1/entries/preview", "POST /v1/months/{month}/close"),
        *("GET /v1/imports/{import_id}/undo/preview", "POST /v1/imports/{import_id}/undo"),
        "POST /console/upload/again",
        *("POST /v1/uploads", "POST /v1/uploads/{upload}/publish"),
        *("POST /v1/prime-codes/check", "POST /v1/prime-codes/import"),
        *(f"POST {path}" for path in PREVIEWED),
        *("POST /console/act", "GET /console/enter/{kind}", "GET /console/change/{kind}"),
        *("GET /console/change", "POST /console/change", "POST /console/approval"),
        *("POST /v1/tariffs/check", "POST /console/tariffs/check"),
        *("POST /v1/changes", "POST /v1/changes/preview"),
        *(f"POST /v1/approvals/{{approval_id}}/{verb}" for verb in ("approve", "decline")),
        *(f"{method} /console/{page}" for page in REVIEWS for method in ("GET", "POST")),
        *(f"POST /console/{page}" for page in ("enter", "queue/act", "codes/import", *FORMS)),
    ],
    STAFF: [
        *("GET /v1/exports/statements", "POST /v1/exports/statements"),
        "GET /console/month/unread/download",
        *(f"GET {path}" for path in PREVIEWED),
        *("GET /v1/queue", "GET /v1/alerts", "POST /v1/bulk/{action}/preview", "GET /v1/log"),
        *("GET /v1/policy", "GET /v1/approvals", "GET /v1/approvals/{approval_id}"),
        "GET /console/tariffs/file",
        *("GET /console/approvals", "GET /console/approval"),
        *("GET /v1/imports", "GET /console/uploads/download"),
        *("GET /v1/uploads", "GET /v1/uploads/{upload}"),
        *(
            f"GET /v1/months/{{month}}{part}"
            for part in ("", "/missing-reads", "/seal", "/report", "/adjusted-bills", "/sample")
        ),
        *(f"GET /v1/{name}" for name in LISTINGS if name != "contracts"),
        *("GET /v1/monthly-totals", "GET /v1/dead-letters", "GET /v1/exports/{name}"),
        *("GET /v1/status", "GET /metrics", f"GET {CONTRACT}/verification", "GET /console"),
        *(f"GET /console/{page}" for page in ("search", "queue", "bill", "statement", "tariffs")),
        *("GET /console/records/{name}", "GET /console/records/{name}/download"),
        *(
            f"GET /console/contract{p}"
            for p in ("", "/history", "/history.json", "/what-if", "/verify")
        ),
        *(f"GET /console/{page}" for page in ("queue/dead-letter", "prices", "log", *FORMS)),
        *(f"GET /console/month{p}" for p in ("", "/unread", "/report", "/sample", "/sample.json")),
        *(
            f"GET /console/{p}"
            for p in ("month/report/download", "month/seal.json", "log/download")
        ),
        "POST /console/sign-out",  # last, since it ends the session
    ],
}


async def test_every_route_answers_every_role_as_the_table_says(site, app, worker):
    table = {route: roles for roles, routes in ALLOWED.items() for route in routes}
    served = {f"{m} {r.path_format}" for r in app.routes for m in r.methods if m != "OPTIONS"}
    assert served == table.keys()

    for role in EVERYONE:
        bearer, browser = getattr(site, role or "nobody"), await site.signed_in(role)
        for route, roles in table.items():
            method, path = route.split()
            in_console = path.startswith("/console")
            form = {"csrf": csrf_in(await browser.get("/console/sign-in"))} if in_console else {}
            form["token"] = site.tokens["auditor"]
            client = browser if in_console else bearer
            if route == "POST /console/sign-in":  # in a browser of its own, to keep this role
                client = site.client()
                form["csrf"] = csrf_in(await client.get(path))
            answer = await client.request(method, re.sub(r"\{\w+}", "x", path), data=form)
            if role in roles:
                assert answer.status_code not in (401, 403, 500, 503), (role, route)
            else:  # a publisher cannot sign in, so the console knows it as nobody
                unknown = role is None or (in_console and role == "publisher")
                assert answer.status_code == (401 if unknown else 403), (role, route)


async def test_only_a_bearer_token_opens_the_api(site):
    token = site.tokens["auditor"]
    for header in (f"Basic {token}", f"Bearer {token}x", "Bearer", b"Bearer \xff"):
        answer = await site.nobody.get("/v1/bills", headers={"Authorization": header})
        assert (answer.status_code, answer.headers["www-authenticate"][:6]) == (401, "Bearer")
    assert (await (await site.signed_in("auditor")).get("/v1/bills")).status_code == 401


async def test_revoking_a_token_ends_it_and_its_sessions(site, store):
    browser = await site.signed_in("auditor")
    assert (await browser.get("/console")).status_code == 200
    await revoke_token(store, "auditor-1", Signature("admin", "left the company"))
    await create_token(store, "auditor-1", "auditor", "admin")

    assert (await browser.get("/console")).status_code == 401
    assert (await site.auditor.get("/v1/bills")).status_code == 401
    await store.actions.refresh()
    assert [(e.actor, e.item.action, e.item.subject) for e in store.actions.entries[-2:]] == [
        ("admin", "revoke_token", "auditor-1"),
        ("admin", "create_token", "auditor-1"),
    ]


async def test_neither_a_token_nor_a_session_is_stored_as_it_is(site, client):
    session = (await site.signed_in("operator")).cookies["lifecycle_session"]
    (key,) = client.keys("lifecycle:{shared}:session:*")
    kept = repr(
        [key, client.get(key), client.hgetall(keys.TOKENS), client.lrange(keys.ACTIONS, 0, -1)]
    )

    assert "operator-1" in kept
    assert not [secret for secret in (session, *site.tokens.values()) if secret in kept]
    assert 0 < client.ttl(key) <= 12 * 3600


async def test_a_tokens_name_is_printable_and_its_own(store):
    await create_token(store, "経理 1", "auditor", "admin")
    (stored,) = await Tokens(store.server).all()
    assert await Tokens(store.server).add(stored)  # as after a lost reply
    with pytest.raises(RefusedError, match="already"):
        await create_token(store, "経理 1", "operator", "admin")
    for name in ("", "a\nb", " a", "a" * 65):
        with pytest.raises(InvalidEventError, match="name"):
            await create_token(store, name, "operator", "admin")


async def test_signing_in_sets_a_new_safe_cookie_and_goes_only_to_a_console_page(site):
    for back, target in {
        "/console/contract?id=a%2Fb": "/console/contract?id=a%2Fb",
        "//elsewhere.invalid/console": "/console",
        "/console/../v1/bills": "/console",
        "/console\r\nX: y": "/console",
    }.items():
        browser = site.client()
        form = {"csrf": csrf_in(await browser.get("/console")), "token": site.tokens["auditor"]}
        before = browser.cookies["lifecycle_session"]
        secure = {"X-Forwarded-Proto": "https"}
        answer = await browser.post("/console/sign-in", data={**form, "back": back}, headers=secure)

        cookie = answer.headers["set-cookie"]
        assert answer.headers["location"] == target
        assert {"HttpOnly", "SameSite=lax", "Secure", "Path=/console"} <= set(cookie.split("; "))
        assert before not in cookie


async def test_signing_out_ends_the_session_on_the_server(site):
    browser = await site.signed_in("auditor")
    copy = site.client(Cookie=f"lifecycle_session={browser.cookies['lifecycle_session']}")
    await browser.post("/console/sign-out", data={"csrf": csrf_in(await copy.get("/console"))})

    assert (await copy.get("/console")).status_code == 401


async def test_no_form_counts_without_its_csrf_token(site, app):
    browser = await site.signed_in("operator")
    forms = [r.path for r in app.routes if "POST" in r.methods and r.path.startswith("/console")]

    assert len(forms) > 10
    assert {(await browser.post(path, data=WHY)).status_code for path in forms} == {403}


async def test_a_form_counts_only_with_this_sessions_csrf_token(site):
    await site.send(*JUNE)
    browser, other = await site.signed_in("operator"), await site.signed_in("operator")
    retract = {"action": "retract", "contract": "C-1", "subject": signup()["id"], **WHY}
    own, others = csrf_in(await browser.get("/console")), csrf_in(await other.get("/console"))
    for csrf, origin in (("", "same-origin"), (others, "same-origin"), (own, "same-site")):
        form, headers = {**retract, "csrf": csrf}, {"Sec-Fetch-Site": origin}
        assert (await browser.post("/console/act", data=form, headers=headers)).status_code == 403
    upload = await browser.post("/console/act", files={"csrf": (None, b"\xff")})
    assert upload.status_code == 415
    token_alone = {"token": site.tokens["operator"]}
    assert (await site.nobody.post("/console/sign-in", data=token_alone)).status_code == 403
    assert (await site.auditor.get("/v1/contracts/C-1")).json()["status"] == "active"

    assert (await act(browser, **retract)).status_code == 303
    assert (await site.auditor.get("/v1/contracts/C-1")).json()["status"] == "pending"
