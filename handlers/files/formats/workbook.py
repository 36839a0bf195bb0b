"""The sheets of an xlsx file, a row at a time.

The libraries for this do not keep memory constant. python-calamine holds a sheet as a dense grid,
so two far-apart cells exhaust it; openpyxl holds every shared string, and a remnant of every row.
"""

import posixpath
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from decimal import InvalidOperation
from functools import lru_cache
from io import SEEK_END
from tempfile import SpooledTemporaryFile
from typing import IO, BinaryIO
from urllib.parse import unquote
from zipfile import ZipFile

from handlers.files.faults import FileError, Report, at
from handlers.files.formats.workbook_numbers import Style, number_text, style_of
from handlers.files.formats.workbook_xml import (
    DAMAGE,
    Element,
    OverLimitError,
    check_length,
    elements,
)
from handlers.files.rows import DateCell, Record, StruckCell, Table, quoted
from handlers.files.tables.cells import UNCALCULATED, fold
from handlers.files.tables.dates import EXCEL_EPOCH
from lifecycle.wording import Sentence, Text

_MAX_INDEX_BYTES = 2 * 1024**2
_MAX_STYLE_BYTES = 32 * 1024**2
_MAX_STYLES = 100_000
_MAX_COLUMNS = 16_384
_IN_MEMORY_BYTES = 2 * 1024**2
_SPAN = struct.Struct("<QI?")  # where a text starts, its length, and whether it is struck through
_ESCAPE = re.compile("_x(?![Dd][89A-Fa-f])([0-9A-Fa-f]{4})_")
_TRUE = ("1", "true", "True", "TRUE", "on")
_EXAMPLE = re.compile(
    r".*((記入|入力|記載|作成)例|見本|サンプル).*|\W*(例|samples?|examples?)[\W\d]*"
)


@contextmanager
def open_workbook(file: BinaryIO, name: str, warn: Report) -> Iterator[Iterator[Table]]:
    with (
        SpooledTemporaryFile(_IN_MEMORY_BYTES) as texts,
        SpooledTemporaryFile(_IN_MEMORY_BYTES) as spans,
    ):
        with _refusing(name):
            book = _Workbook(ZipFile(file), _SharedStrings(texts, spans))
        yield book.tables(name, warn)


@contextmanager
def _refusing(name: Text) -> Iterator[None]:
    try:
        yield
    except OverLimitError as error:
        raise FileError(at(name, "workbook.over_limit", cause=error.sentence)) from None
    except DAMAGE:
        raise FileError(Sentence("workbook.damaged", name=name)) from None


def _part_name(path: str) -> str:
    """A part's name in one spelling, since programs differ in slashes, case and escapes."""
    return posixpath.normpath(unquote(path).replace("\\", "/")).lstrip("/").lower()


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text) if "_x" in text else text


def _strikes(name: str, attributes: dict[str, str]) -> bool:
    """Whether an element of a font says that its text is struck through."""
    return name == "strike" and attributes.get("val", "1") in _TRUE


class _SharedStrings:
    """The workbook's table of texts, which moves to temporary files when it is large."""

    def __init__(self, texts: IO[bytes], spans: IO[bytes]) -> None:
        self._texts = texts
        self._spans = spans

    def load(self, part: Iterator[Element]) -> None:
        text, is_struck = "", False
        for name, _, attributes, content in part:
            if name == "t":
                text += content
                check_length(len(text))
            elif name == "si":
                start = self._texts.seek(0, SEEK_END)
                self._spans.write(_SPAN.pack(start, self._texts.write(text.encode()), is_struck))
                text, is_struck = "", False
            elif _strikes(name, attributes):
                is_struck = True

    def __getitem__(self, index: int) -> str:
        self._spans.seek(index * _SPAN.size)
        start, size, is_struck = _SPAN.unpack(self._spans.read(_SPAN.size))
        self._texts.seek(start)
        text = _unescaped(self._texts.read(size).decode())
        return StruckCell(text) if is_struck else text


