"""Days and months out of cells. A spelling that could mean two dates is refused."""

import re
from datetime import date, datetime, timedelta, timezone
from functools import lru_cache

from handlers.files.faults import CellError
from handlers.files.tables.cells import plain
from lifecycle.interface.limits import FIRST_DAY, LAST_DAY
from lifecycle.wording import Sentence

# Not the 31st, because Excel counts a 29 February 1900 that never was.
EXCEL_EPOCH = date(1899, 12, 30)

_JAPAN = timezone(timedelta(hours=9))
_MAX_LENGTH = 60
# The first day, and the last year. Forms printed before May 2019 say 平成31年 for all that year.
_REIWA, _HEISEI, _SHOWA = (date(2019, 5, 1), 99), (date(1989, 1, 8), 31), (date(1926, 12, 25), 64)
_ERAS = {
    **dict.fromkeys(("令和", "令", "r"), _REIWA),
    **dict.fromkeys(("平成", "平", "h"), _HEISEI),
    **dict.fromkeys(("昭和", "昭", "s"), _SHOWA),
}
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {"sept": 9} | {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3])
}
_KANJI_DIGITS = str.maketrans("〇一二三四五六七八九元", "01234567891")

_ERA = f"(?P<era>{'|'.join(_ERAS)})"
_YEAR = rf"(?:{_ERA}[. ]*(?P<n>\d\d?)|(?:西暦)?(?P<y>\d{{4}}))"
_MARK = r"(?: *[-/.] *| +)"
_NAME = rf"(?P<name>{'|'.join(_MONTH_NUMBERS)})\.?"
_YEAR_MONTH = rf"{_YEAR}(?:{_MARK}| *年 *)(?P<m>\d\d?)"
_PACKED = rf"(?:{_ERA}(?P<n>\d\d?)|(?P<y>\d{{4}}))(?P<m>\d\d)"
_DAY_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        rf"{_YEAR_MONTH}(?:{_MARK}| *月 *)(?P<d>\d\d?) *[日.]?",
        rf"{_PACKED}(?P<d>\d\d)(?:\.0+)?",
        rf"(?P<y>\d{{4}}){_MARK}{_NAME}{_MARK}(?P<d>\d\d?)",
        rf"(?P<d>\d\d?)(?:st|nd|rd|th)?{_MARK}?{_NAME},?{_MARK}?(?P<y>\d{{4}})",
        rf"{_NAME}{_MARK}(?P<d>\d\d?)(?:st|nd|rd|th)?,?{_MARK}(?P<y>\d{{4}})",
    )
]
_MONTH_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        rf"{_YEAR_MONTH} *月?",
        rf"{_PACKED}(?:\.0+)?",
        r"(?P<m>\d\d?)[-/](?P<y>\d{4})",
        rf"{_NAME},?{_MARK}(?P<y>\d{{4}})",
        # What Excel saves after someone types 2025-06. It saves a day as 25-Jun.
        rf"{_NAME}-(?P<yy>\d\d)",
    )
]
_SERIAL = re.compile(r"(\d{5})(?:\.\d+)?", re.ASCII)
_YEAR_LAST = re.compile(rf"(\d\d?){_MARK}(\d\d?){_MARK}(\d{{4}})", re.ASCII)
_SHORT_YEAR = re.compile(rf"\d\d?(?:{_MARK}|年)\w+?(?:{_MARK}|月)\d\d?日?|\d{{6}}")
_WEEKDAY = re.compile(
    r" *(\([月火水木金土日](曜日?)?\)|[月火水木金土日]曜日?|\([a-z]{3}\))"
    r"|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +"
)
_TIME = re.compile(
    r"(?:[t ]|(?<=日)) *(?:午[前後] *)?(?:[01]?\d|2[0-3])"
    r"(?::[0-5]\d(?::[0-5]\d(?:\.\d+)?)?(?: *[ap]m)?|時(?:\d\d?分)?(?:\d\d?秒)?)(?: *jst)?$"
)
_ZONED = re.compile(r"(\d{4}-\d\d-\d\d[t ]|\d{8}t)[\d:.]+ ?(z|[-+]\d\d(:?\d\d)?)")
_MONTH_SUFFIX = re.compile("(検針|請求)?[分度]$")
_PACKED_TIME = re.compile(
    r"(\d{8})[t _-]?(?:[01]\d|2[0-3])[0-5]\d(?:[0-5]\d(?:\.?\d{3}|\.\d+)?)?", re.ASCII
)
_MM = "(0[1-9]|1[0-2])"
# 070630 without its zero is 令和7年6月30日. As a month, 50706 is era 5 (令和), year 7, June.
_ERA_DAY = re.compile(rf"[1-9]{_MM}(0[1-9]|[12]\d|3[01])(\.0+)?")
_ERA_MONTH = re.compile(rf"(4(0[1-9]|[12]\d|3[01])|5\d\d|\d\d?){_MM}(\.0+)?")
# What systems write where there is no date. The last two are Excel's day 0.
_NO_DATE = re.compile(r"[0\-/.: 年月日]+|9999\D?(99|12)(\D?(99|31))?|1899-12-30|1900\D0?1\D0?0")


