from datetime import date

import pytest

from lifecycle.errors import LifecycleError
from tests.handlers.files.support import HEADER, READ, edited, read, read_path, workbook

HEADINGS = ["契約番号", "検針日", "指示数"]
CELLS = ["00101", "2025-06-10", 1031]


@pytest.mark.parametrize("options", [{}, {"date_1904": True}, {"constant_memory": True}])
@pytest.mark.parametrize(
    "cells",
    [
        CELLS,
        [(101, "00000"), (date(2025, 6, 10), 14), (1031, "#,##0")],
        ['="00101"', (date(2025, 6, 10), '[$-411]ggge"年"m"月"d"日"'), 1031.000000000001],
        ["００１０１", 20250610, (1031, '0"m3"')],
    ],
)
def test_a_sheet_gives_the_same_event_as_csv(tmp_path, cells, options):
    result = read_path(workbook(tmp_path, {"6月": [["検針一覧"], [], HEADINGS, cells]}, **options))
    assert (result.events, result.warnings) == ([READ], [])
    assert result.rows[0].place == 'f, sheet "6月", row 4'
    assert result.ids == read(tmp_path, HEADER + "00101,2025-06-10,1031").ids


def test_an_id_held_as_a_number_is_read_as_shown_with_one_warning(tmp_path):
    rows = [HEADINGS, *([id_, *CELLS[1:]] for id_ in (101, 102, (7, '"C-"000')))]
    result = read_path(workbook(tmp_path, {"a": rows}))
    assert [event["contract"] for event in result.events] == ["101", "102", "C-007"]
    (warning,) = result.warnings
    assert "leading zeros" in warning


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ([10012345678901234, *CELLS[1:]], "losing digits"),
        ([(date(2025, 1, 2), 14), *CELLS[1:]], "turned into a date"),
        ([*CELLS[:2], (1031.4, "0")], "fraction"),
        ([*CELLS[:2], "=1000+31"], "formula with no saved result"),
    ],
)
def test_a_doubtful_cell_is_refused(tmp_path, cells, cause):
    assert cause in read_path(workbook(tmp_path, {"a": [HEADINGS, cells]})).errors[0]


def test_a_formula_gives_its_saved_result(tmp_path):
    path = workbook(tmp_path, {"a": [HEADINGS, [*CELLS[:2], "=1000+31"]]})
    path = edited(path, "xl/worksheets/sheet1.xml", "<v>0</v></c></row>", "<v>1031</v></c></row>")
    assert read_path(path).events == [READ]


def test_every_visible_sheet_with_a_header_is_read(tmp_path):
    prices = [["検針月", "LNG", "LPG", "補助単価"], [(date(2025, 6, 1), 17), 90000, 95000, 8.1]]
    sheets = {"表紙": [["説明"]], "a": [HEADINGS, CELLS], "旧": [HEADINGS, CELLS], "b": prices}
    result = read_path(workbook(tmp_path, sheets | {"空": []}, hidden=["旧"]))
    fuel = {"bill_month": "2025-06", "lng": 90000, "lpg": 95000, "subsidy_per_m3": "8.10"}
    assert result.events == [READ, {"type": "fuel_prices"} | fuel]
    assert [warning.split('"')[1] for warning in result.warnings] == ["旧", "表紙"]


def test_furigana_is_not_part_of_a_cell(tmp_path):
    path = workbook(tmp_path, {"a": [HEADINGS, CELLS]})
    spoken = '<t>検針日</t><rPh sb="0" eb="3"><t>ケンシンビ</t></rPh>'
    assert read_path(edited(path, "xl/sharedStrings.xml", "<t>検針日</t>", spoken)).events == [READ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<sheetData>", "<sheetData>" + " " * 5_000_000, "limit of 200 times"),
        ("<sheetData>", "<sheetData>" + "<a>" * 1000, "nested too deeply, over the limit of 64"),
        ("<v>1031", "<v>" + "1" * 200_000, "a row is over"),
        ("<worksheet ", '<!DOCTYPE a [<!ENTITY b "c">]><worksheet ', "damaged"),
        ("</sheetData>", "", "damaged"),
        ('r="C2"', 'r="ZZZ2"', "damaged"),
    ],
    ids=["bomb", "nesting", "giant cell", "entities", "cut short", "far column"],
)
def test_a_hostile_or_damaged_sheet_is_refused(tmp_path, old, new, cause):
    path = workbook(tmp_path, {"a": [HEADINGS, CELLS]})
    with pytest.raises(LifecycleError, match=cause):
        read_path(edited(path, "xl/worksheets/sheet1.xml", old, new))


def test_a_sheet_that_the_workbook_does_not_link_is_damage(tmp_path):
    path = edited(workbook(tmp_path, {"a": [HEADINGS]}), "xl/workbook.xml", 'r:id="rId1"', "")
    with pytest.raises(LifecycleError, match="damaged"):
        read_path(path)
