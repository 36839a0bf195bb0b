"""A row that its author marked as not counting never becomes money in silence."""

import pytest
import xlsxwriter

from handlers.files import read_codes
from handlers.files.readers.bills import read_bills
from tests.handlers.files.support import HEADER, READ, read, read_path, saved

ROW = "00101,2025/6/10,1031"
WRONG = "00101,2025/6/1,1234"
BILLS = "契約番号,検針月,請求額,状態\n"


def sheet_with(folder, write, **options):
    """A sheet whose third row is the right read. `write` fills the second."""
    path = folder / "book"
    with xlsxwriter.Workbook(path, options) as book:
        sheet = book.add_worksheet("a")
        sheet.write_row(0, 0, ["契約番号", "検針日", "指示数", "担当"])
        write(sheet, book.add_format({"font_strikeout": True}))
        sheet.write_row(2, 0, ["00101", "2025/6/10", 1031])
    return path


def bills(folder, text):
    warnings = []
    rows = list(read_bills(saved(folder, text), name="f", warn=warnings.append))
    return [row.error or row.bill.figures.total for row in rows], warnings


def test_a_row_that_is_struck_out_is_left_out(tmp_path):
    path = sheet_with(tmp_path, lambda s, struck: s.write_row(1, 0, ["00101", 45818, 1081], struck))
    result = read_path(path)
    assert (result.events, result.errors) == ([READ], [])
    assert result.warnings[-1] == 'f, sheet "a", row 2: left out, as it is struck through'


@pytest.mark.parametrize("inline", [False, True])
def test_a_value_that_is_partly_struck_out_is_refused(tmp_path, inline):
    def write(sheet, struck):
        sheet.write_row(1, 0, ["00102", "2025/6/10"])
        sheet.write_rich_string(1, 2, struck, "18", "13")

    result = read_path(sheet_with(tmp_path, write, constant_memory=inline))
    assert result.events == [READ]
    assert 'row 2: column C (指示数): "1813" is struck through' in result.errors[0]


def test_a_struck_cell_of_an_unused_column_changes_nothing_and_hidden_rows_are_counted(tmp_path):
    def write(sheet, struck):
        sheet.write_row(1, 0, ["00101", "2025/6/10", 1031])
        sheet.write(1, 3, "前任者", struck)
        sheet.set_row(1, options={"hidden": True})

    result = read_path(sheet_with(tmp_path, write))
    assert result.events == [READ, READ]
    assert "1 hidden or filtered rows are read like the others, the first" in result.warnings[0]


@pytest.mark.parametrize(
    ("heading", "marked", "plain"),
    [
        *(
            ("備考", text, "")
            for text in ("（記入例）", "例", "←入力例です", "削除（重複）", "VOID")
        ),
        *(("状態", text, "確定") for text in ("取消", "9:無効", "削除済み", "ｷｬﾝｾﾙ", "小計")),
        ("検針区分", "取消", "定例"),
        ("", "例1", "1"),
        ("削除フラグ", "1", "0"),
        ("IsDeleted", "true", "false"),
        ("削除区分", "削除", "0:通常"),
        ("取消日", "2025/6/12", "00000000"),
        ("無効", "○", ""),
        ("有効フラグ", "0", "1"),
    ],
)
def test_a_marked_row_is_left_out_by_name(tmp_path, heading, marked, plain):
    result = read(tmp_path, f"{HEADER[:-1]},{heading}\n{WRONG},{marked}\n{ROW},{plain}\n")
    assert (result.events, result.errors) == ([READ], [])
    assert [warning for warning in result.warnings if warning.startswith("f, line 2: ")]


def test_a_mark_that_is_unclear_is_refused_or_warned_of_and_other_words_pass(tmp_path):
    unclear = read(tmp_path, f"{HEADER[:-1]},削除フラグ\n{ROW},9")
    assert "neither yes nor no" in unclear.errors[0]
    noted = read(
        tmp_path, f"{HEADER[:-1]},備考\n{ROW},前回分は取消\n{ROW},例年より多い\n{ROW},温度計"
    )
    assert (len(noted.events), len(noted.warnings)) == (3, 1)
    assert "may mean that rows do not count" in noted.warnings[0]


def test_a_column_that_the_user_ignores_marks_nothing(tmp_path):
    result = read(tmp_path, f"{HEADER[:-1]},無効\n{ROW},1", columns={"無効": ""})
    assert (result.events, result.warnings) == ([READ], [])


def test_a_word_that_says_what_the_row_itself_does_is_no_mark(tmp_path):
    retraction = read(tmp_path, "契約番号,取消日,取消対象,備考\n1,2025/6/10,r1,取消")
    leaving = "契約番号,解約日,解約理由,備考\n1,2025/6/10,解約,"
    assert (len(retraction.events), retraction.warnings) == (1, [])
    assert len(read(tmp_path, leaving + "キャンセル").events) == 1
    assert read(tmp_path, leaving + "削除").events == []


def test_many_rows_left_out_are_counted(tmp_path):
    result = read(tmp_path, f"{HEADER[:-1]},削除\n" + f"{WRONG},1\n" * 30 + ROW)
    assert (result.events, len(result.warnings)) == ([READ], 21)
    assert "in all, 30 rows" in result.warnings[-1]


@pytest.mark.parametrize(
    "footer",
    [
        *(
            "集計,,31",
            "00101 集計,,31",
            "6月計,2025/6/10,31",
            "00101,小計,31",
            "例）1,YYYY/MM/DD,5",
        ),
        '\n\n"6月検針"\n"Copyright (c) 2000-2025 example.com, inc."\n"Confidential"\n"Example Gas"',
    ],
)
def test_totals_examples_and_a_reports_footer_are_skipped_with_one_warning(tmp_path, footer):
    result = read(tmp_path, f"{HEADER}{ROW}\n{footer}")
    assert (result.events, result.errors, len(result.warnings)) == ([READ], [], 1)


def test_void_bills_and_subtotals_are_not_compared_but_a_reversal_is(tmp_path):
    rows = "M-1,2025/6,7000,取消\nM-1,2025/6,6265,確定\n6月計,2025/6,6265,\nM-2,2025/6,-100,取消"
    totals, warnings = bills(tmp_path, BILLS + rows)
    assert (totals, [warning[:9] for warning in warnings]) == (
        [6265, -100],
        ["f, line 2", "f, line 4"],
    )


def test_a_total_on_several_rows_is_warned_of_unless_it_was_cancelled_between(tmp_path):
    row = "M-1,2025/6,6265\n"
    assert "repeats on several rows" in bills(tmp_path, BILLS + row * 2)[1][0]
    assert bills(tmp_path, BILLS + row + "M-1,2025/6,-6265\n" + row)[1] == []


def test_gift_codes_that_are_marked_are_left_out(tmp_path):
    text = "code,備考,削除フラグ\nAAAA-BBBB-0001,記入例,\nAAAA-BBBB-0002,,1\nAAAA-BBBB-0003,,0"
    rows = read_codes(saved(tmp_path, text), warn=lambda _: None)
    assert [row.code for row in rows] == ["AAAA-BBBB-0003"]
