"""What becomes of a Prime code when a correction moves or removes its term."""

import pytest

from tests.lifecycle.rules.support import Driver
from tests.support.events import AP, event, read, signup

SIGNUP = signup("2024-05-10", AP)
RENEWAL = event("renewal", "2025-05-10")


def retraction(target):
    return event("retraction", "2026-06-01", retracts=target["id"])


def codes(driver):
    return [(code["term_start"], code["status"]) for code in driver.view["prime_codes"]]


def with_codes_issued(*events):
    driver = Driver(*events)
    driver.issue_codes()
    return driver


def test_a_code_not_yet_issued_goes_with_its_term():
    assert codes(Driver(SIGNUP, retraction(SIGNUP))) == []


def test_an_issued_code_is_flagged_when_its_term_goes():
    driver = with_codes_issued(SIGNUP, RENEWAL)
    driver.send(event("move_out", "2025-05-01", reason="switch", reading=1300))
    assert codes(driver) == [("2024-05-10", "issued"), ("2025-05-10", "flagged")]


def test_ending_the_contract_takes_no_code_back():
    driver = with_codes_issued(SIGNUP)
    driver.send(event("move_out", "2024-05-11", reason="cancellation", reading=1001))
    assert codes(driver) == [("2024-05-10", "issued")]


@pytest.mark.parametrize("start", ["2024-05-01", "2024-06-10", "2025-05-10", "2023-05-10"])
@pytest.mark.parametrize("order", [1, -1], ids=["retraction first", "new signup first"])
def test_a_term_that_only_moves_keeps_its_code(start, order):
    driver = with_codes_issued(SIGNUP)
    (before,) = driver.view["prime_codes"]
    for fields in (retraction(SIGNUP), signup(start, AP))[::order]:
        driver.send(fields)
        driver.issue_codes()
    assert driver.view["prime_codes"] == [{**before, "term_start": start}]


@pytest.mark.parametrize("day", ["04-01", "06-01", "12-01"])
def test_two_terms_that_move_keep_their_own_codes(day):
    driver = with_codes_issued(SIGNUP, read("2026-01-10", 1400))
    refs = [code["ref"] for code in driver.view["prime_codes"]]
    driver.send(retraction(SIGNUP), signup(f"2024-{day}", AP))
    assert codes(driver) == [(f"2024-{day}", "issued"), (f"2025-{day}", "issued")]
    assert [code["ref"] for code in driver.view["prime_codes"]] == refs


@pytest.mark.parametrize("start", ["2025-05-10", "2025-09-01"])
def test_a_flagged_code_does_not_stand_in_for_a_later_stay_on_the_plan(start):
    driver = with_codes_issued(SIGNUP)
    driver.send(event("plan_change", "2024-05-10", plan="general"))
    driver.send(event("plan_change", start, plan=AP, reading=1500))
    assert codes(driver) == [("2024-05-10", "flagged"), (start, "owed")]


def test_a_flagged_code_does_not_stand_in_for_the_renewal_of_a_migrated_term():
    driver = with_codes_issued(SIGNUP)
    migrated = signup("2024-05-10", AP, id="migrated", term_started_on="2024-05-09")
    driver.send(migrated, retraction(SIGNUP), event("renewal", "2025-05-09"))
    assert codes(driver) == [("2024-05-10", "flagged"), ("2025-05-09", "owed")]


def test_a_renewal_that_was_flagged_does_not_lend_its_code_to_the_first_term():
    driver = with_codes_issued(SIGNUP, RENEWAL)
    first, _ = driver.view["prime_codes"]
    driver.send(retraction(RENEWAL))
    driver.send({**retraction(SIGNUP), "id": "second"}, signup("2024-05-12", AP))
    assert codes(driver) == [("2024-05-12", "issued"), ("2025-05-10", "flagged")]
    assert driver.view["prime_codes"][0]["ref"] == first["ref"]
