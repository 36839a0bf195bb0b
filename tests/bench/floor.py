"""The same entries read, written once and acknowledged, with no rules."""

import multiprocessing
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import redis

from lifecycle.store.redis import keys
from lifecycle.store.redis.embedded import embedded_server
from tests.bench.service import xadd_all

COMMIT = """
for i = 2, #ARGV do redis.call('XADD', KEYS[2], '*', 'event', ARGV[i]) end
redis.call('XTRIM', KEYS[1], 'MINID', ARGV[1])
redis.call('XDEL', KEYS[1], ARGV[1])
"""


def _consume(url, count, ready):
    with redis.Redis.from_url(url, protocol=2) as client:
        commit = client.register_script(COMMIT)
        ready.set()
        while count:
            for _, entries in client.xread({keys.INBOX: 0}, count=500, block=1000):
                events = (fields[b"event"] for _, fields in entries)
                commit([keys.INBOX, keys.OUTBOX], [entries[-1][0], *events])
                count -= len(entries)


def run_floor(events):
    spawn = multiprocessing.get_context("spawn")
    with TemporaryDirectory() as folder, embedded_server(Path(folder)) as url:
        ready = spawn.Event()
        consumer = spawn.Process(target=_consume, args=(url, len(events), ready))
        consumer.start()
        ready.wait()
        with redis.Redis.from_url(url, protocol=2) as client:
            started = time.perf_counter()
            xadd_all(client, events)
            while client.xlen(keys.OUTBOX) < len(events):
                time.sleep(0.005)
            seconds = time.perf_counter() - started
        consumer.join()
    return len(events) / seconds
