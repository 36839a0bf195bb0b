import csv
import io
from datetime import date
from decimal import Decimal

import pytest
from python_calamine import CalamineWorkbook

from handlers.files import open_writer
from handlers.files.formats import workbook_writer
from tests.handlers.files.support import READ, read

BILL = {
    "contract": "00101",
    "end": date(2025, 6, 10),
    "total": -5200,
    "unit_price": Decimal("-1.50"),
    "prorated": False,
    "held_because": None,
    "fees": [{"kind": "郵送"}],
    "note": "=1+1",
}


class Pipe(io.RawIOBase):
    data = b""

    def write(self, data):
        self.data += bytes(data)
        return len(data)


def written(format, rows, columns=None):
    out = Pipe()
    with open_writer(format, out, columns or list(rows[0])) as writer:
        for row in rows:
            writer.write(row)
    assert not out.closed
    return out.data


def sheets(data):
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    return [book.get_sheet_by_name(name).to_python() for name in book.sheet_names]


def test_json_lines_holds_the_whole_row_with_sen_as_text():
    assert written("jsonl", [BILL], ["contract"]).decode() == (
        '{"contract":"00101","end":"2025-06-10","total":-5200,"unit_price":"-1.50",'
        '"prorated":false,"held_because":null,"fees":[{"kind":"郵送"}],"note":"=1+1"}\n'
    )


def test_csv_is_written_for_excel():
    assert written("csv", [BILL]).decode() == (
        "\ufeffcontract,end,total,unit_price,prorated,held_because,fees,note\r\n"
        '"=""00101""",2025-06-10,-5200,-1.50,FALSE,,"[{""kind"":""郵送""}]",\'=1+1\r\n'
    )


@pytest.mark.parametrize(
    ("texts", "form"),
    [
        (["C-1", "2025-06-10", "general", "2025-06-10T09:00:00+09:00", "髙松", "marker-1"], "{}"),
        (["10012345678901234", "1-2", "12E5", "2025-06", "MAR-1", "true", "１０１"], '="{}"'),
        (["=A1", "+81", "-x", "@SUM(A1)", "\t=A1", " =A1", "＝A1", "'quoted"], "'{}"),
    ],
)
def test_csv_guards_just_the_text_that_excel_would_change(texts, form):
    data = written("csv", [{"text": text} for text in texts]).decode()
    assert list(csv.reader(io.StringIO(data)))[1:] == [[form.format(text)] for text in texts]


def test_xlsx_keeps_text_as_text_and_yen_as_numbers():
    cells = ["00101", date(2025, 6, 10), -5200, -1.5, False, "", '[{"kind":"郵送"}]', "=1+1"]
    assert sheets(written("xlsx", [BILL])) == [[list(BILL), cells]]


def test_xlsx_writes_a_number_too_long_for_excel_as_text():
    assert sheets(written("xlsx", [{"n": 10**16 + 1}]))[0][1] == ["10000000000000001"]


def test_xlsx_goes_on_to_another_sheet_when_one_is_full(monkeypatch):
    monkeypatch.setattr(workbook_writer, "SHEET_ROWS", 3)
    data = written("xlsx", [{"n": n} for n in range(5)])
    assert sheets(data) == [[["n"], [0], [1]], [["n"], [2], [3]], [["n"], [4]]]


def test_xlsx_continues_overlong_text_in_spare_columns():
    first, number, second, third = sheets(written("xlsx", [{"a": "x" * 40_000, "b": 1}]))[0][1]
    assert first == "x" * 16_000 + "[continued in column C]"
    assert (number, second, third) == (1, "x" * 16_000 + "[continued in column D]", "x" * 8000)


def test_a_failed_export_writes_no_workbook():
    out = io.BytesIO()
    with pytest.raises(ConnectionError), open_writer("xlsx", out, ["a"]):
        raise ConnectionError
    assert out.getvalue() == b""


@pytest.mark.parametrize("format", ["jsonl", "csv", "xlsx"])
def test_the_reader_reads_back_what_was_written(tmp_path, format):
    event = READ | {"bill_month": "2025-06", "confirmed": True, "note": '=HYPERLINK("x"),\n髙'}
    result = read(tmp_path, written(format, [{"id": "007"} | event]))
    assert (result.events, result.ids, result.warnings) == ([event], ["007"], [])
