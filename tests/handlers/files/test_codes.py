import pytest

from handlers.files import read_codes
from lifecycle.errors import LifecycleError
from tests.handlers.files.support import saved, workbook

A, B = "AB12-CDEFG3-H4JK", "QQQQ-WWWWWW-EEEE"


def read(path):
    warnings = []
    rows = list(read_codes(path, name="f", warn=warnings.append))
    assert not any(part in repr((rows, warnings)) for part in ("CDEFG3", "WWWWWW"))
    return [row.code for row in rows]


@pytest.mark.parametrize(
    "content",
    [
        f"{A}\n{B}",
        f"code\r\n{A}\r\n\r\ncode\r\n {B} \r\n",
        f"Amazon Prime codes, June\n{A}\n{B}\n以上\n",
        f"voucher\n{A}\n{B}\n",
        f"6月分\nNo,商品コード,ギフトコード\n1,P-100,{A}\n2,P-100,{B}\n合計,2件,\n".encode("cp932"),
        f"Claim Code\tAmount\n{A}\t5900\n{B}\t5900\n".encode("utf-16"),
        f"種類,code\nギフトコード,{A}\nギフトコード,{B}\n",
        f'["{A}", {{"code": "{B}"}}]',
        f'{{"code": "{A}"}}\n"{B}"\n',
        f'"{A}"\nＱＱＱＱ－WWWWWW－EEEE\n',
    ],
)
def test_codes_are_read_from_any_usual_list(tmp_path, content):
    assert read(saved(tmp_path, content)) == [A, B]


def test_codes_are_read_from_a_workbook(tmp_path):
    sheets = {
        "説明": [["使い方"]],
        "a": [["一覧"], ["No", "ギフト券番号"], [1, A], [2, B], [3, 12345]],
    }
    assert read(workbook(tmp_path, sheets)) == [A, B, None]


def test_a_code_that_starts_like_a_heading_is_kept(tmp_path):
    assert read(saved(tmp_path, "CODE-9\nCODE-10\nCODE-11")) == ["CODE-9", "CODE-10", "CODE-11"]


@pytest.mark.parametrize(
    "first", ["prime-2025", "2025-06", "BATCH-7", "Tokens", f"{A} 使用済", f"{A}\ncode", f"{A},{B}"]
)
def test_a_doubtful_first_line_is_neither_taken_nor_dropped(tmp_path, first):
    assert read(saved(tmp_path, f"{first}\n{A}\n{B}")) == [None, A, B]


def test_bad_json_entries_do_not_show_their_content(tmp_path):
    assert read(saved(tmp_path, f'[{{"{A}": 1}}, 5, "{B}"]')) == [None, None, B]


def test_columns_without_a_heading_are_refused(tmp_path):
    with pytest.raises(LifecycleError, match="several columns; put the heading") as refusal:
        read(saved(tmp_path, f"1,{A}\n2,{B}"))
    assert A not in str(refusal.value)


@pytest.mark.parametrize(
    "text",
    [
        f"code,状態\n{A},無効\n{B},未使用",
        f"使用済,code\n○,{A}\n×,{B}",
        f"code,使用日,有効期限\n{A},2026/4/1,2030/1/1\n{B},,2030/1/1",
        f'[{{"code": "{A}", "used": true}}, {{"code": "{B}", "used": false}}]',
    ],
)
def test_a_code_marked_as_used_is_left_out(tmp_path, text):
    assert read(saved(tmp_path, text)) == [B]
