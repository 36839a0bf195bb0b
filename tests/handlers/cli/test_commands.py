"""Each command, as an integrator, an operator or an auditor runs it."""

import csv
import io
import json
import re

import pytest
from python_calamine import CalamineWorkbook
from rich.cells import cell_len

from handlers.samples import load_samples
from tests.support.database import change
from tests.support.events import event, prices, read, signup
from tests.support.paths import DATA

FILES = DATA / "files"
MONTH = [prices("2025-06"), signup(), read("2025-06-10", 1030)]


@pytest.fixture
async def samples(store, settings):
    await load_samples(store, settings)


def lines(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_the_demo_tells_its_stories_within_80_columns_and_keeps_nothing(cli, client):
    text = cli("demo").stdout
    for words in (
        "are samples",
        "prorated",
        "期中解約金: 2,400 yen",
        "fee_free_window",
        "clawback",
    ):
        assert words in text
    assert "Correction: -" in text
    assert re.search(r"LNG 900,000.*awaiting_prices.*5,754", text, re.DOTALL)
    assert "read_overdue" not in text
    assert "SAMPLE-CODE" not in text
    assert max(map(cell_len, text.splitlines())) <= 80
    assert (client.dbsize(), list(cli.folder.iterdir())) == (0, [])


def test_publish_counts_and_names_the_file_and_line(cli):
    assert "3 accepted, 0 duplicate, 0 rejected" in cli("publish", stdin=json.dumps(MONTH)).stdout
    result = cli("publish", cli.file("b.jsonl", [signup(), read("2025-06-10", 1)]), status=1)
    assert "0 accepted, 1 duplicate, 1 rejected" in result.stdout
    assert "b.jsonl, line 2: id:" in result.stderr


def test_a_file_with_bad_rows_publishes_nothing_unless_told_to_skip_them(cli):
    name = cli.file("a.jsonl", [*MONTH, read("2025-07-10", "x"), read("2099-01-01", 1)])
    errors = cli("publish", name, "--wait", status=1).stderr
    assert "line 4: reading" in errors
    assert "line 5: date" in errors
    assert cli.json("publish", name, "--dry-run", "--skip-invalid", status=1)["valid"] == 3
    assert "no contract C-1" in cli("show", "C-1", status=1).stderr

    counts = cli.json("publish", name, "--wait", "--skip-invalid", status=1)
    assert counts.pop("effect")["issued"] == 1
    assert counts == {"accepted": 3, "duplicate": 0, "rejected": 2}
    assert len(lines(cli("dead-letters", "--json"))) == 2


def test_the_same_reads_in_every_office_format_bill_once(cli):
    cli("publish", FILES / "setup.jsonl", *sorted(FILES.glob("reads-*")), "--wait")
    views = lines(cli("export", "contracts"))

    # 1,023 + 157.73 × 31;  2,033.22 + 158.41 × 140;  1,143 + 171.00 × 17
    assert [[bill["total"] for bill in view["bills"]] for view in views] == [
        [5912],
        [24210],
        [4050],
    ]
    assert [view["problems"] for view in views] == [[], [], []]
    simulated = lines(cli("simulate", FILES / "setup.jsonl", FILES / "reads-clean.csv", "--json"))
    assert [view["bills"] for view in simulated] == [view["bills"] for view in views]


@pytest.mark.parametrize(
    ("name", "cause"),
    [("refuse-ambiguous-date.csv", "06/10/25"), ("refuse-mangled-number.csv", "1.00123E+16")],
)
def test_a_file_that_could_be_misread_is_refused(cli, name, cause):
    assert cause in cli("simulate", FILES / name, status=1).stderr


@pytest.mark.parametrize(
    "args",
    [["bill"], ["show"], ["export", "x"], ["totals", "--month", "6"], ["retract", "C", "e"]],
    ids=" ".join,
)
def test_wrong_usage_exits_2(cli, args):
    assert cli(*args, status=2).stdout == ""


def test_text_from_events_is_neither_markup_nor_a_control_sequence(cli):
    events = [
        signup(contract="[red]x[/]"),
        event("renewal", "2025-06-01", "[red]x[/]", id="\x1b[2J"),
    ]
    text = cli("simulate", cli.file("a.jsonl", events)).stdout
    assert "[red]x[/]" in text
    assert "\x1b" not in text


def test_exports_open_in_a_spreadsheet_and_the_totals_reconcile(cli, samples):
    bills = lines(cli("export", "bills", "--month", "2025-02", "--plan", "tokutoku-gas-ap"))
    (totals,) = lines(cli("totals", "--month", "2025-02", "--plan", "tokutoku-gas-ap", "--json"))
    assert (totals["bills"], totals["termination_fee"]) == (3, 2400)
    for measure in ("usage", "gas_charge", "total", "tax_included"):
        assert totals[measure] == sum(bill[measure] for bill in bills)

    cli("export", "contracts", "-o", "contracts.xlsx")
    header, first, *_ = (
        CalamineWorkbook.from_path(cli.folder / "contracts.xlsx").get_sheet_by_index(0).to_python()
    )
    assert first[header.index("supply_point")] == "00000000000000001"
    text = cli("export", "termination-fees", "--format", "csv").stdout
    assert [row["fee"] for row in csv.DictReader(io.StringIO(text[1:]))] == ["2400", "0"]
    journal = cli("export", "journal").stdout
    assert "import_codes" in journal
    assert "SAMPLE-CODE" not in journal


def test_an_operator_clears_the_queue(cli, samples):
    queue = cli.json("queue")
    assert [len(queue[kind]) for kind in ("held_bills", "problems", "dead_letters")] == [1, 1, 1]
    assert max(map(cell_len, cli("queue").stdout.splitlines())) <= 80

    assert "issued" in cli("confirm", "SAMPLE-7", "--reason", "a leak").stdout
    cli("retract", "SAMPLE-7", queue["problems"][0]["event"], "--reason", "typo", "--by", "desk-2")
    cli("dead-letters", "dismiss", queue["dead_letters"][0]["id"], "--reason", "resent")
    cli("alerts", "acknowledge", "--cause", "read_overdue", "--reason", "samples", "--yes")
    assert "Nothing needs attention" in cli("queue").stdout
    assert "by desk-2" in cli("replay", "SAMPLE-7").stdout


def test_prices_that_wait_are_shown_with_their_consequence_and_approved(cli):
    dear = cli.file("dear.jsonl", [prices("2025-06", id="dear", lng=120000, lpg=110000)])
    month = cli.file("month.jsonl", MONTH)
    assert "1 bills issued, 0 corrected, 0 held; +5,754" in cli("publish", month, "--wait").stdout
    assert "would wait for approval" in cli("simulate", month, dear).stderr
    assert "dear for 2025-06 wait for approval" in cli("publish", dear).stderr
    assert "+783 yen" in cli("prices").stdout  # 1,023 + 183.83 × 30 = 6,537
    assert [p["id"] for p in cli.json("queue")["waiting_prices"]] == ["dear"]
    assert "+783 yen" in cli("prices", "approve", "dear", "--reason", "checked").stdout
    assert "dear has replaced them" in cli("publish", month).stderr


def test_many_are_confirmed_from_a_list_and_a_wrong_file_is_retracted(cli):
    reads = cli.file("reads.jsonl", [read("2025-06-10", 7000, contract=name) for name in "AB"])
    start = cli.file("start.jsonl", [MONTH[0], signup(contract="A"), signup(contract="B")])
    cli("publish", start, reads, "--wait")
    asked = "confirm", "--list", "-", "--reason", "a bakery"
    shown = cli(*asked, stdin="A\nB,2025-06\n", status=1)
    assert "829,824" in shown.stdout  # 12,144 + 136.28 × 6,000
    assert "--yes" in shown.stderr
    assert "no-such" in cli(*asked, "--encoding", "no-such", stdin="A\nB\n", status=1).stderr
    assert cli.json(*asked, "--yes", stdin="A\nB,2025-06\n")["count"] == 2
    taken = cli.json("retract", "--events", reads, "--reason", "wrong file", "--yes")
    assert (taken["count"], taken["effect"]["difference"]) == (2, -2 * 829824)


def test_an_operator_answers_a_customer(cli, samples):
    assert "解約金のかからない初日2025年2月9日" in "".join(
        cli("explain", "SAMPLE-2", "--lang", "ja").stdout.split()
    )
    assert "期中解約金: 2,400 yen" in cli("quote", "SAMPLE-4", "--on", "2025-06-20").stdout
    assert cli.json("replay", "SAMPLE-2", "--through", "2024-06-30")["view"]["status"] == "active"
    trial = cli.json("replay", "SAMPLE-2", "--without", "move_out-2025-02-08")["trial"]
    assert trial["view"]["termination"] is None
    assert (
        "SAMPLE-1: new term from 2026-05-29"
        in cli("renew", "--through", "2026-06-01", "--dry-run").stdout
    )


async def test_an_auditor_seals_and_verifies(cli, client, store, samples):
    cli("seal", "-o", "kept.seal")
    assert "OK: 7 contracts" in cli("verify", "--seal", "kept.seal").stdout
    keys = store.partition_of("SAMPLE-1").keys
    await change(store, "DELETE FROM bills WHERE contract = 'SAMPLE-1'")
    cli("verify", "SAMPLE-1", status=1)
    cli("rebuild")

    client.rpop(keys.journal("SAMPLE-1"))
    found = cli("verify", "--seal", "kept.seal", status=1).stdout
    assert "SAMPLE-1, entry 3" in found
    assert "since the seal" in found
