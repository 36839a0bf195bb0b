"""What programs written against the latest release rely on is still there.

tests/data/surface holds that release's OpenAPI document, its commands' options, its JSON outputs
and the demo's journals. A later release may add to each, and may reword what is only prose.
They are recorded at a release, and at no other time, by `RECORD_SURFACE=1 pytest THIS_FILE`.
"""

import gzip
import json
import os
import re
from contextlib import redirect_stdout
from io import StringIO

import pytest

from handlers.cli import _app
from handlers.samples import load_samples
from handlers.web.app import create_app
from tests.support.paths import DATA

PROSE = {"description", "summary", "title", "examples", "version"}
# These depend on the clock, on the run's secrets, or on the text of the shipped tariff files.
VARYING = {
    *("hash", "digest", "reference", "ref", "cursor", "at", "recorded_at", "fingerprint"),
    *("payable_by", "issued_on", "recorded_on", "sent_at", "as_of", "age_days", "seconds"),
    *("sealed_at", "seal", "closed_at", "from_edition", "to_edition", "formula"),
}
RANDOM_NAME = re.compile(r"\b(?=[0-9a-f]*\d)[0-9a-f]{12,}\b|\b\d{13}-\d+\b")
DAY_SINCE_RELEASE = re.compile(r"\b20(26-12|2[7-9]-\d\d|[3-9]\d-\d\d)-\d\d\b")
COMMANDS = [
    *(f"show SAMPLE-{number}" for number in range(1, 8)),
    "explain SAMPLE-6 2025-06",
    "replay SAMPLE-5",
    "quote SAMPLE-4 --on 2025-07-20 --reading 1450",
    "totals",
    "plans",
    "prices list --month 2025-03",
    "codes status",
    "report 2025-03",
    "sample 2025-03 --size 2 --seed 1",
    "confirm SAMPLE-7 --dry-run",
    "retract SAMPLE-5 meter_read-2025-04-10 --dry-run",
    "close 2025-03 --dry-run",
    "upgrade --dry-run",
]


def lost(released, now, place=""):
    """Name each part of `released` that `now` lacks or has changed."""
    if isinstance(released, dict) and isinstance(now, dict):
        for key, value in released.items():
            if key not in now:
                yield f"{place}/{key} is gone"
            elif key not in VARYING:
                yield from lost(value, now[key], f"{place}/{key}")
    elif isinstance(released, list) and isinstance(now, list) and len(released) == len(now):
        for number, pair in enumerate(zip(released, now, strict=True)):
            yield from lost(*pair, f"{place}/{number}")
    elif released != now:
        yield f"{place} was {released!r:.200} and is {now!r:.200}"


def assert_kept(name, now):
    path = DATA / "surface" / f"{name}.json.gz"
    if os.environ.get("RECORD_SURFACE"):
        path.write_bytes(gzip.compress(json.dumps(now).encode(), mtime=0))
    released = json.loads(gzip.decompress(path.read_bytes()))
    assert released
    assert list(lost(released, now)) == []


def without_what_varies(value):
    return json.loads(DAY_SINCE_RELEASE.sub("0", RANDOM_NAME.sub("0", json.dumps(value))))


def as_promised(node, *, of_names=False):
    """An OpenAPI document without its prose, and with each list of choices keyed by choice."""
    if isinstance(node, list):
        return {choice_name(each): as_promised(each) for each in node}
    if not isinstance(node, dict):
        return node
    return {
        key: as_promised(value, of_names=key == "properties")
        for key, value in node.items()
        if of_names or key not in PROSE
    }


def choice_name(choice):
    if isinstance(choice, dict):
        return str(choice.get("name") or choice.get("$ref") or choice.get("type") or [*choice])
    return str(choice)


def options_of(app, words=()):
    """Each command's options, as its help names them."""
    with redirect_stdout(StringIO()) as help_page:
        app.help_print(words)
    options = re.findall(r"^│ [A-Z* _-]*?(--[a-z-]+)", help_page.getvalue(), re.MULTILINE)
    found = {" ".join(words): dict.fromkeys(options)}
    group = app
    for word in words:
        group = group[word]
    for word in group:
        if not word.startswith("-"):
            found |= options_of(app, (*words, word))
    return found


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        ({"a": [1, {"b": 2, "new": 3}], "more": 4}, []),
        ({"a": [1, {"b": 3}]}, ["/a/1/b was 2 and is 3"]),
        ({"a": [1, {}]}, ["/a/1/b is gone"]),
        ({"a": [1]}, ["/a was [1, {'b': 2}] and is [1]"]),
    ],
)
def test_the_comparison_allows_additions_and_nothing_else(now, expected):
    assert list(lost({"a": [1, {"b": 2}]}, now)) == expected


def test_the_openapi_document_keeps_every_route_and_shape():
    from litestar.testing import TestClient

    document = TestClient(create_app(None)).get("/openapi.json").json()
    assert_kept("openapi", as_promised(document))


def test_every_command_keeps_its_options(monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    assert_kept("options", options_of(_app()))


async def test_the_demo_keeps_its_journals_and_its_json_outputs(store, settings, cli):
    await load_samples(store, settings)
    entries = map(json.loads, cli("export", "journal", "--format", "jsonl").stdout.splitlines())
    journals = {f"{e['contract']} {e['entry']}": e for e in entries if e["contract"]}
    assert_kept("journals", without_what_varies(journals))
    outputs = {
        command: list(map(json.loads, cli(*command.split(), "--json").stdout.splitlines()))
        for command in COMMANDS
    }
    assert_kept("outputs", without_what_varies(outputs))
