"""The manual's examples run, and its lists are whole."""

import doctest
import re
import shutil
from typing import get_args

import pytest

from lifecycle import BillView, ContractView, Message
from lifecycle.alerts import ALERTS, HOLDS
from lifecycle.interface.events import EVENT_TYPES
from lifecycle.journal.decisions import ProblemCode
from tests.support.paths import ROOT

EVENTS_PAGE = ROOT / "docs/events.md"


def test_the_readme_commands_bill_the_example(cli):
    shutil.copytree(ROOT / "docs", cli.folder / "docs")
    commands = re.findall(r"^lifecycle (.*)", (ROOT / "README.md").read_text("utf-8"), re.M)
    assert "5,754円" in "".join(cli(*command.split()).stdout for command in commands)


def test_the_python_example_runs():
    failed, attempted = doctest.testfile(str(EVENTS_PAGE), module_relative=False, encoding="utf-8")
    assert (failed, attempted > 0) == (0, True)


def test_every_event_message_and_field_is_documented():
    structs = [*EVENT_TYPES.values(), *get_args(Message)]
    names = {name for s in structs for name in (s.__struct_config__.tag, *s.__struct_fields__)}
    names |= {*BillView.__struct_fields__, *ContractView.__struct_fields__, *get_args(ProblemCode)}
    assert names - set(re.findall(r"`(\w+)(?:\?|\[\])?`", EVENTS_PAGE.read_text("utf-8"))) == set()


def test_every_alert_and_hold_is_in_the_billing_rules():
    named = re.findall(r"`(\w+)`", (ROOT / "docs/billing-rules.md").read_text("utf-8"))
    assert {*ALERTS, *HOLDS} - set(named) == set()


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
