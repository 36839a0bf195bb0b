"""Servers on loopback that a test can kill, freeze, fail over and reshard.

The product always logs in as a user with the rules of deploy/acl-rules.txt and no more.
"""

import os
import random
import shutil
import signal
import socket
import subprocess
from contextlib import ExitStack, suppress
from functools import partial

import pytest
import redis
import trustme
from redis.backoff import NoBackoff
from redis.crc import key_slot
from redis.retry import Retry

from tests.support.paths import ROOT
from tests.support.servers import binary, wait_until

ACL_RULES = " ".join((ROOT / "deploy/acl-rules.txt").read_text().split())
PASSWORD = "pass-for-tests"
LOGIN = f"lifecycle:{PASSWORD}"
PATIENCE = 90  # seconds; only ends a hang


def unused_port():
    """Below the ephemeral range, so that no connection takes it while its server is down."""
    while True:
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port := random.SystemRandom().randrange(15_000, 32_000)))
            return port


def eventually(condition, what):
    def attempt():
        with suppress(redis.RedisError, OSError):
            return condition()

    return wait_until(attempt, PATIENCE, what)


class Tls:
    """A private authority, and one certificate for the servers and their clients."""

    def __init__(self, folder):
        self.binary = shutil.which("redis-server")  # the embedded server is built without TLS
        if self.binary is None:
            stop = pytest.fail if os.environ.get("CI") else pytest.skip
            stop("no server with TLS: install redis-server")
        authority = trustme.CA()
        self.ca, self.cert = folder / "ca.pem", folder / "cert.pem"
        authority.cert_pem.write_to_path(self.ca)
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(self.cert)
        self.files = {"ssl_ca_certs": str(self.ca), "ssl_certfile": str(self.cert)}
        self.query = "&".join(f"{name}={path}" for name, path in self.files.items())

    def settings(self, port):
        files = f"tls-cert-file {self.cert}", f"tls-key-file {self.cert}"
        links = "tls-replication yes", "tls-cluster yes"
        return ["port 0", f"tls-port {port}", f"tls-ca-cert-file {self.ca}", *files, *links]


class Node:
    def __init__(self, folder, settings, tls, arguments=()):
        self.port = unused_port()
        self.folder = folder / str(self.port)
        self.folder.mkdir()
        lines = ["bind 127.0.0.1", *(tls.settings(self.port) if tls else [f"port {self.port}"])]
        (self.folder / "conf").write_text("\n".join([*lines, *settings, ""]))
        self._command = [tls.binary if tls else binary(), str(self.folder / "conf"), *arguments]
        secure = {"ssl": True, **tls.files} if tls else {}
        self.admin = redis.Redis(
            "127.0.0.1", self.port, protocol=2, retry=Retry(NoBackoff(), 0), **secure
        )
        self.process = None

    def start(self):
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(self._command, cwd=self.folder, stdout=log, stderr=log)
        eventually(self.admin.ping, "the server")

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()
        self.admin.connection_pool.disconnect()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def run(self, *command):
        return self.admin.execute_command(*command)

    def errors(self, code):
        """How often the server has answered with this error."""
        return self.admin.info("errorstats").get(f"errorstat_{code}", {}).get("count", 0)

    def move_to_another_port(self):
        self.kill()
        self.port = unused_port()
        self._command += ["--port", str(self.port)]
        self.admin = redis.Redis("127.0.0.1", self.port, protocol=2)
        self.start()

    def blocked(self):
        return self.admin.info("clients")["blocked_clients"]

    def ask_to_take_over(self):
        """Of a Cluster's replica. Waits a moment, since asking again starts it over."""
        self.run("CLUSTER", "FAILOVER")
        with suppress(AssertionError):
            wait_until(self.is_primary, 6)
        return self.is_primary()

    def is_primary(self):
        return self.admin.info("replication")["role"] == "master"

    def has_replicas(self, count):
        """Attached and acknowledging, which comes a moment after `online`."""
        write = self.admin.pipeline(transaction=False).publish("anything", "")
        write.wait(count, 20).execute()  # asks them to acknowledge now
        links = [v for v in self.admin.info("replication").values() if isinstance(v, dict)]
        attached = sum(link["state"] == "online" and link["offset"] > 0 for link in links)
        return attached >= count


