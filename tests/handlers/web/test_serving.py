"""`serve`, `tokens` and `demo --serve`, as real processes."""

import asyncio
import json
import re
import socket
from contextlib import contextmanager

import httpx

from tests.handlers.web.support import csrf_in
from tests.support.commands import Cli
from tests.support.forking import Forked
from tests.support.servers import wait_until


@contextmanager
def running(cli, *args, forked=True):
    """The command's standard output and error, as files. It must stop cleanly on SIGTERM."""
    out, err = cli.folder / "out", cli.folder / "err"
    if forked:
        out.touch()
        err.touch()
        process = Forked(cli, [*args, "--port", 0], stdout=out, stderr=err)
    else:
        with out.open("w") as stdout, err.open("w") as stderr:
            process = cli.start(*args, "--port", 0, stdout=stdout, stderr=stderr)
    try:
        yield out, err
    finally:
        process.terminate()
        status = process.wait(60)
    assert (status, "Traceback" in err.read_text()) == (0, False), err.read_text()


def url_in(file):
    return wait_until(lambda: re.search(r"http://127\.0\.0\.1:\d+", file.read_text()), 60)[0]


def get(url, token=None):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    return httpx.get(url, headers=headers, timeout=60, trust_env=False, verify=False)  # plain HTTP


def test_a_first_start_says_how_to_get_in_and_keeps_tokens_out_of_its_log(tmp_path):
    cli = Cli(tmp_path)
    with running(cli, "serve", "--renew", forked=False) as (out, err):
        url = url_in(err)
        assert "lifecycle tokens create" in err.read_text()
        wait_until(lambda: get(f"{url}/readyz").status_code == 200)
        (token,) = cli("tokens", "create", "crm", "--role", "publisher").stdout.split()
        assert get(f"{url}/v1/contracts/{token}", token).status_code == 404
        assert cli.json("tokens", "list")["role"] == "publisher"
        cli("tokens", "revoke", "crm")
        assert get(f"{url}/v1/plans", token).status_code == 401

    lines = [json.loads(line) for line in err.read_text().splitlines() if line.startswith("{")]
    assert {"crm"} == {line["actor"] for line in lines if line.get("status") == 404}
    assert "renewals published" in [line["event"] for line in lines]
    assert token not in out.read_text() + err.read_text()
    assert not list(tmp_path.glob("home/data/*.sock")), "the embedded server is still running"


async def test_a_session_opened_on_one_process_works_on_another(site, cli):
    browser = await site.signed_in("operator")
    csrf = csrf_in(await browser.get("/console"))
    with running(cli, "serve") as (_, err):
        other = await asyncio.to_thread(url_in, err)
        assert (await browser.get(f"{other}/console")).status_code == 200
        await browser.post(f"{other}/console/sign-out", data={"csrf": csrf})
    assert (await browser.get("/console")).status_code == 401


def test_a_busy_port_is_one_clear_line(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        (line,) = cli("serve", "--port", port, status=1).stderr.splitlines()
    assert f"127.0.0.1:{port}: address already in use" in line


def test_the_demo_serves_its_samples_with_the_tokens_that_it_prints(tmp_path):
    with running(Cli(tmp_path), "demo", "--serve") as (out, _):
        url, token = url_in(out), re.search(r"auditor +(lct_\S+)", out.read_text())[1]
        assert get(f"{url}/v1/contracts/SAMPLE-2", token).json()["termination"]["fee"] == 2400
