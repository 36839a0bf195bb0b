from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from handlers.files.faults import CellError
from handlers.files.tables.cells import read_id, read_sen, read_whole
from handlers.files.tables.dates import read_day, read_month

quick = settings(derandomize=True, max_examples=150, deadline=None, database=None)
days = st.dates(date(1990, 1, 1), date(2099, 12, 31))
near_misses = st.text("0123456789-/.:, +eETZRH年月日令和元十¥²１", max_size=26)


def wide(text):
    return "".join(chr(ord(c) + 0xFEE0) if "!" <= c <= "~" else c for c in text)


def era_of(day):
    if day >= date(2019, 5, 1):
        return "令和", "R", day.year - 2018
    return "平成", "H", day.year - 1988


@quick
@given(days)
def test_every_spelling_of_a_day_gives_that_day(day):
    name, letter, year = era_of(day)
    spellings = [
        day.isoformat(),
        f"{day:%Y%m%d}",
        f"{day.year}/{day.month}/{day.day}",
        f"{day.year}.{day.month}.{day.day}",
        f"{day:%Y/%m/%d} 0:00:00",
        f"{day.year}年{day.month:2}月{day.day:2}日({'月火水木金土日'[day.weekday()]})",
        f"{name}{'元' if year == 1 else year}年{day.month}月{day.day}日",
        f"{letter}{year}.{day.month}.{day.day}",
        f"{letter}{year:02}{day:%m%d}",
        f"{day:%Y%m%d}093000",
        f"{day:%Y%m%d}T2359",
    ]
    if 2013 <= day.year <= 2036:
        spellings.append(str(36526 + (day - date(2000, 1, 1)).days))
    assert {read_day(text) for text in spellings + list(map(wide, spellings))} == {day}


@quick
@given(days)
def test_every_spelling_of_a_month_gives_that_month(day):
    name, _, year = era_of(day.replace(day=1))
    spellings = [
        f"{day:%Y%m}",
        f"{day.year}/{day.month}",
        f"{name}{year}年{day.month}月分",
        str(day),
    ]
    assert {read_month(text) for text in spellings} == {day.isoformat()[:7]}


@quick
@given(days)
def test_a_two_digit_year_is_never_guessed(day):
    for form in ("%y/%m/%d", "%m/%d/%y", "%d.%m.%y", "%y%m%d", "%y年%m月%d日"):
        with pytest.raises(CellError, match="ambiguous"):
            read_day(day.strftime(form))


@quick
@given(st.dates(date(2019, 5, 1), date(2027, 12, 31)))
def test_a_reiwa_date_that_lost_its_zero_is_never_a_serial(day):
    digits = f"{day.year - 2018}{day:%m%d}"
    for reader, text in ((read_day, digits), (read_month, digits), (read_month, f"50{digits[:3]}")):
        with pytest.raises(CellError, match="ambiguous"):
            reader(text)


@quick
@given(st.integers(0, 99_999_999))
def test_every_spelling_of_a_whole_number_gives_that_number(n):
    spellings = [str(n), f"{n:,}", f"{n:09}", f"{n}.0", f"{n:,}.00", f"{n}㎥", f"¥{n:,}"]
    spellings.append(f"{Decimal(n):.8E}")
    assert {read_whole(text) for text in spellings + list(map(wide, spellings))} == {n}


@quick
@given(st.integers(0, 99_999), st.integers(1, 999))
def test_a_fraction_is_never_rounded_away(whole, thousandths):
    with pytest.raises(CellError, match="fraction"):
        read_whole(f"{whole}.{thousandths:03}")


@quick
@given(st.integers(0, 10_000))
def test_sen_are_read_exactly(sen):
    assert read_sen(f"{Decimal(sen) / 100}円") == f"{sen // 100}.{sen % 100:02}"


@quick
@given(near_misses | st.text(max_size=20))
def test_any_text_gives_a_value_or_a_cell_error(text):
    for reader, kind in ((read_day, date), (read_month, str), (read_whole, int), (read_sen, str)):
        try:
            value = reader(text)
        except CellError:
            continue
        assert isinstance(value, kind)


@pytest.mark.parametrize(
    "text",
    ["令和七年六月十日", "㋿7年6月10日", "10-Jun-2025", "June 10, 2025", "2025-06-09T15:00:00Z"],
)
def test_rarer_spellings_of_a_day(text):
    assert read_day(text) == date(2025, 6, 10)


@pytest.mark.parametrize("text", ["R7.6", "Jun-25", "45809", "2025.6", "2025年6月度", "06/2025"])
def test_rarer_spellings_of_a_month(text):
    assert read_month(text) == "2025-06"


@pytest.mark.parametrize(
    ("reader", "text", "cause"),
    [
        (read_day, "06/10/2025", "ambiguous"),
        (read_day, "6月10日", "with its year"),
        (read_day, "2025/2/29", "calendar"),
        (read_day, "R1.4.30", "era"),
        (read_day, "H37.6.10", "era"),
        (read_day, "1925-06-10", "outside"),
        (read_month, "2025.1", "ambiguous"),
        (read_month, "6月", "with its year"),
        (read_whole, "12.000", "ambiguous"),
        (read_whole, "10,31", "not a number"),
        (read_whole, "10³", "not a number"),
        (read_whole, "1.03E+03", "rounded"),
        (read_whole, "▲5", "negative"),
        (read_sen, "17.505", "two decimals"),
        (read_id, "1.00123E+16", "losing digits"),
        (read_id, "101.0", "saved as a number"),
        (read_id, "1月2日", "into a date"),
        (read_id, "なし", "not an id"),
    ],
)
def test_a_doubtful_cell_is_refused_with_its_cause(reader, text, cause):
    with pytest.raises(CellError, match=cause):
        reader(text)
