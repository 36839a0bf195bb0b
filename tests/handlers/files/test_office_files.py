"""Ordinary office files that are easy to misread: the samples, then others of each kind."""

import pytest

from handlers.files import read_codes
from lifecycle.errors import LifecycleError
from tests.handlers.files.support import (
    HEADER,
    READ,
    SAMPLES,
    edited,
    read,
    read_path,
    saved,
    workbook,
)

OFFICE = SAMPLES / "office"
C1 = READ | {"contract": "C-1"}
C2 = READ | {"contract": "C-2", "reading": 18}
NOTED = C1 | {"note": "山田"}
PRICES = {"type": "fuel_prices", "bill_month": "2025-06", "lng": 90000, "lpg": 95000}
LEAVING = {"type": "move_out", "contract": "C-1", "reason": "cancellation"}
MOVE_OUT = "契約番号,解約日,解約理由,解約金免除\nC-1,2025/6/30,解約,"
PRICE_HEADINGS = ["検針月", "LNG", "LPG"]


def sample(number):
    (path,) = OFFICE.glob(f"{number}-*")
    return path


@pytest.mark.parametrize(
    ("number", "events"),
    [
        ("01a", [LEAVING | {"date": "2025-06-30", "reading": 1045}]),
        *((number, [NOTED]) for number in ("05", "07", "13a", "13c", "13d", "13e")),
        *((number, [C1]) for number in ("08", "09a", "09b", "14a")),
        ("09d", [PRICES]),
        ("12", [C1, C2]),
        ("14b", [C1, C2]),
        ("16", [LEAVING | {"date": "2025-06-10", "reading": 18}]),
    ],
)
def test_a_sample_gives_its_events(number, events):
    result = read_path(sample(number))
    assert (result.events, result.errors) == (events, [])


@pytest.mark.parametrize(
    ("number", "cause"),
    [
        ("02", r"three-month averages by bill month \(検針月\)"),
        ("03", 'sheet "記入例", row 2: two different prices for 2025-06.*"入力", row 2'),
        ("11", "line 3: .*CP932"),
    ],
)
def test_a_sample_is_refused_whole(number, cause):
    with pytest.raises(LifecycleError, match=cause):
        read_path(sample(number))


@pytest.mark.parametrize(("number", "cause"), [("04a", "和暦"), ("06", "1904")])
def test_a_number_that_may_be_two_days_is_refused(number, cause):
    (error,) = read_path(sample(number)).errors
    assert "ambiguous" in error
    assert cause in error


def test_era_digits_typed_into_a_column_of_dates_are_refused(tmp_path):
    book = workbook(tmp_path, {"a": [HEADER.split(","), ["C-1", (70630, 14), 5]]})
    assert "和暦" in read_path(book).errors[0]


@pytest.mark.parametrize(
    "text",
    [
        *("免除無し", "免除ナシ", "ﾅｼ", "免除せず", "免除はしません", "免除対象外", "適用外"),
        *("適用なし", "非免除", "特になし", "該当無し", "（なし）", "なし。", "なし（自己都合）"),
        *("自己都合のため免除しない", "請求する", "解約金あり", "No waiver", "not waived"),
    ],
)
def test_a_waiver_that_says_no_waives_nothing(tmp_path, text):
    result = read(tmp_path, MOVE_OUT + text)
    assert (result.events, result.warnings) == ([LEAVING | {"date": "2025-06-30"}], [])


@pytest.mark.parametrize("text", ["死亡", "災害のため", "解約金なし", "請求しない", "○", "1"])
def test_every_waiver_is_warned_of(tmp_path, text):
    result = read(tmp_path, MOVE_OUT + text)
    assert result.events[0]["waive_fee"] == text
    assert result.warnings[0].startswith('f, line 2: the termination fee (期中解約金) of "C-1" is')


@pytest.mark.parametrize("text", ["未定", "要確認", "免除？", "0円", "2400"])
def test_an_undecided_waiver_is_refused(tmp_path, text):
    assert "does not say whether" in read(tmp_path, MOVE_OUT + text).errors[0]


@pytest.mark.parametrize(
    "text",
    [
        "LNG輸入価格\n対象月,LNG,LPG\n2025/6,90000,95000",
        "年月,液化天然ガス,液化石油ガス\n2025/6,90000,95000",
        "年月,LNG,LPG\n2025/6,90000,95000\n出典：財務省貿易統計",
        "輸入月,LNG,LPG\n2025/6,90000,95000",
        "通関年月,LNG,LPG\n2025/6,90000,95000",
        "month,lng,lpg,CIF total\n2025/6,90000,95000,1",
    ],
)
def test_prices_by_import_month_are_refused(tmp_path, text):
    with pytest.raises(LifecycleError, match="three-month averages"):
        read(tmp_path, text)


