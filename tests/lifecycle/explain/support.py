"""Explanations of a contract that is driven with no server."""

from functools import cache

from projections.history.explaining import explain_bill, explain_contract
from tests.lifecycle.rules.support import Driver
from tests.support.events import CASES, load_case


def past_of(*events):
    driver = Driver(*events)
    driver.apply()
    return driver.past


@cache
def past_of_case(name):
    events = load_case(CASES[0].with_name(f"{name}.json"))["events"]
    return past_of(*({**e, "contract": "C-1"} if "contract" in e else e for e in events))


def lines_of(past, bill, language="ja", revision=None):
    return {line.key: line for line in explain_bill(past, bill, revision, language).lines}


def all_lines(past, language="ja"):
    return [line for found in explain_contract(past, language) for line in found.lines]
