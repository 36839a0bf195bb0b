import json

import pytest

from lifecycle.errors import LifecycleError
from tests.handlers.files.support import READ, read

EVENT = {"id": "r-1", "note": '検針 "済" ]}'} | READ
LINE = json.dumps(EVENT, ensure_ascii=False)
EXPECTED = READ | {"note": '検針 "済" ]}'}


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp932"])
@pytest.mark.parametrize(
    "text",
    [
        f"\r\n{LINE}\r\n\r\n{LINE}",
        f"[{LINE},{LINE}]",
        json.dumps([EVENT, EVENT], indent=2),
        json.dumps(EVENT, indent=2) * 2,
    ],
    ids=["lines", "array", "pretty array", "pretty objects"],
)
def test_json_reads_in_any_layout_and_encoding(tmp_path, text, codec):
    assert read(tmp_path, text.encode(codec)).events == [EXPECTED] * 2


def test_a_long_array_gives_the_line_of_each_value(tmp_path):
    result = read(tmp_path, "[\n" + ",\n".join([LINE] * 3000 + ["7"]) + "\n]")
    assert result.events == [EXPECTED] * 3000
    assert (result.rows[-1].place, result.rows[-1].raw) == ("f, line 3002", b"7")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b'{"id": "cut', "not JSON"),
        (b"nonsense", "not JSON"),
        (json.dumps(READ).encode(), "`id`"),
        (json.dumps(EVENT | {"reding": 1}).encode(), "reding"),
        (json.dumps(EVENT | {"reading": 1.0}).encode(), "reading"),
        (b'{"type": "renewal", "id": "\xff"}', "UTF-8"),
    ],
)
def test_a_bad_line_keeps_its_bytes_and_spares_the_next(tmp_path, line, cause):
    bad, good = read(tmp_path, line + b"\n" + LINE.encode()).rows
    assert cause in bad.error
    assert (bad.place, bad.raw, good.event.id) == ("f, line 1", line, "r-1")


def test_a_decimal_in_an_array_never_goes_through_a_float(tmp_path):
    prices = '{"id":"p","type":"fuel_prices","bill_month":"2025-06","lng":1,"lpg":1,'
    result = read(tmp_path, f'[{prices}"subsidy_per_m3":17.500000000000000001}}]')
    assert "more than two decimals" in result.errors[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"[{LINE},\n", "never closed"),
        (f"[{LINE}\n{LINE}]", "line 2: a comma is missing"),
        ('[\n{"id":\n oops}]', "line 3: not JSON"),
    ],
)
def test_a_broken_array_is_refused_whole(tmp_path, text, cause):
    with pytest.raises(LifecycleError, match=cause):
        read(tmp_path, text)
