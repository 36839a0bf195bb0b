"""The sender and the client under the proxy settings of a cluster. Both ends are on loopback."""

import asyncio
import os

import pytest

from handlers.jobs.webhooks import sending
from lifecycle import Client, NotFoundError
from lifecycle.interface.proxies import proxy_for
from tests.handlers.webhooks.support import until
from tests.support.events import signup

PROXY = "http://proxy.example:3128"
ROUTES = {"fd00::/8": "proxy", "[::1],fd00::/8, 127.0.0.0/8": "direct"}


@pytest.fixture(autouse=True)
def _no_proxies(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize(
    ("no_proxy", "direct", "proxied"),
    [
        ("fd00::/8", "[fd12::1]", "[fe80::1]"),
        ("fd00::/8,10.0.0.0/8", "10.2.3.4:8443", "11.2.3.4"),
        ("10.1.2.3/8", "10.2.3.4", "crm.example"),
        ("::1", "[::1]:8000", "[::2]"),
        ("[::1]", "[::1]", "[::2]"),
        ("[::1]:8000", "[::1]:8000", "[::1]:8001"),
        ("crm.example", "api.CRM.example", "notcrm.example"),
        (".crm.example", "api.crm.example", "example"),
        ("*.crm.example", "api.crm.example", "example"),
        ("crm.example:8443", "crm.example:8443", "crm.example"),
        ("https://crm.example", "crm.example", "other.example"),
        ("http://a.example,b.example", "b.example", "a.example"),
        ("a:b:c,,/,[,10.0.0.0/99,crm.example", "crm.example", "10.0.0.1"),
    ],
)
def test_no_proxy_takes_names_addresses_and_networks(monkeypatch, no_proxy, direct, proxied):
    """Nothing is sent: this only asks which way a request would go."""
    monkeypatch.setenv("HTTPS_PROXY", PROXY)
    monkeypatch.setenv("NO_PROXY", no_proxy)

    assert proxy_for(f"https://{direct}/in") is None
    assert proxy_for(f"https://{proxied}/in") == PROXY


def test_the_proxy_is_that_of_the_scheme_or_else_that_of_all(monkeypatch):
    assert proxy_for("https://crm.example") is None
    monkeypatch.setenv("ALL_PROXY", "all.example:1")
    monkeypatch.setenv("https_proxy", PROXY)
    assert proxy_for("HTTPS://crm.example") == PROXY
    assert proxy_for("http://crm.example") == "http://all.example:1"
    monkeypatch.setenv("no_proxy", "localhost,*")
    assert proxy_for("https://crm.example") is None


@pytest.mark.parametrize(("no_proxy", "route"), ROUTES.items())
async def test_a_webhook_goes_the_way_that_no_proxy_says(hooks, monkeypatch, no_proxy, route):
    ends = {"direct": await hooks.add(), "proxy": await hooks.receiver()}
    monkeypatch.setattr(sending, "is_local", lambda _: False)  # as an endpoint elsewhere would be
    monkeypatch.setenv("HTTP_PROXY", ends["proxy"].url.removesuffix("/in"))
    monkeypatch.setenv("NO_PROXY", no_proxy)
    await hooks.announce("A/1")
    hooks.start()

    await until(lambda: any(end.ids for end in ends.values()))
    assert {name: end.ids for name, end in ends.items() if end.ids} == {route: ["A/1"]}


@pytest.mark.parametrize(("no_proxy", "route"), ROUTES.items())
async def test_the_client_goes_the_way_that_no_proxy_says(hooks, monkeypatch, no_proxy, route):
    ends = {name: await hooks.receiver(lambda _: 404) for name in ("direct", "proxy")}
    monkeypatch.setenv("HTTP_PROXY", ends["proxy"].url.removesuffix("/in"))
    monkeypatch.setenv("NO_PROXY", no_proxy)

    with Client(ends["direct"].url, "token") as crm, pytest.raises(NotFoundError):
        await asyncio.to_thread(crm.publish, signup())
    assert [name for name, end in ends.items() if end.requests] == [route]
