"""Text, ids and numbers out of cells, as people and Excel write them."""

import re
from decimal import Decimal
from unicodedata import normalize

from handlers.files.faults import CellError
from handlers.files.rows import DateCell
from lifecycle.wording import Sentence

UNCALCULATED = "#UNCALCULATED!"

_PADDING = " \t\r\n\u3000\xa0\u2009\u202f\u200b\u200e\u200f\ufeff\0"
_NOTHING = {"-", "－", "−", "―", "—", "ー", "NULL", "null", "\\N"}
# Taken for an id, one of these would pass for an electricity contract or a customer.
_NO_ID = {"N/A", "n/a", "NaN", "nan", "None", "none", "なし", "無し", "無", "不明"}
_TEXT_FORMULA = re.compile(r'="((?:[^"]|"")*)"')
_EXCEL_ERROR = re.compile(r"#(N/A|NAME\?|DIV/0!|[A-Z]+!|#{2,})")
_DASHES = dict.fromkeys(map(ord, "‐‑‒–—―−"), "-")
_NARROW = {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)} | {0x3000: " "} | _DASHES
_LONG_VOWEL_AS_DASH = re.compile("(?<=[0-9A-Za-z])[ーｰ](?=[0-9A-Za-z])")
# The same bytes give the left character in EUC-JP and the right one in CP932, which also has
# no no-break space.
_AS_WINDOWS = str.maketrans("〜‖−¢£¬—\xa0", "～∥－￠￡￢― ")
# Most ids are like 00101 or C-1, which none of the checks for Excel's damage can match.
_ORDINARY_ID = re.compile("[0-9A-Za-z]+|[A-Z]+-[0-9A-Z-]+")
_EXPONENT = re.compile(r"[0-9]+([.,][0-9]+[Ee]\+?|[Ee]\+)[0-9]+")
_FORMATTED_NUMBER = re.compile(r"[0-9]+\.0+|[0-9]{1,3}(,[0-9]{3})+")
_MONTH_NAME = "(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_MADE_A_DATE = re.compile(rf"\d\d?月\d\d?日|\d\d?-{_MONTH_NAME}|{_MONTH_NAME}-\d\d")
_NUMBER = re.compile(
    r"""[¥\\]?\ *(?P<sign>[-+▲△]?)\ *[¥\\]?
    (?P<digits>(?:[0-9]+|[1-9][0-9]{0,2}(?P<mark>[,' ])[0-9]{3}(?:(?P=mark)[0-9]{3})*)
        (?:\.[0-9]*)?|\.[0-9]+)
    (?P<exponent>e[-+]?[0-9]{1,2})?
    \ *(?:m3|立方メートル|立米|桁|(?:円|yen)(?:/(?:t|トン|m3))?)?""",
    re.VERBOSE | re.IGNORECASE,
)
# Accountants also write a negative number as (100) or 100-.
_NEGATIVE = re.compile(r"[¥\\]? *\((.+)\)|([^¥\\]+)-")
_QUOTES = tuple("'\"‘’“”")


def unwrap(cell: str) -> str:
    """Drop padding, and the ="…" or apostrophe that keeps a cell text in Excel."""
    text = cell.strip(_PADDING)
    if text in _NOTHING:
        return ""
    if text[:1] in "'=":
        if found := _TEXT_FORMULA.fullmatch(text):
            return found[1].replace('""', '"').strip(_PADDING)
        return text.removeprefix("'").strip(_PADDING)
    # strip() gives a plain str, which would forget that a sheet held a number or a date.
    return cell if len(text) == len(cell) else text


def refuse_excel_error(text: str) -> None:
    if text == UNCALCULATED:
        raise CellError("cell.uncalculated")
    if _EXCEL_ERROR.fullmatch(text):
        raise CellError("cell.excel_error")


def plain(text: str) -> str:
    """Dates and numbers in ASCII digits and punctuation."""
    return _LONG_VOWEL_AS_DASH.sub("-", normalize("NFKC", text).translate(_DASHES))


def fold(text: str) -> str:
    """A name without its width, case, spaces and joining marks, for look-up."""
    return re.sub(r"[\s_\-・.\u200b\ufeff]", "", plain(text).casefold())


def read_text(text: str) -> str:
    """Free text, made the same whichever encoding and line end carried it."""
    return text.replace("\r\n", "\n").translate(_AS_WINDOWS)


def read_id(text: str) -> str:
    """An id, refused if Excel has damaged it.

    Only letters, digits and punctuation are narrowed: ㈱ and Ⅲ must match the CRM's own.
    """
    if isinstance(text, DateCell):
        raise _damaged_id("id.date")
    if text in _NO_ID:
        raise CellError("id.none")
    if _ORDINARY_ID.fullmatch(text):
        return str(text)
    text = _LONG_VOWEL_AS_DASH.sub("-", read_text(text).translate(_NARROW))
    if text.endswith(_QUOTES):
        raise CellError("id.quoted")
    if _EXPONENT.fullmatch(text):
        raise _damaged_id("id.exponent")
    if _FORMATTED_NUMBER.fullmatch(text):
        raise _damaged_id("id.number")
    if _MADE_A_DATE.fullmatch(text):
        raise _damaged_id("id.date")
    return text


def _damaged_id(key: str) -> CellError:
    return CellError(key, remedy=Sentence("id.as_text"))


def read_supply_point(text: str) -> str:
    digits = re.sub("[- ]", "", read_id(text))
    if not re.fullmatch("[0-9]{17}", digits):
        raise _damaged_id("id.supply_point")
    return digits


def read_decimal(text: str, *, signed: bool = False) -> Decimal:
    """Read a number with any separators and unit. A negative one is refused unless `signed`."""
    # Superscripts and circled digits would pass for digits once normalised: 10³ is not 103.
    disguised = any(c.isdigit() and not c.isdecimal() for c in re.sub("[mｍM]³", "", text[:40]))
    if disguised or len(text) > 40:
        raise CellError("number.none")
    text = plain(text)
    if negative := _NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    if not (found := _NUMBER.fullmatch(text)):
        raise CellError("number.none")
    digits = re.sub("[,' ]", "", found["digits"])
    number = Decimal(digits + (found["exponent"] or ""))
    if found["exponent"] and int(found["exponent"][1:]) > len(digits.partition(".")[2]):
        raise CellError("number.rounded")
    if number and found["sign"] in ("-", "▲", "△"):
        if signed:
            return -number
        raise CellError("number.negative")
    return number


def read_whole(text: str, *, signed: bool = False) -> int:
    if text.isdecimal() and len(text) < 19:
        return int(text)
    number = read_decimal(text, signed=signed)
    if number != number.to_integral_value():
        raise CellError("number.fraction")
    if re.match(r"[1-9][0-9]{0,2}\.000(?![0-9Ee])", plain(text).lstrip("¥\\+ ")):
        raise CellError("number.ambiguous")
    return int(number)


def read_sen(text: str) -> str:
    """A deduction in yen to two decimals, spelt one way. Some print it with a minus sign."""
    whole, _, fraction = f"{read_decimal(text, signed=True).copy_abs():f}".partition(".")
    if fraction[2:].strip("0"):
        raise CellError("number.decimals")
    return f"{whole}.{fraction[:2]:0<2}"