class Servers(ExitStack):
    """Starts servers, and kills them all on leaving."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.tls = folder, None

    def use_tls(self):
        self.tls = Tls(self.folder)

    def url(self, *ports, kind="", path="", query=""):
        scheme = ("rediss" if self.tls else "redis") + (kind and f"+{kind}")
        hosts = ",".join(f"127.0.0.1:{port}" for port in ports)
        query = "&".join(filter(None, (self.tls and self.tls.query, query)))
        return f"{scheme}://{LOGIN}@{hosts}{path}?{query}"

    def node(self, *settings):
        usual = ['save ""', "appendonly yes", "repl-diskless-sync no", "hz 100"]
        usual += ["repl-ping-replica-period 1"]
        return self._start([*usual, f"user lifecycle on >{PASSWORD} {ACL_RULES}", *settings])

    def replicated(self, count):
        primary = self.node()
        replicas = [self.node(f"replicaof 127.0.0.1 {primary.port}") for _ in range(count)]
        eventually(lambda: primary.has_replicas(count), "the replicas")
        return primary, *replicas

    def sentinels(self, primary, replicas):
        """The URL of three sentinels that watch `primary`."""
        settings = [
            f"sentinel monitor gas 127.0.0.1 {primary.port} 2",
            "sentinel down-after-milliseconds gas 1500",
            "sentinel failover-timeout gas 4000",
            f"user watcher on >{PASSWORD} +hello +sentinel|masters",
        ]
        nodes = [self._start(settings, ["--sentinel"]) for _ in range(3)]

        def acquainted(node):
            seen = node.admin.sentinel_master("gas")
            return (seen["num-other-sentinels"], seen["num-slaves"]) == (2, replicas)

        eventually(lambda: all(map(acquainted, nodes)), "the sentinels")
        login = f"sentinel_username=watcher&sentinel_password={PASSWORD}"
        return self.url(*(n.port for n in nodes), kind="sentinel", path="/gas", query=login)

    def cluster(self, *, replicas):
        return Cluster(self, replicas)

    def _start(self, settings, arguments=()):
        node = Node(self.folder, settings, self.tls, arguments)
        self.callback(node.kill)
        node.start()
        return node


class Cluster:
    """Three primaries, each with a replica if asked."""

    def __init__(self, servers, replicas):
        buses = [unused_port() for _ in range(6 if replicas else 3)]
        usual = ["cluster-enabled yes", "cluster-node-timeout 2000"]
        usual += ["cluster-replica-validity-factor 0", "cluster-allow-replica-migration no"]
        self.nodes = [servers.node(*usual, f"cluster-port {bus}") for bus in buses]
        self.ids = {node: node.run("CLUSTER", "MYID") for node in self.nodes}
        self.url = servers.url(*(node.port for node in self.nodes[:3]), kind="cluster")
        for number, node in enumerate(self.nodes):
            node.run("CLUSTER", "SET-CONFIG-EPOCH", number + 1)
        for node, slots in zip(
            self.nodes, ((0, 5460), (5461, 10922), (10923, 16383)), strict=False
        ):
            node.run("CLUSTER", "ADDSLOTSRANGE", *slots)
        for number, node in enumerate(self.nodes):
            for other, bus in zip(self.nodes[:number], buses, strict=False):
                node.run("CLUSTER", "MEET", "127.0.0.1", other.port, bus)
        for primary, replica in zip(self.nodes, self.nodes[3:], strict=False):
            eventually(partial(replica.run, "CLUSTER", "REPLICATE", self.ids[primary]), "a replica")
        for primary in self.nodes[: len(self.nodes) - 3]:
            eventually(partial(primary.has_replicas, 1), "a replica")
        eventually(lambda: all(map(self._knows_all, self.nodes)), "the cluster")

    def _knows_all(self, node):
        roles = node.run("CLUSTER", "NODES").count(b"slave")
        return roles == len(self.nodes) - 3 and b"cluster_state:ok" in node.run("CLUSTER", "INFO")

    def slot(self, key):
        return key_slot(key.encode())

    def owner(self, key):
        alive = next(node for node in self.nodes if node.process.poll() is None)
        return eventually(partial(self._owner_known_to, alive, key), "the slot's owner")

    def _owner_known_to(self, asked, key):
        """None for a moment in a failover, when it has heard only that the old owner left."""
        slot = self.slot(key)
        ports = [s[2][1] for s in asked.run("CLUSTER", "SLOTS") if s[0] <= slot <= s[1]]
        return next((node for node in self.nodes if node.port in ports), None)

    def replica_of(self, primary):
        def following(node):
            return node.admin.info("replication").get("master_port") == primary.port

        return eventually(lambda: next(filter(following, self.nodes), None), "a replica")

    def agrees_on(self, key, owner):
        return all(self._owner_known_to(node, key) is owner for node in self.nodes)

    def move(self, key, between_steps):
        """Move the slot of `key` to another primary in two steps, as redis-cli does in many."""
        slot, source = self.slot(key), self.owner(key)
        others = [node for node in self.nodes if node is not source and node.is_primary()]
        target = others[0]
        target.run("CLUSTER", "SETSLOT", slot, "IMPORTING", self.ids[source])
        source.run("CLUSTER", "SETSLOT", slot, "MIGRATING", self.ids[target])
        count = max(source.run("CLUSTER", "COUNTKEYSINSLOT", slot) // 2, 1)
        while keys := source.run("CLUSTER", "GETKEYSINSLOT", slot, count):
            source.run("MIGRATE", "127.0.0.1", target.port, "", 0, 30_000, "KEYS", *keys)
            between_steps()
            count = 1_000_000
        for node in (target, source, *others[1:]):
            node.run("CLUSTER", "SETSLOT", slot, "NODE", self.ids[target])
        eventually(lambda: self.owner(key) is target, "the slot's new owner")
