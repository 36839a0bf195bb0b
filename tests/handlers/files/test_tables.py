import json
from hashlib import sha256

import pytest

from handlers.files import read_codes
from lifecycle.errors import LifecycleError
from lifecycle.interface.events import EVENT_TYPES
from tests.handlers.files.support import HEADER, READ, SAMPLES, read, read_path
from tests.support.paths import ROOT

TEMPLATES = ROOT / "handlers" / "files" / "templates"
ROW = "00101,2025/6/10,1031\n"


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("reads-*")), ids=lambda path: path.name)
def test_every_sample_of_reads_gives_the_same_reads(path):
    result = read_path(path)
    assert [(e["contract"], e["date"], e["reading"]) for e in result.events] == [
        ("00101", "2025-06-10", 1031),
        ("00102", "2025-06-10", 2140),
        ("00103", "2025-06-11", 57),
    ]
    assert result.errors == result.warnings == []


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("refuse-ambiguous-date.csv", 'f, line 2: column B (date): "06/10/25" is ambiguous'),
        ("refuse-mangled-number.csv", 'f, line 2: column G (supply_point): "1.00123E+16" is an'),
    ],
)
def test_a_sample_to_refuse_names_its_cell_and_cause(name, message):
    (error,) = read_path(SAMPLES / name).errors
    assert error.startswith(message)


def test_the_templates_read_cleanly_and_cover_every_type():
    codes = TEMPLATES / "gift-codes.csv"
    results = [read_path(path) for path in TEMPLATES.glob("[a-z]*") if path != codes]
    assert all(r.events and not r.errors and not r.warnings for r in results)
    by_hand = set(EVENT_TYPES) - {"takeover"}  # `settle` works that one out
    assert {event["type"] for r in results for event in r.events} == by_hand
    found = [row.code for row in read_codes(codes, warn=pytest.fail)]
    assert found == ["TEST-AAAAA1-0001", "TEST-AAAAA2-0002"]


def test_a_derived_id_is_the_digest_of_the_sorted_fields(tmp_path):
    content = b'{"contract":"00101","date":"2025-06-10","reading":1031,"type":"meter_read"}'
    assert read(tmp_path, HEADER + ROW).ids == ["row-" + sha256(content).hexdigest()[:24]]


