import io
import json
from dataclasses import replace

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from handlers import clock
from handlers.code_key import load_cipher
from handlers.logs import configure_logging
from handlers.maintenance.doctor import examine
from handlers.maintenance.restoring import Choices, restore
from handlers.usecases.webhooks import (
    add_webhook,
    remove_webhook,
    replay_webhook,
    retry_webhook,
    rotate_secret,
)
from handlers.wiring import open_both, open_store
from lifecycle.errors import InvalidEventError, LifecycleError, NotFoundError, RefusedError
from lifecycle.store.backup.file_format import Archive
from lifecycle.store.backup.writing import back_up
from lifecycle.store.redis.webhooks import Webhooks
from tests.faults.topologies import Servers
from tests.handlers.webhooks.support import ADMIN, Hooks, until

HOUR = 3_600_000_000


def signers(request, *secrets):
    def signed_by(secret):
        try:
            return bool(Webhook(secret).verify(request.body, request.headers))
        except WebhookVerificationError:
            return False

    return [signed_by(secret) for secret in secrets]


async def test_old_secrets_sign_beside_the_new_until_their_overlap_ends(hooks, store, settings):
    crm = await hooks.add()
    hooks.start()

    async def until_signed_by(secrets, expected):
        async def signed():
            await hooks.announce(f"A/{len(crm.taken)}")
            await hooks.status(backlog=0)
            return signers(crm.taken[-1], *secrets) == expected

        await until(signed)

    secrets = [crm.secret]
    for hours, expected in (24, [True] * 2), (48, [True] * 3), (0, [False] * 3 + [True]):
        secrets.append(await rotate_secret(store, settings, "crm", hours, ADMIN))
        await until_signed_by(secrets, expected)


async def test_an_overlap_runs_out_by_itself(hooks, store, settings):
    crm = await hooks.add()
    new = await rotate_secret(store, settings, "crm", 2, ADMIN)
    (endpoint,) = await Webhooks(store.server).all()
    credentials = endpoint.credentials(load_cipher(settings))
    assert credentials.secrets_at(clock.now() + HOUR) == [new, crm.secret]
    assert credentials.secrets_at(clock.now() + 2 * HOUR) == [new]


async def test_replay_goes_back_to_a_point_and_never_skips(hooks, store):
    await hooks.announce("A/1", "A/2")
    crm = await hooks.add()
    await hooks.announce("A/3")
    (first, _), _, (last, _) = await store.outbox.read(None, 9)
    assert (await replay_webhook(store, "crm", last, ADMIN)).backlog == 1
    hooks.start()
    for since in (first, "start", str(clock.today())):
        await hooks.status(backlog=0)
        await replay_webhook(store, "crm", since, ADMIN)
    await hooks.status(backlog=0)
    assert crm.ids == ["A/3", "A/2", "A/3", *["A/1", "A/2", "A/3"] * 2]


async def test_a_gone_endpoint_is_left_alone_until_it_is_retried(hooks, store):
    crm = await hooks.add(answer=lambda _: 410)
    await hooks.announce("A/1")
    finish = hooks.start()
    await hooks.status(state="gone")
    await finish()
    crm.answer = lambda _: 200
    hooks.start()
    await hooks.announce("B/1")
    webhooks, end = Webhooks(store.server), await store.outbox.end()

    async def has_read_all():
        return (await webhooks.find("crm"))[1].cursor == end

    await until(has_read_all)
    assert len(crm.requests) == 1
    await retry_webhook(store, "crm", ADMIN)
    await hooks.status(state="ok", backlog=0)
    assert sorted(crm.ids) == ["A/1", "B/1"]


