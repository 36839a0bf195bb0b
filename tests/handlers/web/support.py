"""Clients of a running service, as a CRM and a browser would be."""

import os
import re
import shutil
from urllib.parse import quote

import httpx
import pytest

from tests.support.events import prices, read, signup

ROLES = ("publisher", "operator", "auditor")
JUNE = [prices("2025-06"), prices("2025-07"), signup(), read("2025-06-10", 1030)]
WHY = {"reason": "checked on site"}


def program(*names):
    """The first of these on PATH. A missing one is a skip, except in CI."""
    if path := next(filter(None, map(shutil.which, names)), None):
        return path
    if os.environ.get("CI"):
        pytest.fail(f"{names[0]} is not on PATH, and CI may not skip this test")
    pytest.skip(f"{names[0]} is not on PATH")


def segment(text):
    return quote(text, safe="").replace(".", "%2E")


def csrf_in(page):
    return re.search(r'name="csrf" value="(\w+)"', page.text)[1]


class Site:
    def __init__(self, url, tokens):
        self.url = url
        self.tokens = tokens
        self.clients = []
        self.nobody = self.client()
        self.publisher, self.operator, self.auditor = (
            self.client(Authorization=f"Bearer {tokens[role]}") for role in ROLES
        )

    def client(self, **headers):
        # No certificates to load and no proxy: this is plain HTTP on loopback.
        options = {"verify": False, "trust_env": False, "timeout": 60}
        self.clients.append(httpx.AsyncClient(base_url=self.url, headers=headers, **options))
        return self.clients[-1]

    async def send(self, *events):
        answer = await self.publisher.post("/v1/events?wait=true", json=list(events))
        assert answer.status_code == 200, answer.text
        return answer.json()["results"]

    async def signed_in(self, role, **headers):
        """A client with the cookie that signing in leaves, whether or not that succeeded."""
        client = self.client(**headers)
        form = {"csrf": csrf_in(await client.get("/console")), "token": self.tokens.get(role, "")}
        await client.post("/console/sign-in", data=form)
        return client


async def act(client, **fields):
    csrf = csrf_in(await client.get("/console"))
    return await client.post("/console/act", data={"csrf": csrf, **WHY, **fields})
