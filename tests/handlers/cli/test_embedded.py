"""The embedded default, through the real command."""

import fcntl
import json
import resource
import signal
import stat
import subprocess
import sys

import pytest
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from tests.support.commands import Cli
from tests.support.events import AP, prices, read, signup
from tests.support.servers import answers, free_port, wait_until

MONTH = [prices("2025-06"), signup(), read("2025-06-10", 1030)]


@pytest.fixture
def cli(tmp_path):
    return Cli(tmp_path)


def nothing_runs(cli):
    """The server and its supervisor each hold this lock for as long as they live."""
    with (cli.folder / "home/data/server.lock").open() as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


@pytest.fixture
def running_worker(cli):
    with cli.start("worker", stderr=subprocess.PIPE, text=True) as worker:
        worker.url = json.loads(worker.stderr.readline())["server"]
        yield worker
        worker.kill()


def test_data_is_kept_between_commands_and_no_process_stays(cli):
    assert "no worker" in cli("publish", cli.file("month.jsonl", MONTH)).stderr
    assert nothing_runs(cli)
    assert "3 duplicate" in cli("publish", "month.jsonl", "--wait").stdout
    assert cli.json("show", "C-1")["bills"][0]["total"] == 5754
    assert nothing_runs(cli)


def test_commands_at_once_share_one_server_even_under_a_long_path(tmp_path):
    (folder := tmp_path / ("契約 data" * 15)).mkdir()
    cli = Cli(folder)
    files = [cli.file(f"{n}.jsonl", [MONTH[0], signup(contract=f"C-{n}")]) for n in range(4)]
    commands = [cli.start("publish", name, "--wait", stdout=subprocess.DEVNULL) for name in files]

    assert [command.wait() for command in commands] == [0] * 4
    assert len(cli("export", "contracts").stdout.splitlines()) == 4
    wait_until(lambda: nothing_runs(cli))


def test_the_server_is_private_and_durable_and_the_worker_logs_json(cli, running_worker):
    with redis.Redis.from_url(running_worker.url) as client:
        config = client.config_get("*")
        client.xadd("lifecycle:inbox", {"event": json.dumps(MONTH[1])})
    assert (config["port"], config["appendonly"], config["appendfsync"]) == ("0", "yes", "always")
    assert stat.S_IMODE((cli.folder / "home/data").stat().st_mode) == 0o700

    line = next(found for found in map(json.loads, running_worker.stderr) if "contract" in found)
    assert (line["contract"], line["event_id"]) == ("C-1", MONTH[1]["id"])
    running_worker.terminate()
    assert running_worker.wait() == 0
    assert nothing_runs(cli)


def test_the_server_ends_when_its_last_user_is_killed(cli, running_worker):
    assert answers(running_worker.url)
    running_worker.kill()
    assert wait_until(lambda: nothing_runs(cli))
    assert not answers(running_worker.url)


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_the_server_comes_back_when_a_full_disk_has_room_again(cli):
    """A limit on file size stands in for the disk: with its signal blocked, writes fail."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGXFSZ])
    with cli.start("worker", stderr=subprocess.PIPE, text=True) as worker:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
        try:
            url = json.loads(worker.stderr.readline())["server"]
            with redis.Redis.from_url(url, retry=Retry(NoBackoff(), 0)) as client:
                server = client.info()["process_id"]
                resource.prlimit(server, resource.RLIMIT_FSIZE, (1000, resource.RLIM_INFINITY))
                with pytest.raises(redis.ConnectionError):
                    client.set("too much", "")
                wait_until(lambda: answers(url), what="the next server, which has no limit")
                for fields in MONTH:
                    client.xadd("lifecycle:inbox", {"event": json.dumps(fields)})
                wait_until(lambda: client.xlen("lifecycle:outbox"), what="the bill")
        finally:
            worker.terminate()
    assert nothing_runs(cli)


def test_a_server_that_refuses_its_data_is_one_line_and_stays_down(cli):
    cli("plans")
    (log,) = cli.folder.glob("home/data/appendonlydir/*.incr.aof")
    log.write_bytes(b"not a command" + log.read_bytes())
    assert "did not start; see" in cli("queue", status=1).stderr
    assert nothing_runs(cli)


def test_the_code_key_is_made_on_first_use_and_missed_when_gone(cli):
    cli("publish", "--wait", stdin=json.dumps(signup(plan=AP)))
    assert cli.json("codes", "import", "-", stdin="GIFT-0001\n")["added"] == 1
    assert cli("codes", "reveal", "C-1").stdout == "GIFT-0001\n"
    key = cli.folder / "home/code.key"
    assert stat.S_IMODE(key.stat().st_mode) == 0o600

    key.unlink()
    assert "key is missing" in cli("codes", "import", "-", stdin="GIFT-0002\n", status=1).stderr
    assert not key.exists()


def test_a_lost_key_can_be_abandoned_for_a_new_one(cli):
    abandon = "codes", "abandon-key", "--reason", "lost"
    cli("codes", "import", "-", stdin="GIFT-0001\nGIFT-0002\n")
    cli("publish", "--wait", stdin=json.dumps(signup(plan=AP)))
    assert "this key opens it" in cli(*abandon, "--yes", status=1).stderr
    (cli.folder / "home/code.key").unlink()
    assert "--yes" in cli(*abandon, status=1).stderr

    assert "1 codes left the stock" in cli(*abandon, "--yes").stdout
    cli("publish", stdin=json.dumps(signup(plan=AP, contract="C-2")))
    cli("codes", "import", "-", stdin="GIFT-0003\n")
    assert cli("codes", "reveal", "C-2").stdout == "GIFT-0003\n"
    assert "abandoned key" in cli("codes", "reveal", "C-1", status=1).stderr
    cli("verify")


def test_an_unreachable_server_is_one_line_without_the_password(tmp_path):
    cli = Cli(tmp_path, LIFECYCLE_REDIS_URL=f"redis://:hunter2@127.0.0.1:{free_port()}")
    (line,) = cli("show", "C-1", status=1).stderr.splitlines()
    assert "cannot reach Redis at redis://127.0.0.1" in line
    assert "hunter2" not in line