async def test_no_secret_is_stored_journalled_or_logged(hooks, store, settings, client, capsys):
    configure_logging("debug")
    crm = await hooks.receiver(lambda _: 401)
    url = crm.url.replace("//", "//user:hunter2@") + "?key=sesame"
    secrets = [await hooks.register(url, name="crm"), "hunter2", "sesame"]
    secrets.append(await rotate_secret(store, settings, "crm", 1, ADMIN))
    await hooks.announce("A/1")
    hooks.start()
    status = await hooks.status(state="failing")
    stored = [
        client.hgetall(key) for key in client.keys("*webhook*") if client.type(key) == b"hash"
    ]
    assert (await remove_webhook(store, url, ADMIN)).backlog == 1

    assert crm.requests[0].target == "/in?key=sesame"
    assert crm.requests[0].headers["authorization"] == "Basic dXNlcjpodW50ZXIy"
    await store.actions.refresh()
    done = [(entry.actor, entry.item.action) for entry in store.actions.entries]
    assert done == [("admin", f"{verb}_webhook") for verb in ("add", "rotate", "remove")]
    logged = capsys.readouterr().err
    assert "answered 401" in logged
    seen = f"{stored} {store.actions.records} {status} {logged}"
    assert [secret for secret in secrets if secret.removeprefix("whsec_") in seen] == []


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"url": "127.0.0.1/in"}, "url: "),
        ({"url": "ftp://127.0.0.1/"}, "url: "),
        ({"url": "http:///in"}, "url: "),
        ({"url": "http://127.0.0.1:99999/"}, "url: "),
        ({"url": "http://127.0.0.1/in "}, "url: "),
        ({"name": "my crm"}, "name: "),
        ({"types": ["bill_held,bill.issued"]}, "'bill.issued'; try bill_issued"),
        ({"since": "yesterday"}, "from: write start"),
        ({"since": "2025-06"}, "from: write start"),
        ({"since": "2099-01-01"}, "in the future"),
    ],
)
async def test_a_slip_is_refused_by_name(hooks, store, options, error):
    with pytest.raises(InvalidEventError, match=error):
        await hooks.register(**{"url": "http://127.0.0.1:1/", **options})
    assert await Webhooks(store.server).all() == []


async def test_names_urls_and_keys_may_not_clash(hooks, store, settings):
    url = (await hooks.receiver()).url
    await hooks.register(url, types=["bill_issued"])
    await hooks.register(url, types=["bill_held"])
    assert [e.name for e in await Webhooks(store.server).all()] == ["127.0.0.1", "127.0.0.1-2"]
    with pytest.raises(RefusedError, match="already sends"):
        await hooks.register(url)
    with pytest.raises(RefusedError, match="already a webhook named"):
        await hooks.register(f"{url}/2", name="127.0.0.1")
    with pytest.raises(RefusedError, match="several webhooks"):
        await remove_webhook(store, url, ADMIN)
    with pytest.raises(NotFoundError, match="no webhook crm"):
        await remove_webhook(store, "crm", ADMIN)
    with pytest.raises(LifecycleError, match="wrong code key"):
        await add_webhook(store, replace(settings, code_key="11" * 32), f"{url}/3", ADMIN)


async def test_a_backup_carries_an_endpoint_and_its_backlog_to_a_cluster(
    hooks, store, settings, client, tmp_path
):
    await hooks.announce("A/0")
    crm = await hooks.add()
    await hooks.announce("A/1")
    client.xgroup_create("lifecycle:outbox", "a reader that is up to date", "$")
    await back_up(store, file := io.BytesIO(), clock.now())
    with Servers(tmp_path) as servers:
        url = servers.cluster(replicas=False).url
        moved = replace(settings, home=tmp_path / "moved", redis_url=url, database_url=None)
        async with open_both(moved) as both:
            await restore(*both, Archive(file, "backup"), Choices(4, unread=True))
        async with open_store(moved) as cluster, Hooks(cluster, moved) as there:
            assert await cluster.outbox.trim(0) == 0
            there.start(), there.start()
            await there.announce("A/2")
            await there.status(backlog=0)
    assert crm.ids == ["A/1", "A/2"]
    assert signers(crm.taken[0], crm.secret) == [True]


async def test_the_commands(hooks, cli):
    crm = await hooks.receiver()
    await hooks.announce("A/1")
    secret = cli("webhooks", "add", crm.url, "--name", "crm", "--from", "start").stdout.strip()
    listed = json.loads(cli("webhooks", "list", "--json").stdout)
    assert (listed["url"], listed["state"], listed["backlog"]) == (crm.url, "no_worker", 1)
    hooks.start()
    await hooks.status(backlog=0)
    assert signers(crm.taken[0], secret) == [True]


async def test_doctor_fails_on_a_key_that_does_not_open_the_webhooks(hooks, settings):
    await hooks.add()
    for key, status in ((settings.code_key, "ok"), ("00" * 32, "failure"), (None, "warning")):
        checks = await examine(replace(settings, code_key=key))
        assert [check.status for check in checks if check.name == "code key"] == [status]
