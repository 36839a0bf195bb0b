"""Rows out as JSON Lines, or as CSV that Japanese Excel opens unchanged."""

import codecs
import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from typing import BinaryIO, Literal, Protocol
from unicodedata import normalize

import msgspec

Format = Literal["jsonl", "csv", "xlsx"]

_encode = msgspec.json.Encoder(decimal_format="string").encode
# With the apostrophe itself, so that a reader can always take one off.
_FORMULA_START = re.compile(r"\s*[=+\-@'＝＋－＠]|[\t\r\n]")
_ISO_DAY = re.compile("[12][0-9]{3}-[0-9]{2}-[0-9]{2}")
_MONTH_NAME = (
    "(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?"
    "|sep(t|tember)?|oct(ober)?|nov(ember)?|dec(ember)?)"
)
# Text that Excel would turn into a number, a date, a time, a truth value or an error.
_CONVERTIBLE = re.compile(
    rf"[(¥$\\ ]*\.?\d[\d,./: %)年月日時分秒-]*(e[-+]?\d+|[ap]m?)?"
    rf"|(\d+[-/ ]?)?{_MONTH_NAME}[-/ ,.\d]*\d|\d+[-/ ]?{_MONTH_NAME}"
    r"|([mtshr]|令和|平成|昭和)[\d元]+[-/.年]\d+[-/.月](\d+日?)?|true|false|#[a-z/0]+[!?]?",
    re.IGNORECASE,
)
_MAX_FORMULA_TEXT = 255


class Writer(Protocol):
    def write(self, row: Mapping[str, object]) -> None: ...


@contextmanager
def open_writer(
    format: Format, out: BinaryIO, columns: Sequence[str], headings: Mapping[str, str] | None = None
) -> Iterator[Writer]:
    """JSON Lines holds each row whole; CSV and xlsx hold `columns`, under any `headings` given.

    `out` is left open.
    """
    header = [(headings or {}).get(column, column) for column in columns]
    if format == "xlsx":
        from handlers.files.formats.workbook_writer import open_workbook_writer

        with open_workbook_writer(out, columns, header) as writer:
            yield writer
    else:
        yield _CsvWriter(out, columns, header) if format == "csv" else _JsonLinesWriter(out)
    out.flush()


class _JsonLinesWriter:
    def __init__(self, out: BinaryIO) -> None:
        self._out = out

    def write(self, row: Mapping[str, object]) -> None:
        self._out.write(_encode(row if isinstance(row, dict) else dict(row)) + b"\n")


class _CsvWriter:
    def __init__(self, out: BinaryIO, columns: Sequence[str], header: Sequence[str]) -> None:
        # Without the mark, Japanese Excel reads the file as CP932.
        out.write(codecs.BOM_UTF8)
        self._columns = columns
        self._csv = csv.writer(codecs.getwriter("utf-8")(out), lineterminator="\r\n")
        self._csv.writerow(map(_kept_as_text, header))

    def write(self, row: Mapping[str, object]) -> None:
        self._csv.writerow([_csv_cell(row.get(column)) for column in self._columns])


def _csv_cell(value: object) -> object:
    if isinstance(value, str):
        return _kept_as_text(value)
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, date):
        return value.isoformat()
    return value if value is None or isinstance(value, int) else _encode(value).decode()


def _kept_as_text(text: str) -> str:
    if _FORMULA_START.match(text):
        return f"'{text}"
    if len(text) > _MAX_FORMULA_TEXT:
        return f"'{text}" if text.isdecimal() else text
    if _ISO_DAY.fullmatch(text) or not _CONVERTIBLE.fullmatch(normalize("NFKC", text)):
        return text
    return f'="{text}"'
