"""A store that is driven only from outside, so that two releases are measured in the same way."""

import atexit
import compileall
import io
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tarfile
import time
from contextlib import closing, contextmanager, suppress
from functools import cache
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import redis

from lifecycle.store.redis import keys
from lifecycle.store.redis.embedded import embedded_server
from lifecycle.store.store import DEFAULT_PARTITIONS
from tests.bench import portfolio
from tests.bench.figures import TINY
from tests.support.servers import answers, wait_until

EARLIER = "db634a3"  # the release that this one is held against
OURS = "ours"
CHECKOUT = Path(__file__).parents[2]

_PARTITIONS = [keys.PartitionKeys(n) for n in range(2 if TINY else DEFAULT_PARTITIONS)]
_LONGEST_SECONDS = 600
# Runs several commands in one process, which spares the start of each.
_RUN_EACH = """
import json, sys
from handlers.cli import main
for sys.argv[1:] in json.loads(sys.argv[1]):
    assert main() == 0, sys.argv
"""


def xadd_all(client, events):
    """Publish as a CRM does: one XADD an event, pipelined."""
    events = iter(events)
    while chunk := list(islice(events, 1000)):
        pipeline = client.pipeline(transaction=False)
        for data in chunk:
            pipeline.execute_command("XADD", keys.INBOX, "*", "event", data)
        pipeline.execute()


class Service:
    """The embedded server with fsync on, and SQLite, run by the code in the folder `source`."""

    def __init__(self, source, folder, contracts):
        self.portfolio = portfolio.Portfolio(contracts)
        self._folder, self._home = folder, folder / "home"
        self._env = {k: v for k, v in os.environ.items() if not k.startswith("LIFECYCLE_")}
        self._env |= {"LIFECYCLE_HOME": str(self._home), "LIFECYCLE_LOG_LEVEL": "warning"}
        self._env |= {"PYTHONPATH": str(source), "LIFECYCLE_PARTITIONS": str(len(_PARTITIONS))}
        self._client = self._database = self._worker = None

    def publish_tariffs(self):
        commands = []
        for number, version in enumerate(portfolio.tariffs()):
            name = self._file(f"{number}.toml", [version.text.encode()])
            commands.append(["tariffs", "publish", name, "--yes", "--reason", "benchmark"])
        with embedded_server(self._home):  # or each command would start and stop it
            assert self._run_each(commands).wait() == 0

    def start_loading(self, months, *, billed=0):
        """Start the process that publishes all that `months` need, and `billed` months' reads."""
        codes = self._file("codes.txt", (code.encode() for code in self.portfolio.codes(months)))
        events = [*portfolio.prices(months), *self.portfolio.signups()]
        events += self.portfolio.reads(billed)
        publishing = ["publish", self._file("start.jsonl", events), "--wait"]
        return self._run_each([["codes", "import", codes], publishing])

    def run(self, *command):
        """Run a command to its end. Returns the seconds that it took, and what it printed."""
        started = time.perf_counter()
        process = self._python("-m", "handlers.cli", *command, stdout=subprocess.PIPE)
        printed, _ = process.communicate()
        assert process.returncode == 0, printed
        return time.perf_counter() - started, printed.decode()

    @contextmanager
    def running(self, *command):
        """Keep a worker, or `serve`, running. It owns every stream when the block begins."""
        self._worker = self._python("-m", "handlers.cli", *command, stdout=subprocess.DEVNULL)
        try:
            url = f"unix://{self._home.resolve() / 'data' / 'redis.sock'}"
            wait_until(lambda: answers(url), _LONGEST_SECONDS)
            leases = [keys.INBOX_LEASE, *(each.lease for each in _PARTITIONS)]
            with (
                redis.Redis.from_url(url, protocol=2, socket_timeout=60) as self._client,
                closing(sqlite3.connect(self._home / "history.sqlite3")) as self._database,
            ):
                wait_until(lambda: self._client.exists(*leases) == len(leases))
                yield
        finally:
            self._worker.terminate()
            self._worker.wait()

    def month_from_a_file(self):
        """Publish the next month as a CSV file, with nothing running. Returns seconds and yen."""
        reads = [json.loads(read) for read in self.portfolio.reads()]
        rows = [reads[0].keys(), *(read.values() for read in reads)]
        name = self._file("reads.csv", (",".join(map(str, row)).encode() for row in rows))
        seconds, printed = self.run("publish", name, "--wait", "--json")
        effect = json.loads(printed)["effect"]
        assert effect["issued"] == effect["bills"] == len(reads)
        return seconds, effect["difference"]

    def month_through_the_worker(self):
        """Time from the first XADD until the last bill is in the database and the outbox."""
        reads = list(self.portfolio.reads())
        bills, yen = self._totals()
        started = time.perf_counter()
        xadd_all(self._client, reads)
        wait_until(lambda: self._totals()[0] == bills + len(reads), _LONGEST_SECONDS)
        wait_until(self._is_relayed)
        return time.perf_counter() - started, self._totals()[1] - yen

    def cpu_seconds(self):
        """Used so far by the worker with its helpers, by the server, and by this process."""
        server = self._client.info("server")["process_id"]
        workers = [self._worker.pid, *_children(self._worker.pid)]
        return [sum(map(_cpu_seconds, workers)), _cpu_seconds(server), time.process_time()]

    def _totals(self):
        sql = "SELECT COALESCE(SUM(bills), 0), COALESCE(SUM(total), 0) FROM monthly_totals"
        return self._database.execute(sql).fetchall()[0]

    def _is_relayed(self):
        relayed = self._client.hgetall(keys.RELAYED)
        return not any(
            self._client.xrange(each.outbox, int(relayed.get(b"%d" % number, 0)) + 1, count=1)
            for number, each in enumerate(_PARTITIONS)
        )

    def _file(self, name, lines):
        (self._folder / name).write_bytes(b"\n".join(lines) + b"\n")
        return name

    def _run_each(self, commands):
        return self._python("-c", _RUN_EACH, json.dumps(commands), stdout=subprocess.DEVNULL)

    def _python(self, *args, stdout):
        command = [sys.executable, *map(str, args)]
        where = {"cwd": self._folder, "env": self._env}
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=stdout, **where)