@pytest.mark.parametrize(
    "codec",
    ["utf-8-sig", "cp932", "euc_jp", "iso2022_jp", "utf-16", "utf-16-le", "utf-16-be", "utf-32"],
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_two_lines_give_the_same_event_in_any_encoding(tmp_path, codec, line_end):
    text = '契約番号,検針日,指示数,備考\n00101,2025/6/10,1031,"1〜2階\n不在"\n'
    result = read(tmp_path, text.replace("\n", line_end).encode(codec))
    assert result.events == [READ | {"note": "1～2階\n不在"}]
    assert (result.ids, result.warnings) == (read(tmp_path, text).ids, [])


def test_windows_extensions_are_read_in_euc_jp(tmp_path):
    text = "契約番号,検針日,指示数,備考\n00101,2025/6/10,1031,".encode("euc_jp")
    result = read(tmp_path, text + b"\xfc\xe2\xad\xea\xad\xb7")
    assert result.events[0]["note"] == "髙㈱Ⅲ"


@pytest.mark.parametrize(("note", "codec"), [("あき", "euc_jp"), ("ﾔﾏﾀﾞ", "cp932")])
def test_text_that_fits_two_encodings_is_warned_of_until_one_is_named(tmp_path, note, codec):
    content = f"contract,date,reading,note\n00101,2025/6/10,1031,{note}".encode(codec)
    guessed, named = read(tmp_path, content), read(tmp_path, content, encoding=codec)
    assert guessed.events == named.events == [READ | {"note": note}]
    assert ("--encoding" in guessed.warnings[0], named.warnings) == (True, [])


@pytest.mark.parametrize(
    "text",
    [
        'sep=;\n契約番号;検針日;指示数\n="00101";45818;1,031\n',
        "Reading|ＤＡＴＥ|Contract ID\n1031.0|20250610|'00101\n",
        '契約 番号*,検針日（西暦）,"指示数\n(㎥)"\n 00101 , 2025-6-10 , "1,031" \n',
        "[6月分]\n検針日,2025/6/10,検針月,6月\n\n" + HEADER + ROW,
        HEADER + ROW + "\ufeff" + HEADER + "\x1a",
        HEADER + "00101,2025/6/10,1031,,\n",
        "契約番号,検針日,指示数\ncontract,date,reading\n" + ROW,
        "種別,契約番号,日付,指示数,確認済\n定例検針,00101,R7.6.10,1031,いいえ\n",
        "契約番号,検針日,指示数(今回),次回検針日\n00101,2025/6/10,1031,-\n",
    ],
)
def test_other_ordinary_forms_give_the_same_event(tmp_path, text):
    result = read(tmp_path, text)
    assert (result.events, result.errors, result.warnings) == ([READ], [], [])
    assert result.ids == read(tmp_path, HEADER + ROW).ids


@pytest.mark.parametrize(
    "footer",
    ["合計,,1031", ",小計,1031", "以上", "全1件", "※単位は㎥", "出力日,2025/6/12", "Total,,1"],
)
def test_a_footer_is_skipped_with_a_warning(tmp_path, footer):
    result = read(tmp_path, HEADER + ROW + footer)
    assert (result.events, result.errors) == ([READ], [])
    assert result.warnings[0].startswith("f, line 3: skipped")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + "00101\n", "column B (検針日) is empty"),
        (HEADER + ",2025/6/10,1031\n", "column A (契約番号) is empty"),
        (HEADER + "#N/A,2025/6/10,1031\n", "Excel error"),
        (HEADER + "00101,2025/6/10,1,031\n", "4 cells under 3 headings"),
        (HEADER + "00101,2025/6/10,100000000\n", '"100000000" is out of range'),
        ("契約番号,検針日,指示数,備考\n00101,2025/6/10,1,031\n", "split in two"),
        ("契約番号,検針日,指示数,備考\n00101,2025/6/10,1,231,\n", "5 cells"),
        (ROW + HEADER, "above the header"),
        (
            "type,contract,date,reading,reason\n検針,1,2025/6/10,5,転居\n",
            "no place in a meter_read",
        ),
        ("契約番号,停止日,再開日\n1,2025/6/10,2025/6/9\n", 'column C (再開日): "2025/6/9"'),
        ("契約番号,変更日,プラン\n1,2025/6/10,アース\n", "general (一般プラン)"),
        ("契約番号,開始日,プラン,開始区分\n1,2025/6/10,general,新規\n", "move_in (入居)"),
    ],
)
def test_a_bad_row_names_its_cause(tmp_path, text, cause):
    result = read(tmp_path, text)
    assert result.events == []
    assert cause in result.errors[0]