class _Workbook:
    def __init__(self, archive: ZipFile, strings: _SharedStrings) -> None:
        self._archive = archive
        self._strings = strings
        self._styles: list[Style] = []
        self._sheets: list[tuple[str, str, bool]] = []
        self._epoch = EXCEL_EPOCH
        self._never_calculated = False
        self._parts = {_part_name(info.filename): info for info in archive.infolist()}
        main = dict(self._links("").values()).get("officeDocument", "xl/workbook.xml")
        links = self._links(main)
        self._load_index(main, links)
        parts = dict(links.values())
        if (part := parts.get("styles", "xl/styles.xml")) in self._parts:
            self._load_styles(part)
        if (part := parts.get("sharedStrings", "xl/sharedstrings.xml")) in self._parts:
            strings.load(elements(archive, self._parts[part]))

    def tables(self, name: str, warn: Report) -> Iterator[Table]:
        shown = {title for title, _, visible in self._sheets if visible}
        examples = {title for title in shown if _EXAMPLE.fullmatch(fold(title))}
        for title, part, visible in self._sheets:
            sheet = Sentence("place.sheet", name=name, title=quoted(title))
            if visible:
                yield Table(
                    sheet,
                    self._records(part, sheet, warn),
                    title=title,
                    is_example=title in examples and examples != shown,
                    from_1904=self._epoch != EXCEL_EPOCH,
                )
            else:
                warn(at(sheet, "workbook.hidden"))

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """What a part refers to: the kind and the path, by relationship id."""
        folder, file = posixpath.split(part)
        index = self._parts.get(posixpath.join(folder, "_rels", f"{file}.rels"))
        found = elements(self._archive, index, _MAX_INDEX_BYTES) if index else ()
        return {
            link.get("Id", ""): (
                posixpath.basename(link.get("Type", "")),
                _part_name(posixpath.join(folder, link.get("Target", "").replace("\\", "/"))),
            )
            for name, _, link, _ in found
            if name == "Relationship"
        }

    def _load_index(self, part: str, links: dict[str, tuple[str, str]]) -> None:
        for name, _, found, _ in elements(self._archive, self._parts[part], _MAX_INDEX_BYTES):
            if name == "workbookPr" and found.get("date1904") in _TRUE:
                self._epoch = date(1904, 1, 1)
            elif name == "calcPr":
                self._never_calculated = found.get("fullCalcOnLoad") in _TRUE
            elif name == "sheet" and found.get("state", "").lower().endswith("hidden"):
                self._sheets.append((found["name"], "", False))  # it may have no part at all
            elif name == "sheet":
                (link,) = (value for key, value in found.items() if key.endswith(":id"))
                kind, path = links[link]
                if kind == "worksheet":
                    self._sheets.append((found["name"], path, True))

    def _load_styles(self, part: str) -> None:
        custom: dict[int, Style] = {}
        struck_fonts: set[int] = set()
        fonts = 0
        for name, parent, found, _ in elements(self._archive, self._parts[part], _MAX_STYLE_BYTES):
            if (name, parent) == ("numFmt", "numFmts"):
                format_id = int(found.get("numFmtId") or 0)
                custom[format_id] = style_of(format_id, found.get("formatCode"))
            elif (name, parent) == ("xf", "cellXfs"):
                format_id = int(found.get("numFmtId") or 0)
                style = custom.get(format_id) or style_of(format_id, None)
                is_struck = int(found.get("fontId") or 0) in struck_fonts
                self._styles.append(replace(style, is_struck=is_struck))
            elif (name, parent) == ("font", "fonts"):
                fonts += 1
            elif parent == "font" and _strikes(name, found):
                struck_fonts.add(fonts)
            if len(custom) + len(struck_fonts) + len(self._styles) > _MAX_STYLES:
                raise OverLimitError("workbook.many_styles", limit=_MAX_STYLES)

    def _records(self, part: str, sheet: Text, warn: Report) -> Iterator[Record]:
        number, column, size = 0, -1, 0
        hidden_rows = first_hidden = 0
        cells: list[str] = []
        with _refusing(sheet):
            for name, found, text in self._cells_and_rows(part):
                reference = found.get("r")
                if name == "row":
                    number = int(reference or number + 1)
                    if cells and (found.get("hidden") in _TRUE or found.get("ht") == "0"):
                        hidden_rows, first_hidden = hidden_rows + 1, first_hidden or number
                    yield number, cells
                    cells, column, size = [], -1, 0
                    continue
                column = _column(reference.rstrip("0123456789")) if reference else column + 1
                if column >= _MAX_COLUMNS or (text and column < len(cells) and cells[column]):
                    raise ValueError("a cell is out of place, or given twice")
                if text:
                    check_length(size := size + len(text))
                    cells += [""] * (column + 1 - len(cells))
                    cells[column] = text
        if hidden_rows:
            warn(at(sheet, "workbook.hidden_rows", count=hidden_rows, first=first_hidden))

    def _cells_and_rows(self, part: str) -> Iterator[tuple[str, dict[str, str], str]]:
        value: str | None = None
        inline: str | None = None
        formula: str | None = None
        is_struck = False
        for name, parent, found, text in elements(self._archive, self._parts[part]):
            if name == "c" and parent == "row":
                # Some programs write a cell's text both inline and as its value.
                if inline is not None and (not value or found.get("t") == "inlineStr"):
                    found, value = found | {"t": "inlineStr"}, inline or value
                index = int(found.get("s") or 0)
                style = self._styles[index] if 0 <= index < len(self._styles) else Style()
                cell = self._cell(found, style, value, formula)
                yield name, found, StruckCell(cell) if is_struck or style.is_struck else cell
                value = inline = formula = None
                is_struck = False
            elif name == "v" and parent == "c":
                value = text
            elif name == "t" and parent in ("is", "r", "c"):
                inline = (inline or "") + text
                check_length(len(inline))
            elif name == "f" and parent == "c":
                formula = text
            elif name == "row" and parent == "sheetData":
                yield name, found, ""
            elif _strikes(name, found):
                is_struck = True

    def _cell(
        self, found: dict[str, str], style: Style, stored: str | None, formula: str | None
    ) -> str:
        """A cell's text, from its attributes, its stored value and any formula."""
        kind = found.get("t") or "n"
        # Programs that write formulas leave the result out, or put 0 for it.
        no_result = not stored or (stored == "0" and self._never_calculated)
        if formula is not None and no_result and (kind != "str" or stored is None):
            return f"={formula}" if re.fullmatch('"[^"]*"', formula) else UNCALCULATED
        if not stored or stored.isspace():
            return ""
        if kind == "n":
            try:
                return number_text(stored, style, self._epoch)
            except InvalidOperation:
                return stored  # text that its writer did not mark as text
        if kind == "b":
            return "TRUE" if stored in _TRUE else "FALSE"
        if kind == "d":
            return DateCell(stored)
        return self._strings[int(stored)] if kind == "s" else _unescaped(stored)


@lru_cache(maxsize=256)
def _column(letters: str) -> int:
    """The index of a column: 0 for A, 26 for AA."""
    letters = letters.replace("$", "").upper()
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError("not a cell reference")
    number = 0
    for letter in letters:
        number = number * 26 + ord(letter) - ord("A") + 1
    return number - 1
