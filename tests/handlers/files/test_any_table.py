"""Headings that the user names, tables other than events, and more of an office's spellings."""

import pytest

from handlers.files import TableKind, read_codes, read_list, read_table
from handlers.files.readers.bills import read_bills
from handlers.files.tables.cells import read_whole
from lifecycle.errors import LifecycleError
from projections.queue.items import Target
from tests.handlers.files.support import HEADER, READ, read, saved, workbook

ROW = "00101,2025/6/10,1031"
HELD_BY_CRM = TableKind(required=("contract", "bill", "revision", "total"))
ADDRESSEES = TableKind(
    one_of=("contract", "customer"), required=("name",), optional=("postal_code", "address")
)


def rows(folder, text, kind, **options):
    found = read_table(saved(folder, text), kind, name="f", warn=pytest.fail, **options)
    return [row.error or row.values for row in found]


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("番号,訪問,値", {"番号": "contract", "訪問": "検針日", "値": "reading"}),
        ("契約番号,処理日,指示数", {"処理日": "date"}),
        ("契約番号,検針日,確定値,指示数", {"確定値": "reading", "指示数": ""}),
        ("契約番号,検針日,ＦＩＮＡＬ,指示数", {"final": "reading"}),
    ],
)
def test_the_user_says_what_a_column_is(tmp_path, header, columns):
    result = read(tmp_path, f"{header}\n{ROW}{',9' * (header.count(',') - 2)}", columns=columns)
    assert (result.events, result.ids) == ([READ], read(tmp_path, HEADER + ROW).ids)


def test_a_slip_in_naming_a_column_is_told(tmp_path):
    with pytest.raises(LifecycleError, match=r'"raeding" is not a field.*reading'):
        read(tmp_path, HEADER + ROW, columns={"値": "raeding"})
    (warning,) = read(tmp_path, HEADER + ROW, columns={"値": "reading"}).warnings
    assert "no column has that heading" in warning


def test_the_column_of_gift_codes_can_be_named(tmp_path):
    path = saved(tmp_path, "コード,PIN\nP-100,AAAA-BBBB-0001")
    found = read_codes(path, columns={"PIN": "code"}, warn=lambda _: None)
    assert [row.code for row in found] == ["AAAA-BBBB-0001"]


@pytest.mark.parametrize(
    "text",
    [
        '請求一覧\n契約番号,請求番号,版,請求額（円）\n="001",001-20250511,２,"6,423"\n',
        '{"id": "001-20250511", "contract": "001", "revision": 2, "total": 6423, "usage": 31}\n'
        '{"id": "001-20250610", "contract": "001", "status": "held"}',
    ],
)
def test_a_table_of_named_fields_is_read_like_any_other(tmp_path, text):
    bill = {"contract": "001", "bill": "001-20250511", "revision": 2, "total": 6423}
    assert rows(tmp_path, text, HELD_BY_CRM) == [bill]


def test_a_row_needs_its_required_fields_and_one_of_its_keys(tmp_path):
    text = "お客さま番号,宛先,〒\n7,見本商店,100-0001\n,見本商店,\n8,,"
    good, keyless, nameless = rows(tmp_path, text, ADDRESSEES, columns={"宛先": "name"})
    assert good == {"customer": "7", "name": "見本商店", "postal_code": "100-0001"}
    assert ("contract is empty" in keyless, "(宛先) is empty" in nameless) == (True, True)
    with pytest.raises(LifecycleError, match="needs a column for name"):
        rows(tmp_path, "契約番号,住所\n1,東京", ADDRESSEES)


@pytest.mark.parametrize(
    ("content", "target"),
    [
        ("契約番号,検針月\nC-2,2025-06".encode("cp932"), Target("C-2", "2025-06")),
        ("検針月\t契約番号\n45809\tC-2", Target("C-2", "2025-06")),
        ("契約番号\nC-2", Target("C-2")),
        ('"=""00101""",00101-20250511', Target("00101", "00101-20250511")),
        *(
            (f"C-2,{month}", Target("C-2", "2025-06"))
            for month in ("2025年6月", "Jun-25", "202506")
        ),
        ("Ｃ－２\tR7.5.11", Target("C-2", "2025-05-11")),
        ("C-2,r7-6", Target("C-2", "r7-6")),
    ],
)
def test_a_list_is_read_with_or_without_a_header(tmp_path, content, target):
    assert read_list(saved(tmp_path, content), "bill", name="f", warn=pytest.fail) == [target]