def test_every_bad_cell_of_every_bad_row_is_listed(tmp_path):
    first, good, last = read(tmp_path, HEADER + "x" * 129 + ",6/10,1.5\n\n" + ROW + "2,,3\n").rows
    assert all(f"column {letter}" in first.error for letter in "ABC")
    assert (good.error, last.place, json.loads(last.raw)) == (None, "f, line 5", ["2", "", "3"])


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        (
            "契約番号,日付,料金プラン,開始区分,供給地点特定番号\n"
            "1,2025/6/10,とくとくガス ａｐプラン,他社切替,001-0000-0000-0000-01",
            {"type": "signup", "plan": "tokutoku-gas-ap", "opening": "switch"}
            | {"supply_point": "00100000000000001"},
        ),
        (
            "契約番号,変更日,料金プラン,新プラン\n1,2025/6/10,一般プラン,ｱｰｽｶﾞｽ",
            {"type": "plan_change", "plan": "earth-gas-tokyo"},
        ),
        ("contract,date,plan\n1,2025/6/10,new-plan", {"type": "plan_change", "plan": "new-plan"}),
        (
            "契約番号,消滅日,理由,解約金免除,確認済\n1,2025/6/10,自己都合,なし,○",
            {"type": "move_out", "reason": "cancellation", "confirmed": True},
        ),
        (
            "契約番号,日付,手数料種別,金額\n1,2025/6/10,その他書面,330円",
            {"type": "service_fee", "kind": "other_document", "amount": 330},
        ),
        (
            "お客さま番号,検針日,指示数,料金プラン,検針月\n1,2025/6/10,5,一般プラン,R7.7",
            {"type": "meter_read", "reading": 5, "bill_month": "2025-07"},
        ),
    ],
)
def test_the_columns_give_the_type_and_japanese_gives_the_values(tmp_path, text, fields):
    assert read(tmp_path, text).events == [{"contract": "1", "date": "2025-06-10"} | fields]


def test_a_name_that_two_plans_share_is_refused(tmp_path):
    result = read(
        tmp_path, "契約番号,変更日,プラン\n1,2025/6/10,同名", plans={"a": "同名", "b": "同名"}
    )
    assert "write a or b" in result.errors[0]


def test_the_type_option_settles_columns_that_fit_two_types(tmp_path):
    result = read(tmp_path, "contract,date\n1,2025/6/10", event_type="renewal")
    assert result.events == [{"type": "renewal", "contract": "1", "date": "2025-06-10"}]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("contract,date,reading,bill_mnth\n1,2025/6/10,5,2025-07", '"bill_mnth" (if it is bill_m'),
        ("契約番号,検針日,指示数,指示数(前年)\n1,2025/6/10,5,3", '"指示数(前年)"'),
        ("契約番号,検針日,指示数,プラン\n1,2025/6/10,5,general", "(プラン) is ignored"),
        (",contract,date,reading\n0,1,2025/6/10,5", "column A has no heading"),
        ("contract,date,kind\n" + "1,2025/6/10,paper_bill\n" * 2, "charged once"),
        ("契約番号,確認日\n1,2025/6/10", "read as s_plan_condition_lost"),
        (HEADER, "holds no events"),
    ],
)
def test_nothing_is_ignored_without_a_warning(tmp_path, text, warning):
    result = read(tmp_path, text)
    assert (len(result.warnings), result.errors) == (1, [])
    assert warning in result.warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("\n", "is empty"),
        (ROW, "no header found"),
        ("contract,date\n1,2025/6/10", "--type"),
        ("契約番号,解約日,指示数\n1,2025/6/10,5", "move_out would need a column for reason"),
        ("contract,date,plan,reading,customer\n", "signup would need a column for opening"),
        ("contract,date,reading,指示数\n", "both mean reading"),
        (HEADER + '1,2025/6/10,"5\n' + ROW, "line 2: a quotation mark"),
        ('contract,date,reading,note\n1,2025/6/10,5,"a\n2,2025/6/10,6,"b"\n', "quotation mark"),
        ((HEADER + ROW).encode() + b"\x83A", "line 3: cannot be read as utf-8"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "old .xls"),
        (b"PK\x03\x04 cut short", "damaged"),
        (bytes(range(256)), "not text"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_whole(tmp_path, content, cause):
    with pytest.raises(LifecycleError, match=f"^f.*{cause}"):
        read(tmp_path, content)


def test_a_missing_file_and_wrong_options_are_named(tmp_path):
    with pytest.raises(LifecycleError, match="No such file"):
        read_path(tmp_path / "absent")
    with pytest.raises(LifecycleError, match="unknown encoding 'base64'"):
        read(tmp_path, HEADER, encoding="base64")
    with pytest.raises(LifecycleError, match='--type "read" is not a known type'):
        read(tmp_path, HEADER, event_type="read")
