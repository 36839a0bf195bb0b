"""The manual's examples run, and its lists are whole."""

import doctest
import re
import shutil
from typing import get_args

import pytest

from lifecycle import BillView, ContractView, Message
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


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
