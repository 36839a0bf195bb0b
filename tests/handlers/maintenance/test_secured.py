"""Every command, over TLS, as a user with the documented ACL rules and no more."""

import asyncio
import json
import os
import subprocess
import sys
from urllib.request import Request, urlopen

import pytest
import redis

from handlers.cli import _COMMANDS
from lifecycle.errors import UnavailableError
from tests.faults.topologies import eventually, unused_port
from tests.handlers.maintenance.make_sample import sample
from tests.support.events import prices
from tests.support.forking import Forked

NO_SERVER = {"demo", "simulate"}
WHY = ["--reason", "test"]
COMMANDS = [
    ["restore", str(sample(1, ".backup")), "--with-unread"],
    ["publish", "prices.jsonl", "--wait"],
    ["doctor"],
    ["show", "SAMPLE-1"],
    ["totals"],
    ["export", "contracts"],
    ["export", "bills"],
    ["export", "journal"],
    ["replay", "SAMPLE-6"],
    ["explain", "SAMPLE-1"],
    ["quote", "SAMPLE-4"],
    ["queue"],
    ["retract", "SAMPLE-7", "plan_change-2025-05-20", *WHY],
    ["publish", "doubtful.jsonl", "--wait"],
    ["confirm", "SAMPLE-1", *WHY],
    ["publish", "conflicting.jsonl", "--wait"],
    ["keep", "SAMPLE-1", "r", "--yes", *WHY],
    ["imports"],
    ["retry", "X-4", *WHY],
    ["dead-letters"],
    ["codes", "import", "codes.txt"],
    ["codes", "reveal", "SAMPLE-1"],
    ["renew", "--through", "2026-06-01"],
    ["plans"],
    ["tariffs", "publish", str(sample(1, ".backup").parents[1] / "tariffs/tokyo-gas-general.toml")],
    ["compact"],
    ["prices"],
    ["upgrade", "--yes"],
    ["go-live", "--yes", *WHY],
    ["settle", "SAMPLE-1", "--yes", *WHY],
    ["alerts"],
    ["export", "bills", "--status", "issued", "-o", "theirs.csv"],
    ["compare", "theirs.csv"],
    ["repair", "SAMPLE-1", *WHY],
    ["reconcile", "crm.csv", "--yes"],
    ["close", "2025-01", *WHY],
    ["report", "2025-06"],
    ["sample", "2025-06"],
    ["log"],
    ["change", "set_policy", "on=false", "--yes", *WHY],
    ["policy"],
    ["approvals"],
    ["webhooks", "add", "WEBHOOK", "--name", "crm"],
    ["webhooks", "list"],
    ["webhooks", "remove", "crm", *WHY],
    ["seal", "-o", "seal.json"],
    ["rebuild"],
    ["verify", "--seal", "seal.json"],
    ["backup", "out.backup"],
    ["tokens", "create", "old", "--role", "auditor"],
    ["tokens", "revoke", "old"],
    ["tokens", "create", "watcher", "--role", "auditor"],
]
# One process for all, since starting Python takes longer than any of them.
RUN_ALL = """
import json, sys
from handlers.cli import main
for command in json.loads(sys.argv[1]):
    sys.argv[1:] = command
    if main():
        sys.exit(f"failed: {command}")
"""


def single(servers):
    node = servers.node()
    return servers.url(node.port, path="/3"), [node]


def cluster(servers):
    cluster = servers.cluster(replicas=True)
    return cluster.url, cluster.nodes


def sentinel(servers):
    nodes = servers.replicated(1)
    return servers.sentinels(nodes[0], 1), nodes


def test_the_list_leaves_out_no_command():
    tried = {command[0] for command in COMMANDS} | {"worker", "serve"}
    assert set(_COMMANDS) - tried == NO_SERVER


def get(port, path, token=""):
    request = Request(f"http://127.0.0.1:{port}{path}", None, {"Authorization": f"Bearer {token}"})
    with urlopen(request, timeout=30) as response:
        return response.read()


@pytest.mark.parametrize("topology", [single, cluster, sentinel])
async def test_every_command_works(rig, topology):
    rig.servers.use_tls()
    rig.use_sqlite()
    url, nodes = topology(rig.servers)
    replicas = int(len(nodes) > 1)
    # The URL names its own authority, and each connection would load all the system's too.
    cli = rig.cli(url, LIFECYCLE_WAIT_REPLICAS=str(replicas), SSL_CERT_FILE=os.devnull)
    cli.file("prices.jsonl", [prices("2025-07", id="new")])
    doubtful = {"id": "r", "type": "meter_read", "date": "2025-07-10", "reading": 9000}
    cli.file("doubtful.jsonl", [{**doubtful, "contract": "SAMPLE-1"}])
    cli.file(
        "conflicting.jsonl", [{**doubtful, "contract": "SAMPLE-1", "id": "r2", "reading": 9001}]
    )
    (cli.folder / "crm.csv").write_text("contract,bill,revision,total\nX,X-20250511,1,900\n")
    (cli.folder / "codes.txt").write_text("GIFT-0000-0001\n")
    commands = json.dumps(COMMANDS).replace("WEBHOOK", f"http://127.0.0.1:{unused_port()}/")
    command = [sys.executable, "-c", RUN_ALL, commands]
    options = {"env": cli.env, "cwd": cli.folder, "capture_output": True, "text": True}
    result = await asyncio.to_thread(subprocess.run, command, **options, timeout=300)
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr

    api, probe = unused_port(), unused_port()
    serving = Forked(cli, ["serve", "--port", api])
    rig.callback(serving.wait)
    rig.callback(serving.kill)
    worker = rig.worker(url, "--metrics-port", probe, wait_replicas=replicas)
    for port in (api, probe):
        eventually(lambda port=port: get(port, "/readyz"), "readiness")
        assert b"lifecycle_code_stock" in get(port, "/metrics", result.stdout.split()[-1])
    assert worker.lines("error") == []
    denied = {entry["object"] for node in nodes for entry in node.admin.acl_log(128)}
    assert denied <= {"config|get", "client|setinfo"}  # both are optional


async def test_the_user_has_no_other_keys_and_an_unknown_authority_is_refused(rig):
    rig.servers.use_tls()
    url = rig.servers.url(rig.servers.node().port)
    with redis.Redis.from_url(url, protocol=2) as client:
        for command in (["GET", "other"], ["FLUSHALL"], ["KEYS", "*"]):
            with pytest.raises(redis.exceptions.NoPermissionError):
                client.execute_command(*command)
    with pytest.raises(UnavailableError, match="certificate verify failed"):
        await rig.store(url.replace(f"ssl_ca_certs={rig.servers.tls.ca}&", ""))
