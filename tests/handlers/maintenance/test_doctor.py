"""`doctor`, and the check at the start of every command."""

import json
from dataclasses import replace

import pytest

from handlers.maintenance.doctor import examine
from handlers.usecases.tokens import create_token, holder_of_token
from lifecycle.errors import LifecycleError
from lifecycle.journal.records import FORMAT_VERSION
from lifecycle.store.redis import keys
from lifecycle.store.redis.address import Address
from tests.faults.topologies import PASSWORD, eventually, unused_port
from tests.support.commands import Cli


async def findings(settings):
    return {c.name: (c.status, c.detail) for c in await examine(settings) if c.status != "ok"}


async def statuses(settings):
    return {name: status for name, (status, _) in (await findings(settings)).items()}


def test_the_embedded_server_is_fit_and_its_socket_is_named(tmp_path):
    report = Cli(tmp_path).json("doctor")
    assert {check["status"] for check in report["checks"]} == {"ok"}
    assert report["checks"][0]["detail"].endswith(".sock")


def test_a_server_that_may_evict_is_refused_with_config_forbidden_but_can_be_backed_up(
    rig, node, url
):
    cli = rig.cli(url)
    cli("doctor")
    node.admin.config_set("maxmemory-policy", "allkeys-lru")

    assert "may evict journals; use noeviction" in cli("worker", status=1).stderr
    assert cli.json("doctor", status=1)["ok"] is False
    assert any(entry["object"] == "config|get" for entry in node.admin.acl_log())
    cli("backup", "out")


async def test_one_evicting_primary_is_enough_to_refuse_a_cluster(rig):
    cluster = rig.servers.cluster(replicas=False)
    cluster.nodes[2].admin.config_set("maxmemory-policy", "allkeys-random")
    with pytest.raises(LifecycleError, match=f"{cluster.nodes[2].port} has maxmemory-policy"):
        await rig.store(rig.servers.url(cluster.nodes[0].port))  # a plain URL finds the Cluster


async def test_a_server_that_forbids_info_is_asked_by_config_or_used_with_a_warning(rig, node, url):
    node.admin.config_set("maxmemory-policy", "allkeys-lru")
    node.run("ACL", "SETUSER", "lifecycle", "-info", "+config|get")
    with pytest.raises(LifecycleError, match="may evict"):
        await rig.store(url)
    node.run("ACL", "SETUSER", "lifecycle", "-config|get")
    await rig.store(url)
    assert (await statuses(rig.settings(url)))["eviction"] == "warning"


async def test_a_worker_warns_of_a_server_that_does_not_persist_and_small_commands_do_not(rig):
    url = rig.servers.url(rig.servers.node("appendonly no").port)
    assert rig.cli(url)("queue").stderr == ""
    await rig.worker(url).says("no append-only file")
    assert (await statuses(rig.settings(url)))["persistence"] == "warning"


async def test_a_server_that_refuses_writes_after_a_failed_snapshot_fails_but_can_be_read(rig):
    node = rig.servers.node("save 3600 1")
    url = rig.servers.url(node.port)
    store = await rig.store(url)
    token = await create_token(store, "crm", "publisher", "t")
    (node.folder / "dump.rdb").mkdir()
    node.admin.bgsave()
    eventually(lambda: node.admin.info()["rdb_last_bgsave_status"] == "err", "the snapshot")

    status, detail = (await findings(rig.settings(url)))["persistence"]
    assert (status, "MISCONF" in detail) == ("failure", True)
    assert (await holder_of_token(store, token)).name == "crm"
    node.admin.config_set("stop-writes-on-bgsave-error", "no")
    assert (await statuses(rig.settings(url)))["persistence"] == "warning"


async def test_a_service_without_wait_is_refused_clearly_and_only_when_it_is_needed(rig):
    node = rig.servers.node('rename-command WAIT ""')
    url = rig.servers.url(node.port)
    with pytest.raises(LifecycleError, match=r"refuses WAIT .* LIFECYCLE_WAIT_REPLICAS"):
        await rig.store(url, wait_replicas=1)
    assert node.admin.keys() == []
    store = await rig.store(url)
    assert (await statuses(rig.settings(url, wait_replicas=1)))["waiting"] == "failure"
    store.server.replicas = 1
    with pytest.raises(LifecycleError, match="refuses WAIT"):
        await create_token(store, "crm", "publisher", "t")


async def test_data_of_a_newer_format_is_refused(rig, node, url):
    node.admin.hset(keys.META, "format", FORMAT_VERSION + 1)
    with pytest.raises(LifecycleError, match=f"in format {FORMAT_VERSION + 1}"):
        await rig.store(url)
    assert await statuses(rig.settings(url)) == {"store": "failure"}
    assert node.admin.keys() == [keys.META.encode()]


async def test_doctor_names_each_thing_that_is_wrong(rig, node, url):
    store, settings = await rig.store(url), rig.settings(url)
    await rig.add_codes(store, url, [1])
    node.admin.xadd(keys.INBOX, {"event": "waiting since 1970"}, id="1000-1")
    node.admin.rpop(keys.REFERENCE, 2)  # the edition and the last tariff
    node.admin.config_set("maxmemory", 1)
    found = await findings(replace(settings, code_key="00" * 32, wait_replicas=1))

    assert {name: status for name, (status, _) in found.items()} == {
        "memory": "failure",
        "replication": "failure",
        "code key": "failure",
        "lag": "failure",
        "tariffs": "warning",
        "database": "warning",
    }
    assert "lifecycle upgrade" in found["tariffs"][1]
    assert (await statuses(replace(settings, code_key=None)))["code key"] == "warning"


@pytest.mark.parametrize("kind", ["", "cluster", "sentinel", "wrong password"])
async def test_a_server_that_cannot_be_used_is_named_without_its_password(rig, node, url, kind):
    if kind == "wrong password":
        url = url.replace(PASSWORD, f"{PASSWORD}-2")
    elif kind == "sentinel":
        query = f"sentinel_password={PASSWORD}"
        url = rig.servers.url(unused_port(), kind=kind, path="/gas", query=query)
    else:
        url = rig.servers.url(unused_port(), kind=kind)
    found = await findings(rig.settings(url))
    assert "cannot reach Redis at" in found["server"][1]
    assert PASSWORD not in json.dumps(found)


@pytest.mark.parametrize("password", ["12/secret", "12?secret", "12#secret", "a/secret"])
def test_a_password_that_is_not_percent_encoded_is_refused_and_not_shown(password):
    with pytest.raises(LifecycleError, match="percent-encode") as refusal:
        Address.parse(f"redis://user:{password}@127.0.0.1")
    assert "secret" not in str(refusal.value)