def is_no_date(text: str) -> bool:
    """Whether text is a placeholder for no date, such as 00000000 or 9999/12/31."""
    return text[0] != "2" and bool(_NO_DATE.fullmatch(_TIME.sub("", plain(text[:_MAX_LENGTH]))))


def is_serial(text: str) -> bool:
    """Whether text looks like Excel's number for a day."""
    return bool(_SERIAL.fullmatch(plain(text)))


def may_be_era_digits(text: str) -> bool:
    """Whether a number may be a 和暦 day with its zero lost, as 70630 is for 令和7年6月30日."""
    return bool(_ERA_DAY.fullmatch(text))


@lru_cache(maxsize=4096)
def read_day(text: str) -> date:
    """Read a day in any usual spelling. Raises CellError."""
    day = _day(_tidy(text))
    if not FIRST_DAY <= day <= LAST_DAY:
        raise CellError("date.outside", first=FIRST_DAY, last=LAST_DAY)
    return day


@lru_cache(maxsize=1024)
def read_month(text: str) -> str:
    """Read a month as YYYY-MM. A day gives its month, as Excel keeps a month as its first day."""
    tidy = _MONTH_SUFFIX.sub("", _tidy(text))
    if re.fullmatch(r"\d{4}\.1", tidy):
        raise _bad_month("date.october")
    if _ERA_MONTH.fullmatch(tidy) or _ERA_DAY.fullmatch(tidy):
        raise _bad_month("date.era_or_serial")
    found = _match(_MONTH_FORMS, tidy)
    try:
        day = _date_of(found) if found else _day(tidy)
    except CellError:
        raise _bad_month("date.no_month") from None
    if not FIRST_DAY <= day <= LAST_DAY:
        raise CellError("date.outside", first=FIRST_DAY.year, last=LAST_DAY.year)
    return f"{day:%Y-%m}"


def _bad_day(key: str, **values: object) -> CellError:
    return CellError(key, remedy=Sentence("date.write_day"), **values)


def _bad_month(key: str) -> CellError:
    return CellError(key, remedy=Sentence("date.write_month"))


def _tidy(text: str) -> str:
    """A date in lower case and ASCII digits, without its weekday."""
    if len(text) > _MAX_LENGTH:
        raise _bad_day("date.long", limit=_MAX_LENGTH)
    text = _WEEKDAY.sub("", plain(text).lower()).translate(_KANJI_DIGITS)
    return re.sub(r"(\d?)十(\d?)", lambda tens: (tens[1] or "1") + (tens[2] or "0"), text)


def _day(text: str) -> date:
    if _ZONED.fullmatch(text):
        return _day_in_japan(text)
    stamp = _PACKED_TIME.fullmatch(text)
    text = stamp[1] if stamp else _TIME.sub("", text).strip()
    if _ERA_DAY.fullmatch(text):
        raise _bad_day("date.era_or_serial")
    if found := _match(_DAY_FORMS, text):
        return _date_of(found)
    if serial := _SERIAL.fullmatch(text):
        return EXCEL_EPOCH + timedelta(days=int(serial[1]))
    if year_last := _YEAR_LAST.fullmatch(text):
        low, high, year = sorted(map(int, year_last.groups()))
        if low == high or high > 12:
            return _real_day(year, low, high)
    if year_last or _SHORT_YEAR.fullmatch(text):
        raise _bad_day("date.ambiguous")
    raise _bad_day("date.no_day")


def _day_in_japan(text: str) -> date:
    try:
        return datetime.fromisoformat(text.upper()).astimezone(_JAPAN).date()
    except (ValueError, OverflowError):
        raise _bad_day("date.no_time") from None


def _match(forms: list[re.Pattern[str]], text: str) -> dict[str, str] | None:
    for form in forms:
        if found := form.fullmatch(text):
            return {key: value for key, value in found.groupdict().items() if value}
    return None


def _date_of(parts: dict[str, str]) -> date:
    month = _MONTH_NUMBERS[parts["name"]] if "name" in parts else int(parts["m"])
    day = int(parts.get("d", 1))
    if "era" not in parts:
        return _real_day(int(parts.get("y") or "20" + parts["yy"]), month, day)
    first_day, last_year = _ERAS[parts["era"]]
    result = _real_day(first_day.year + int(parts["n"]) - 1, month, day)
    if result < first_day or int(parts["n"]) > last_year:
        raise CellError("date.not_of_era")
    return result


def _real_day(year: int, month: int, day: int) -> date:
    try:
        return date(year, month, day)
    except ValueError:
        raise _bad_day("date.not_on_calendar") from None