def test_a_month_headed_as_the_bill_month_is_believed_and_any_other_warns(tmp_path):
    plain = read(tmp_path, "年月,LNG,LPG\n2025/6,90000,95000")
    headed = read(tmp_path, "貿易統計より\n検針月,液化天然ガス,プロパン\n2025/6,90000,95000")
    assert plain.events == headed.events == [PRICES]
    assert ("three-month averages" in plain.warnings[0], headed.warnings) == (True, [])


def test_a_month_has_one_price_in_a_file_unless_ids_list_a_correction(tmp_path):
    with pytest.raises(LifecycleError, match="line 3: two different prices"):
        read(tmp_path, "検針月,LNG,LPG,補助単価\n2025/6,9,9,8\n2025/6,9,9,10")
    assert len(read(tmp_path, "検針月,LNG,LPG\n2025/6,9,9\n2025/6,9,9").events) == 2
    listed = read(tmp_path, "id,検針月,LNG,LPG\na,2025/6,8,9\nb,2025/6,9,9")
    assert (len(listed.events), "replaces" in listed.warnings[0]) == (2, True)


def test_an_example_sheet_is_skipped_unless_it_is_the_only_one(tmp_path):
    example, real = [PRICE_HEADINGS, ["2024/1", 1, 1]], [PRICE_HEADINGS, ["2025/6", 90000, 95000]]
    result = read_path(workbook(tmp_path, {"【記入例】": example, "入力": real}))
    assert (result.events, "example" in result.warnings[0]) == ([PRICES], True)
    assert read_path(workbook(tmp_path, {"Sample": real})).events == [PRICES]


@pytest.mark.parametrize(
    "text",
    [
        "契約番号,検針日,指示数,\n,,前回,今回\n00101,2025/6/10,1000,1031",
        "契約番号,検針日,指示数,\n,,当月,前月\n00101,2025/6/10,1031,1000",
        "契約番号,検針日,指示数,指示数\n契約番号,検針日,前回,今回\n00101,2025/6/10,1000,1031",
        "契約番号,前回,今回,\n,指示数,検針日,指示数\n00101,1000,2025/6/10,1031",
        ",前回,今回,\n契約番号,指示数,検針日,指示数\n00101,1000,2025/6/10,1031",
        "一覧\n契約番号,検針日,指示数,\n,,前回,今回\n,,(㎥),(㎥)\n00101,2025/6/10,1000,1031",
        "前月\n契約番号,検針日,指示数\n00101,2025/6/10,1031",
        "基本,,指示数,\n契約番号,検針日,前回,今回\n00101,2025/6/10,1000,1031",
        "契約,検針,\n番号,日,指示数\n00101,2025/6/10,1031",
        "契約番号,検針日,指示数\n必須,YYYY/MM/DD,m3\n00101,2025/6/10,1031",
        "契約番号,検針日,指示数\n半角英数,西暦,整数\n00101,2025/6/10,1031",
        "契約番号,検針日,指示数,\n,,前回,今回\n00101,2025/6/10,1000,1031\n"
        "契約番号,検針日,指示数,\n,,前回,今回\n",
        "契約番号,検針月日,指示数,更新日\n00101,2025/6/10,1031,2025/6/13",
        "契約番号,日付,指示数,更新日,登録日時\n00101,2025/6/10,1031,2025/6/13,2025/6/13",
        "契約CD,検針実施年月日,指示数,入力日\n00101,2025/6/10,1031,2025/6/13",
        "需要家コード,検針日,指示数\n00101,2025/6/10,1031",
        "契約番号,契約CD,検針日,指示数\n00101,9,2025/6/10,1031",
        "契約番号,種別,区分,検針日,指示数\n00101,家庭用,A,2025/6/10,1031",
        "契約番号,区分,日付,指示数\n00101,,2025/6/10,1031",
        *(
            f"契約番号,検針日,指示数,次回検針日,検針月\n00101,202506100930,1031,{day},000000"
            for day in ("0", "0000/00/00", "0000-00-00 00:00:00", "99999999", "9999/12/31")
        ),
    ],
)
def test_other_headers_and_cells_give_the_same_read(tmp_path, text):
    result = read(tmp_path, text)
    assert (result.events, result.errors) == ([READ], [])
    assert result.ids == read(tmp_path, HEADER + "00101,2025/6/10,1031").ids


