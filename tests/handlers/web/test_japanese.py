"""A clerk is shown no English and no engine word."""

import json
import re
from typing import get_args

import pytest

from handlers.usecases.queue.settling_facts import Skip
from handlers.web.console.phrases import PagePhrases
from lifecycle import parse_event
from lifecycle.alerts import ALERTS, HeldReason
from lifecycle.errors import InvalidEventError
from lifecycle.interface.events import EVENT_TYPES, MoveOutReason
from lifecycle.journal.decisions import CodeWait, ProblemCode
from lifecycle.reference import PriceStatus, shipped_reference
from lifecycle.reference_items import PriceDoubtCode
from lifecycle.wording import Sentence, catalogue
from projections.lists.exports import EXPORTS, columns_of
from projections.months.report import REPORT_COLUMNS
from tests.support.events import CASES, load_case, simulated
from tests.support.paths import ROOT

JAPANESE = re.compile("[ぁ-んァ-ン一-龥]")
ENGLISH = re.compile(r"[a-z]{2,} [a-z]{2,}")
t = PagePhrases("ja", shipped_reference())


def test_each_phrase_is_in_japanese():
    for _, japanese in catalogue().values():
        assert JAPANESE.search(japanese) or not re.search("[a-z]{2}", re.sub("{.*?}", "", japanese))


def test_each_thing_has_one_word_and_none_is_the_engines():
    unwanted = "転居|区画|きっかけ|イベント|ジャーナル|ワーカー|索引|プライムコード|アラート"
    texts = [japanese for _, japanese in catalogue().values()]
    assert [text for text in texts if re.search(unwanted, text)] == []


def test_each_value_that_a_page_can_show_has_a_name():
    tariffs = [versions[0] for versions in shipped_reference().tariffs.values()]
    fields = {field for struct in EVENT_TYPES.values() for field in struct.__struct_fields__}
    fields |= {*REPORT_COLUMNS, *(column for name in EXPORTS for column in columns_of(name))}
    needed = {
        "code": get_args(ProblemCode),
        "alert": ALERTS,
        "alert_message": ALERTS,
        "skipped": get_args(Skip),
        "doubt": get_args(PriceDoubtCode),
        "status": get_args(PriceStatus),
        "waits_for": (*get_args(PriceDoubtCode), *get_args(CodeWait)),
        "held_because": get_args(HeldReason),
        "reason": get_args(MoveOutReason),
        "type": EVENT_TYPES,
        "field": fields,
        "plan": [tariff.id for tariff in tariffs],
        "section": [name for tariff in tariffs for name in tariff.sections()],
    }

    keys = {f"{kind}.{value}" for kind, values in needed.items() for value in values}
    assert keys - catalogue().keys() == set()


def test_the_reasons_that_the_log_is_given_by_default_are_in_japanese():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("handlers/cli/*.py"))
    reasons = [*re.findall(r'reason: Reason = "([^"]+)"', source), "As shipped: 確認済み"]

    assert len(reasons) > 5
    assert [reason for reason in reasons if re.search("[a-z]", t.worded(reason))] == []


def test_every_way_to_spoil_a_field_is_refused_in_japanese():
    events = {e["type"]: e for path in CASES for e in load_case(path)["events"]}
    spoilt = (None, "", "x" * 2001, "\x01", "1900-01-01", "2025-02-30", -1, 10**30, 1.5, True, [])
    causes = set()
    for kind, event in events.items():
        for field in (*EVENT_TYPES[kind].__struct_fields__, "type", "raeding"):
            for value in spoilt:
                try:
                    parse_event(json.dumps({**event, field: value}))
                except InvalidEventError as error:
                    causes.add(str(error))

    assert len(causes) > 100
    assert [cause for cause in sorted(causes) if ENGLISH.search(t.worded(cause))] == []


def test_every_problem_of_the_acceptance_cases_is_in_japanese():
    views = [view for path in CASES for view in simulated(load_case(path)["events"]).values()]
    messages = {problem["message"] for view in views for problem in view["problems"]}

    assert len(messages) > 5
    assert [message for message in messages if ENGLISH.search(t.worded(message))] == []


@pytest.mark.parametrize(
    ("english", "japanese"),
    [
        (
            "earth-gas-osaka is sold in osaka; the contract is in tokyo",
            "アースガスプラン（大阪）は大阪エリアのプランです。この契約は東京エリアです。",
        ),
        (
            Sentence("refused.still_rejected", cause="reading: Expected `int` >= 0"),
            "今回も受け付けられません。指示数：0以上にしてください。",
        ),
        ("event {general}: x has not arrived", "対象の届出{general}: xがまだ届いていません。"),
        ("from a later release: unknown", "from a later release: unknown"),
    ],
)
def test_codes_in_a_message_are_named_and_peoples_text_is_kept(english, japanese):
    assert t.worded(english) == japanese
