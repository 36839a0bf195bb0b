"""deploy/alerts.yaml, run by Prometheus's own promtool over made-up series."""

import re
import subprocess

import pytest
import yaml

from handlers.metrics import render_metrics
from tests.handlers.web.support import program
from tests.support.paths import ROOT

RULES = ROOT / "deploy/alerts.yaml"
HOUR, DAY = 12, 288  # in samples, which are five minutes apart
LIVE, STAGING = 'job="lifecycle",namespace="live"', 'job="lifecycle",namespace="staging"'

# For each alert: how long it takes at most, and series that must raise it.
TROUBLE = {
    "Down": (HOUR, {"lag_seconds": "0 0 stale"}),
    "Stalled": (HOUR, {"stalled_streams": 1}),
    "Unowned": (HOUR, {"unowned_streams": 1}),
    "Lagging": (HOUR, {"lag_seconds": 301}),
    "DatabaseDown": (HOUR, {"database_up": 0}),
    "DatabaseBehind": (HOUR, {"database_lag_seconds": 301}),
    "WorkWaits": (HOUR, {"waiting_contracts": 1}),
    "JobFailing": (HOUR, {"job_failures_total": f"0+2x{HOUR}"}),
    "Silent": (3 * DAY + 2 * HOUR, {"events_applied_total": 7}),
    "OutboxUnread": (HOUR, {"outbox_lag_seconds": 3601}),
    "WebhookBehind": (HOUR, {"webhook_lag_seconds": 901}),
    "PricesWait": (HOUR, {"waiting_prices": 1}),
    "DeadLetters": (HOUR, {"dead_letters": 1}),
    "BillsHeld": (DAY + HOUR, {"held_bills": 1}),
    "AlertsOpen": (3 * DAY + HOUR, {"alerts": 1}),
    "ContractsParked": (HOUR, {"parked_contracts": 1}),
    "CodeStockLow": (HOUR, {"code_stock": 49}),
    "CodesOwed": (HOUR, {"codes_owed": 1, "code_stock": 0}),
}
WELL = {"database_up": 1, "code_stock": 500, "events_applied_total": f"900+1x{4 * DAY}"}


def series(store, samples, metrics, instance="a"):
    """A number stays for all the samples. Text is in promtool's notation."""
    return [
        {
            "series": f'lifecycle_{name}{{{store},instance="{instance}"}}',
            "values": values if isinstance(values, str) else f"{values}+0x{samples}",
        }
        for name, values in metrics.items()
    ]


def case(alert, samples, inputs, firing):
    """After these samples, the alert must be firing in just these namespaces."""
    alerts = f'ALERTS{{alertname="Lifecycle{alert}",alertstate="firing"}}'
    expected = [
        {"labels": f'{{namespace="{name}"}}' if name else "{}", "value": 1} for name in firing
    ]
    check = {"expr": f"count by (namespace) ({alerts})", "eval_time": f"{5 * samples}m"}
    return alert, {
        "interval": "5m",
        "input_series": inputs,
        "promql_expr_test": [{**check, "exp_samples": expected}],
    }


def promtool(*arguments, given=None):
    command = [program("promtool"), *arguments]
    done = subprocess.run(command, input=given, capture_output=True)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()


@pytest.fixture
def run(tmp_path):
    """Each case meets its own rule alone, since days of all the others would be slow."""
    (group,) = yaml.safe_load(RULES.read_text())["groups"]

    def run_cases(*cases):
        for n, (alert, test) in enumerate(cases):
            (rule,) = (rule for rule in group["rules"] if rule["alert"] == f"Lifecycle{alert}")
            rules = {"groups": [{**group, "rules": [rule]}]}
            tests = {"rule_files": [f"{n}.rules"], "evaluation_interval": "5m", "tests": [test]}
            (tmp_path / f"{n}.rules").write_text(yaml.safe_dump(rules))
            (tmp_path / f"{n}.case").write_text(yaml.safe_dump(tests))
        promtool("test", "rules", *tmp_path.glob("*.case"))

    return run_cases


async def test_prometheus_accepts_the_rules_and_the_metrics(store):
    promtool("check", "rules", RULES)
    promtool("check", "metrics", given=await render_metrics(store))


def test_each_alert_fires_once_for_the_store_in_trouble_and_not_for_one_beside_it(run):
    assert sorted(TROUBLE) == sorted(re.findall(r"alert: Lifecycle(\w+)", RULES.read_text()))
    cases = []
    for alert, (samples, metrics) in TROUBLE.items():
        inputs = series(STAGING, samples, {name: WELL.get(name, 0) for name in metrics})
        for instance in "ab":
            inputs += series(LIVE, samples, metrics, instance)
        cases.append(case(alert, samples, inputs, ["live"]))
    run(*cases)


def test_a_store_is_down_when_none_of_its_processes_reports(run):
    staging = series(STAGING, HOUR, {"lag_seconds": 0})
    replaced = series(LIVE, HOUR, {"lag_seconds": "0 0 stale"})
    replaced += series(LIVE, HOUR, {"lag_seconds": 0}, instance="b")
    never_up = [{"series": f'up{{{LIVE},instance="a"}}', "values": f"0+0x{HOUR}"}]
    run(
        case("Down", HOUR, replaced, []),
        case("Down", HOUR, staging + never_up, ["live"]),
        case("Down", HOUR, series(LIVE, HOUR, {"lag_seconds": "0 0 stale"}), ["live"]),
        case("Down", HOUR, [], [""]),
    )


def test_silence_takes_three_days_of_figures_whichever_processes_gave_them(run):
    samples = 3 * DAY + 2 * HOUR

    def restarted(count):
        before = series(LIVE, 2 * DAY, {"events_applied_total": 7})
        later = {"events_applied_total": f"_x{2 * DAY} {count}+0x{2 * DAY}"}
        return before + series(LIVE, samples, later, instance="b")

    run(
        case("Silent", DAY, series(LIVE, DAY, {"events_applied_total": 7}), []),
        case("Silent", samples, restarted(7), ["live"]),
        case("Silent", samples, restarted(8), []),
    )


def test_low_stock_is_told_however_it_came_about_unless_codes_are_not_used(run):
    stocks = {
        "0 0 200 120 40+0x9": ["live"],  # imported, and nearly used up
        "5 5 45+0x11": ["live"],  # too few imported
        "60 30 0+0x11": ["live"],
        "5 5 500+0x11": [],
        "0+0x13": [],
    }
    run(
        *(
            case("CodeStockLow", HOUR, series(LIVE, HOUR, {"code_stock": stock}), firing)
            for stock, firing in stocks.items()
        )
    )