@contextmanager
def services(contracts, months, *, billed=0):
    """Our store and the earlier release's, by name, each with its contracts signed up."""
    with TemporaryDirectory() as scratch:
        found = {}
        for name, (source, prepared) in _releases().items():
            folder = shutil.copytree(prepared, Path(scratch, name))
            found[name] = Service(source, folder, contracts)
        loading = [service.start_loading(months, billed=billed) for service in found.values()]
        assert not any([process.wait() for process in loading])  # noqa: C419 - wait for all
        yield found


@cache
def _releases():
    """Each release's source, and a store of its own that has only the tariffs."""
    scratch = Path(mkdtemp())
    atexit.register(shutil.rmtree, scratch)
    sources = {OURS: CHECKOUT}
    if TINY:
        print(f"{EARLIER} is left out of the tiny form", flush=True)
    elif _check_out(EARLIER, scratch / "source"):
        sources[EARLIER] = scratch / "source"
    else:
        print(f"{EARLIER} is left out: this clone's history does not have it", flush=True)
    for name, source in sources.items():
        for package in ("lifecycle", "projections", "handlers"):
            compileall.compile_dir(source / package, quiet=1)  # as installing does
        (scratch / name).mkdir()
        Service(source, scratch / name, 0).publish_tariffs()
    return {name: (source, scratch / name) for name, source in sources.items()}


def _check_out(commit, folder):
    """Write a commit's files into `folder`, and say whether git could find it."""
    try:
        done = subprocess.run(["git", "archive", commit], cwd=CHECKOUT, capture_output=True)
    except OSError:
        return False
    if done.returncode == 0:
        with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
            archive.extractall(folder, filter="data")
    return done.returncode == 0


def _stat(pid):
    with suppress(OSError):  # it has just ended
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return [0] * 15


def _children(pid):
    others = (int(path.name) for path in Path("/proc").glob("[0-9]*"))
    return [other for other in others if int(_stat(other)[1]) == pid]


def _cpu_seconds(pid):
    """Of a process, and of its children that have ended."""
    return sum(map(int, _stat(pid)[11:15])) / os.sysconf("SC_CLK_TCK")
