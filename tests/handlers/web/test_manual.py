"""The examples in docs/events.md and docs/api.md, run as they are written."""

import asyncio
import json
import os
import re
import subprocess
import sys

import pytest

from handlers.settings import Settings
from handlers.streams.worker import run_worker
from handlers.wiring import open_store
from tests.handlers.web.support import JUNE, program
from tests.support.events import CASES, load_case, prices, read, signup
from tests.support.node import NODE_MODULES, node_module
from tests.support.paths import ROOT
from tests.support.servers import free_port, private_server

EVENTS, API = ((ROOT / "docs" / name).read_text("utf-8") for name in ("events.md", "api.md"))


def examples(page, word):
    """The page's code blocks that hold `word`, each with the answer printed under it."""
    blocks = re.findall(r"```\w+\n((?:(?!```).)+)```\n\n```text\n([^`]+)```", page, re.S)
    found = [block for block in blocks if word in block[0]]
    assert found
    return found


async def started(*command, cwd=None, **variables):
    paths = {"PATH": os.environ["PATH"], "PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1"}
    return await asyncio.create_subprocess_exec(
        *command, cwd=cwd, stdout=subprocess.PIPE, env={**paths, **variables}
    )


async def output_of(*command, **options):
    process = await started(*command, **options)
    printed = (await asyncio.wait_for(process.communicate(), 120))[0].decode()
    assert process.returncode == 0, printed
    return printed


async def run_in_shell(page, tool, **variables):
    program(tool)
    for script, answer in examples(page, tool):
        printed = "".join((await output_of("sh", "-ec", script, **variables)).split())
        pattern = ".*".join(re.escape("".join(part.split())) for part in answer.split("…"))
        assert re.fullmatch(pattern, printed), printed


async def run_until_answered(runner, file, word, **variables):
    """For a program that goes on waiting. Its log may come between the lines of the answer."""
    ((script, answer),) = examples(EVENTS, word)
    file.write_text(script, "utf-8")
    process = await started(runner, file, **variables)
    try:
        async with asyncio.timeout(60):
            for expected in answer.splitlines():
                while (line := (await process.stdout.readline()).decode()).strip() != expected:
                    assert line, f"it ended before printing {expected}"
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()


@pytest.fixture
def http(site, worker):
    return {"URL": site.url, "TOKEN": site.tokens["publisher"]}


@pytest.fixture
def crm_program(tmp_path):
    """A script beside packages of its own that have our packages' names."""
    for package in ("handlers", "projections"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").touch()
    return tmp_path / "crm.py"


async def test_the_curl_example_and_then_the_python_one(http, crm_program):
    await run_in_shell(EVENTS, "curl", **http)
    await run_until_answered(sys.executable, crm_program, "Client(", **http)


async def test_the_node_example(http, tmp_path):
    await run_until_answered(program("node"), tmp_path / "crm.mjs", "fetch(", **http)


async def test_the_faststream_example(worker, settings, crm_program):
    await run_until_answered(sys.executable, crm_program, "broker", REDIS_URL=settings.redis_url)


async def test_the_api_pages_curl_examples(http):
    await run_in_shell(API, "curl", **http)


async def test_the_redis_cli_example(tmp_path):
    program("redis-cli")
    port, stop = free_port(), asyncio.Event()
    settings = Settings(home=tmp_path, redis_url=f"redis://127.0.0.1:{port}", partitions=2)
    with private_server("--bind", "127.0.0.1", "--port", str(port)):
        async with open_store(settings) as store:
            worker = asyncio.create_task(run_worker(store, settings, stop))
            try:
                await run_in_shell(API, "redis-cli", LIFECYCLE_REDIS_URL=settings.redis_url)
            finally:
                stop.set()
                await worker


async def test_a_generated_client_takes_the_manuals_events_and_runs(site, tmp_path):
    node, generator = program("node"), node_module("openapi-typescript/bin/cli.js")
    manual = [json.loads(e) for e in re.findall(r'{"id":"[^{}\']+"type":[^{}\']+}', EVENTS + API)]
    shapes = {(e["type"], *e): e for path in CASES for e in load_case(path)["events"]}
    right = [*manual, *shapes.values(), prices("2025-06", subsidy_per_m3=17.5)]
    wrong = [signup(reading="1000"), signup(opening="moved"), read("2025-06-10", None)]
    assert len(manual) >= 9
    (tmp_path / "node_modules").symlink_to(NODE_MODULES)
    (tmp_path / "package.json").write_text('{"type": "module"}')
    token = site.tokens["publisher"]
    lines = [
        re.search(r"```ts\n(.+?)```", API, re.S)[1],
        f'const right: components["schemas"]["Event"][] = {json.dumps(right)};',
        *(f"// @ts-expect-error\nright.push({json.dumps(event)});" for event in wrong),
        f'console.log(await report("{site.url}", "{token}", {json.dumps(JUNE[-1])}));',
    ]
    (tmp_path / "crm.ts").write_text("\n".join(lines), "utf-8")
    await site.send(*JUNE[:-1])

    await output_of(node, generator, f"{site.url}/openapi.json", "-o", "lifecycle.ts", cwd=tmp_path)
    strictly = "--strict", "--module", "nodenext", "--skipLibCheck", "--types", "openapi-fetch"
    await output_of(node, node_module("typescript/bin/tsc"), *strictly, "crm.ts", cwd=tmp_path)
    assert await output_of(node, "crm.js", cwd=tmp_path) == "[ 5754 ]\n"