@pytest.mark.parametrize("event_type", [None, "meter_read"])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("契約番号,検針日,指示数,\n,,5月,6月\n1,2025/6/10,1000,1031", "column for reading"),
        ("契約番号,検針日,指示数,\n※注\n,,前回,今回\n1,2025/6/10,1000,1031", "part of the header"),
        ("契約番号,検針日,指示数,\n,,甲,乙\n1,2025/6/10,1000,1031", "column for reading"),
        ("契約番号,検針日,指示数\n,,前回\n1,2025/6/10,1000", "column for reading"),
        ("契約番号,処理日,指示数\n1,2025/6/13,1031", "never dates an event"),
        ("契約番号,更新日,指示数\n1,2025/6/13,1031", "never dates an event"),
        ("題\n" * 101 + HEADER, "limit of 100 rows"),
    ],
)
def test_a_header_that_is_not_understood_refuses_the_file(tmp_path, text, cause, event_type):
    with pytest.raises(LifecycleError, match=cause):
        read(tmp_path, text, event_type=event_type)


def test_prices_in_another_unit_are_refused(tmp_path):
    with pytest.raises(LifecycleError):
        read(tmp_path, "検針月,LNG価格,LPG価格\n,(千円/t),(千円/t)\n2025/6,90,95")


@pytest.mark.parametrize("event_type", [None, "meter_read"])
def test_a_class_column_is_no_type_but_may_not_contradict_it(tmp_path, event_type):
    rows = "".join(f"00101,{word},2025/6/10,1031\n" for word in ("新規", "推定", "解約", "削除"))
    result = read(tmp_path, "契約番号,区分,検針日,指示数\n" + rows, event_type=event_type)
    assert result.events == [READ, READ | {"estimated": True}]
    assert [error[:9] for error in result.errors] == ["f, line 4", "f, line 5"]


def test_a_placeholder_is_no_date_where_one_is_needed(tmp_path):
    assert "a meter_read needs it" in read(tmp_path, HEADER + "1,00000000,5").errors[0]


@pytest.mark.parametrize(
    ("part", "old", "new"),
    [
        ("xl/worksheets/sheet1.xml", 'r="C2"', 'r="$C$2" t=""'),
        ("xl/worksheets/sheet1.xml", '<row r="2"', '<row r=""'),
        ("xl/worksheets/sheet1.xml", "<v>1031</v>", "<v>1,031</v>"),
        ("xl/worksheets/sheet1.xml", "<v>1031</v>", "<is><t>1031</t></is><v>1031</v>"),
        ("xl/_rels/workbook.xml.rels", "worksheets/sheet1.xml", "/XL\\Worksheets\\Sheet%31.xml"),
        ("xl/styles.xml", '<cellXfs count="2"><xf numFmtId="0"', '<cellXfs><xf numFmtId=""'),
        ("xl/workbook.xml", "</sheets>", '<sheet name="旧" state="hidden" r:id="x"/></sheets>'),
    ],
)
def test_a_workbook_that_bends_the_format_is_read(tmp_path, part, old, new):
    book = workbook(tmp_path, {"a": [HEADER.split(","), ["00101", "2025/6/10", 1031]]})
    assert read_path(edited(book, part, old, new)).events == [READ]


@pytest.mark.parametrize(("codec", "named"), [("cp932", "CP932"), ("euc_jp", "EUC-JP")])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_a_cut_character_names_its_encoding_and_line(tmp_path, codec, named, end):
    lines = f"契約番号,検針日,指示数,氏名{end}1,2025/6/10,5,山田{end}2,2025/6/10,5,山田"
    with pytest.raises(LifecycleError, match=f"line 3: .*{named}"):
        read(tmp_path, lines.encode(codec)[:-1] + end.encode())


@pytest.mark.parametrize(
    ("note", "codec", "warned"), [("ﾐｷ", "cp932", 1), ("José", "utf-8", 0), ("5 m³", "utf-8", 0)]
)
def test_katakana_that_is_also_utf8_is_told_from_latin(tmp_path, note, codec, warned):
    result = read(tmp_path, f"contract,date,reading,note\n1,2025/6/10,5,{note}".encode(codec))
    assert (result.events[0]["note"], len(result.warnings)) == (note, warned)


def test_each_ignored_column_of_gift_codes_is_named(tmp_path):
    warnings = []
    rows = read_codes(sample("15"), name="f", warn=warnings.append)
    assert [row.code for row in rows] == ["TEST-AAAAA2-0002"]
    assert warnings[0].endswith("column B (金額), column C (状態)")
    assert warnings[1].startswith("f, line 2: left out, as the row says that its code is used")
    listed = saved(tmp_path, '{"code": "AB12-CD34", "state": "new", "EF56-GH78": 1}')
    list(read_codes(listed, name="f", warn=warnings.append))
    assert warnings[2].endswith('"state", "…"')