def test_a_list_may_be_a_workbook_or_empty_but_not_damaged(tmp_path):
    book = workbook(tmp_path, {"a": [["C-2", "C-2-20250511"]]})
    assert read_list(book, "bill", name="f", warn=pytest.fail) == [Target("C-2", "C-2-20250511")]
    assert read_list(saved(tmp_path, "\n"), "bill", name="f", warn=pytest.fail) == []
    with pytest.raises(LifecycleError, match=r"f, line 2: .*Excel turned into a number"):
        read_list(saved(tmp_path, "C-1\n1.2E+16"), "event", name="f", warn=pytest.fail)


@pytest.mark.parametrize("text", ["△ 100", "▲100", "-\\100", "¥-100", "100-", "(100)", "(¥100)"])
def test_excels_negative_formats_are_read(text):
    assert read_whole(text, signed=True) == -100


@pytest.mark.parametrize(
    "text",
    [
        "契約番号,契約区分,検針日,指示数\n00101,家庭用,2025/6/10,1031",
        "契約番号,検針日,指示数,理由\n00101,2025/6/10,1031,不在のため再訪",
        "ガス契約ID,今回検針年月日,当月指示値\n" + ROW,
    ],
)
def test_a_read_is_a_read_whatever_stands_beside_it(tmp_path, text):
    assert read(tmp_path, text).events == [READ]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("〃,2025/7/10,1061", "ditto mark"),
        ("同上,2025/7/10,1061", "ditto mark"),
        ("'C-1',2025/6/10,1031", "quotes"),
        ("“C-1”,2025/6/10,1031", "quotes"),
        ("C-1,2025/6/10,1031.456", "has a fraction"),
    ],
)
def test_a_cell_that_is_no_value_is_refused(tmp_path, row, cause):
    assert cause in read(tmp_path, HEADER + row).errors[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<head><meta></head><table><tr><th>契約番号</th></tr></table>", "is HTML or XML"),
        ("契約番号  検針日      指示数\nC-1       2025/6/10     1031", "looks fixed-width"),
        ("契約番号,2025/6/10,2025/7/10\nC-1,1031,1061", "months run across"),
        ("契約番号,6月,7月\nC-1,1031,1061", "months run across"),
    ],
)
def test_a_file_of_another_shape_is_told_what_it_looks_like(tmp_path, text, cause):
    with pytest.raises(LifecycleError, match=cause):
        read(tmp_path, text)


def test_prices_take_a_subsidy_with_a_minus_and_warn_of_a_title_of_trade_statistics(tmp_path):
    result = read(tmp_path, "貿易統計 月別輸入価格\n適用月,LNG,LPG,値引単価\n2025/6,8,9,▲10.00")
    assert result.events[0]["subsidy_per_m3"] == "10.00"
    assert "by single month" in result.warnings[0]


def test_this_months_total_is_the_total_and_money_received_is_never_suggested(tmp_path):
    warnings = []
    text = "契約番号,請求年月,前回請求額,入金額,今回請求額\nM-1,2025年6月,1,2,6265"
    (row,) = read_bills(saved(tmp_path, text), warn=warnings.append)
    assert row.bill.figures.total == 6265
    with pytest.raises(LifecycleError, match="needs a column for total"):
        list(read_bills(saved(tmp_path, "契約番号,請求年月,入金額"), warn=warnings.append))
    assert not any("if it is" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("name", "plan"),
    [("アースガス（東京）", "earth-gas-tokyo"), ("Earth Gas S (Osaka)", "earth-gas-s-osaka")],
)
def test_a_plan_goes_by_the_consoles_name_too(tmp_path, name, plan):
    assert read(tmp_path, f"契約番号,変更日,新プラン\n1,2025/6/10,{name}").events[0]["plan"] == plan
