"""Waiting times, as a client sees them."""

import http.client
import statistics
import subprocess
import sys
import threading
import time
from pathlib import Path

import msgspec

from lifecycle.store.redis import keys
from tests.bench.figures import TINY
from tests.support.servers import free_port, wait_until


def p99(seconds):
    """In milliseconds."""
    return 1000 * statistics.quantiles(seconds, n=100)[-1]


def publish_to_bill(client, events, per_second):
    """Each wait counts from when its event was due, so a slow XADD cannot hide one."""
    seen = {}

    def listen(after):
        while len(seen) < len(events):
            for _, entries in client.xread({keys.OUTBOX: after}, block=1000):
                after, now = entries[-1][0], time.perf_counter()
                for message in (msgspec.json.decode(fields[b"event"]) for _, fields in entries):
                    if message["type"] == "bill_issued":
                        seen[message["contract"]] = now

    last = client.xrevrange(keys.OUTBOX, count=1)
    listener = threading.Thread(target=listen, args=(last[0][0] if last else 0,))
    listener.start()
    due, started = {}, time.perf_counter()
    for n, data in enumerate(events):
        moment = due[msgspec.json.decode(data)["contract"]] = started + n / per_second
        time.sleep(max(0, moment - time.perf_counter()))
        client.xadd(keys.INBOX, {"event": data})
    listener.join()
    return p99([seen[contract] - due[contract] for contract in due])


def over_http(deployment, groups):
    """The seconds that a GET of each path takes."""
    token = deployment.cli("tokens", "create", "bench", "--role", "auditor").stdout.strip()
    port = free_port()

    def get(connection, path):
        started = time.perf_counter()
        connection.request("GET", path, headers={"Authorization": f"Bearer {token}"})
        response = connection.getresponse()
        assert (response.status, len(response.read()) > 500) == (200, True)
        return time.perf_counter() - started

    def connected():
        connection = http.client.HTTPConnection("127.0.0.1", port)
        try:
            connection.connect()
        except OSError:
            return None
        return connection

    with deployment.running("serve", "--port", port):
        connection = wait_until(connected)
        time.sleep(2)  # for the partitions to be dealt again
        return [[get(connection, path) for path in paths] for paths in groups]


def help_seconds():
    command, times = [Path(sys.executable).with_name("lifecycle"), "--help"], []
    for _ in range(1 if TINY else 11):
        started = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        times.append(time.perf_counter() - started)
    return statistics.median(times)
