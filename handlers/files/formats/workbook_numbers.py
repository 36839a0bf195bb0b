"""A sheet's numeric cells as text, by what their number formats say they are."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Context

from handlers.files.rows import DateCell, NumberCell
from handlers.files.tables.dates import may_be_era_digits

# Excel keeps 15 digits. The rest is binary noise, as in 1031.0000000000002.
_EXCEL = Context(prec=15, rounding=ROUND_HALF_UP, Emin=-400, Emax=400)
# Built-in formats that show a date. From 27 they are those of East Asian editions, 和暦 among them.
_DATE_IDS = {14, 15, 16, 17, 22, 27, 28, 29, 30, 31, 34, 35, 36, *range(50, 59)}
_DECORATION = re.compile(r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|General|G/標準|E[+-]', re.IGNORECASE)
_SPACING = re.compile(r"[_*].|\[[^\]]*\]")
_PIECE = re.compile(r'"([^"]*)"|\\(.)|(.)')


@dataclass(frozen=True)
class Style:
    """How a cell is shown.

    `digits` is a format such as 00000 or "C-"000 in pieces, with None for each digit.
    """

    is_date: bool = False
    digits: tuple[str | None, ...] = ()
    is_struck: bool = False


def style_of(format_id: int, code: str | None) -> Style:
    if code is None:
        return Style(is_date=format_id in _DATE_IDS)
    code = code[:255].partition(";")[0]
    bare = _DECORATION.sub("", code).lower()
    if re.search("[ydge]", bare) or ("m" in bare and not re.search("[hs]", bare)):
        return Style(is_date=True)
    if bare.count("0") < 2 or not re.fullmatch("[0 -]+", bare):
        return Style()
    pieces = _PIECE.findall(_SPACING.sub("", code))
    return Style(digits=tuple(None if p[2] == "0" else "".join(p) for p in pieces))


def number_text(stored: str, style: Style, epoch: date) -> str:
    number = _EXCEL.create_decimal(stored.strip()).normalize(_EXCEL)
    if not number.is_finite() or abs(number.adjusted()) >= 15:
        # Digits are lost. In this form every reader of cells says so.
        return NumberCell(f"{number:E}")
    text = f"{number:f}"
    # Someone who types 070630 into a column of dates is shown a day in 2093.
    mistyped = style.is_date and number >= 50_000 and may_be_era_digits(text)
    if style.is_date and 0 <= number < 1_000_000 and not mistyped:
        return DateCell(epoch + timedelta(days=int(number))) if number >= 1 else NumberCell(text)
    return _padded(text, style.digits) if style.digits and text.isdigit() else NumberCell(text)


def _padded(number: str, pattern: tuple[str | None, ...]) -> str:
    """An id as it is shown on the screen, and as Excel would save it in a CSV file."""
    places = pattern.count(None)
    number = number.zfill(places)
    extra = len(number) - places + 1
    digits = iter([number[:extra], *number[extra:]])
    return "".join(next(digits) if piece is None else piece for piece in pattern)
