"""The commands of the moving-in page, in this process. A comment is text that they print."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from handlers.cli import main
from tests.support.paths import ROOT

DOCS = ROOT / "docs"


@pytest.fixture
def lifecycle(settings, monkeypatch, capfd):
    monkeypatch.setenv("LIFECYCLE_REDIS_URL", settings.redis_url)
    monkeypatch.setenv("LIFECYCLE_PARTITIONS", "4")
    monkeypatch.delenv("LIFECYCLE_DATABASE_URL", raising=False)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["lifecycle", *arguments])
        return main(), capfd.readouterr().out

    return run


@pytest.mark.filterwarnings("ignore:Cyclopts application invoked without tokens")
def test_the_page_leads_from_export_to_the_first_live_bills(
    lifecycle, client, monkeypatch, tmp_path
):
    shutil.copytree(DOCS / "moving-in", tmp_path / "docs/moving-in")
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```sh\n(.*?)```", (DOCS / "moving-in.md").read_text("utf-8"), re.S)
    statuses, printed = [], ""
    for line in "".join(blocks).replace("/tmp/", f"{tmp_path}/").splitlines():
        command, _, piped_to = line.partition(" | ")
        match shlex.split(command):
            case ["cd", folder]:
                monkeypatch.chdir(folder)
            case ["export", setting]:
                monkeypatch.setenv(*setting.split("="))
                client.flushall()  # another home is another store
            case ["lifecycle", *arguments]:
                status, printed = lifecycle(*arguments)
                statuses.append(status)
            case _:
                assert line.removeprefix("# ") in printed
        if piped_to:
            subprocess.run(piped_to, shell=True, input=printed.encode(), check=True)
    assert statuses == [0, 1] + [0] * 9
    messages = [json.loads(entry[b"event"]) for _, entry in client.xrange("lifecycle:outbox")]
    totals = [m["bill"]["total"] for m in messages if m["type"].startswith("bill_")]
    assert sorted(totals) == [4862, 5754, 6265]  # August's alone

    Path("one.csv").write_text("contract,bill_month,total\nM-1,2025-06,6266\n")
    assert lifecycle("compare", "one.csv", "--json", "-o", "out.csv")[0] == 1
    assert (
        Path("out.csv")
        .read_text("utf-8-sig")
        .splitlines()[1]
        .startswith('M-1,"=""2025-06""",different,rounding,tokutoku-gas-ap,6265,6266,1,')
    )
