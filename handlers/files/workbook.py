"""The sheets of an xlsx file, a row at a time.

The libraries for this do not keep memory constant. python-calamine holds a sheet as a dense grid,
so two far-apart cells exhaust it; openpyxl holds every shared string, and a remnant of every row.
"""

import posixpath
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from functools import lru_cache
from io import SEEK_END
from tempfile import SpooledTemporaryFile
from typing import IO, BinaryIO
from zipfile import ZipFile

from handlers.files.cells import UNCALCULATED
from handlers.files.dates import EXCEL_EPOCH
from handlers.files.rows import DateCell, Record, Table, Warn, quoted
from handlers.files.workbook_numbers import Style, number_text, style_of
from handlers.files.workbook_xml import DAMAGE, Element, OverLimitError, check_length, elements
from lifecycle.errors import LifecycleError

_MAX_INDEX_BYTES = 2 * 1024**2
_MAX_STYLE_BYTES = 32 * 1024**2
_MAX_STYLES = 100_000
_MAX_COLUMNS = 16_384
_IN_MEMORY_BYTES = 2 * 1024**2
_SPAN = struct.Struct("<QI")
_ESCAPE = re.compile("_x(?![Dd][89A-Fa-f])([0-9A-Fa-f]{4})_")
_TRUE = ("1", "true")


@contextmanager
def open_workbook(file: BinaryIO, name: str, warn: Warn) -> Iterator[Iterator[Table]]:
    with (
        SpooledTemporaryFile(_IN_MEMORY_BYTES) as texts,
        SpooledTemporaryFile(_IN_MEMORY_BYTES) as spans,
    ):
        with _refusing(name):
            book = _Workbook(ZipFile(file), _SharedStrings(texts, spans))
        yield book.tables(name, warn)


@contextmanager
def _refusing(name: str) -> Iterator[None]:
    try:
        yield
    except OverLimitError as error:
        raise LifecycleError(f"{name}: {error}; save the rows you need as CSV") from None
    except DAMAGE:
        raise LifecycleError(
            f"{name} is damaged, or is an archive other than xlsx; "
            "open it in Excel and save it again as .xlsx or CSV"
        ) from None


def _is_cell_text(name: str, parent: str) -> bool:
    # Under rPh is the furigana that Japanese Excel keeps from the typing.
    return name == "t" and parent != "rPh"


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text) if "_x" in text else text


class _SharedStrings:
    """The workbook's table of texts, which moves to temporary files when it is large."""

    def __init__(self, texts: IO[bytes], spans: IO[bytes]) -> None:
        self._texts = texts
        self._spans = spans

    def load(self, part: Iterator[Element]) -> None:
        text = ""
        for name, parent, _, content in part:
            if _is_cell_text(name, parent):
                text += content
                check_length(len(text))
            elif name == "si":
                start = self._texts.seek(0, SEEK_END)
                self._spans.write(_SPAN.pack(start, self._texts.write(text.encode())))
                text = ""

    def __getitem__(self, index: int) -> str:
        self._spans.seek(index * _SPAN.size)
        start, size = _SPAN.unpack(self._spans.read(_SPAN.size))
        self._texts.seek(start)
        return self._texts.read(size).decode()


class _Workbook:
    def __init__(self, archive: ZipFile, strings: _SharedStrings) -> None:
        self._archive = archive
        self._strings = strings
        self._styles: list[Style] = []
        self._sheets: list[tuple[str, str, bool]] = []
        self._epoch = EXCEL_EPOCH
        self._never_calculated = False
        main = dict(self._links("").values())["officeDocument"]
        links = self._links(main)
        self._load_index(main, links)
        parts = dict(links.values())
        if (part := parts.get("styles", "")) in archive.NameToInfo:
            self._load_styles(part)
        if (part := parts.get("sharedStrings", "")) in archive.NameToInfo:
            strings.load(elements(archive, part))

    def tables(self, name: str, warn: Warn) -> Iterator[Table]:
        for title, part, visible in self._sheets:
            sheet = f"{name}, sheet {quoted(title)}"
            if visible:
                yield Table(sheet, self._records(part, sheet))
            else:
                warn(f"{sheet}: skipped, since it is hidden")

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """What a part refers to: the kind and the path, by relationship id."""
        folder, file = posixpath.split(part)
        index = posixpath.join(folder, "_rels", f"{file}.rels")
        return {
            link["Id"]: (
                posixpath.basename(link["Type"]),
                posixpath.normpath(posixpath.join(folder, link["Target"])).lstrip("/"),
            )
            for name, _, link, _ in elements(self._archive, index, _MAX_INDEX_BYTES)
            if name == "Relationship"
        }

    def _load_index(self, part: str, links: dict[str, tuple[str, str]]) -> None:
        for name, _, found, _ in elements(self._archive, part, _MAX_INDEX_BYTES):
            if name == "workbookPr" and found.get("date1904") in _TRUE:
                self._epoch = date(1904, 1, 1)
            elif name == "calcPr":
                self._never_calculated = found.get("fullCalcOnLoad") in _TRUE
            elif name == "sheet":
                (link,) = (value for key, value in found.items() if key.endswith(":id"))
                kind, path = links[link]
                if kind == "worksheet":
                    visible = found.get("state", "visible") == "visible"
                    self._sheets.append((found["name"], path, visible))

    def _load_styles(self, part: str) -> None:
        custom: dict[int, Style] = {}
        for name, parent, found, _ in elements(self._archive, part, _MAX_STYLE_BYTES):
            if (name, parent) == ("numFmt", "numFmts"):
                format_id = int(found["numFmtId"])
                custom[format_id] = style_of(format_id, found["formatCode"])
            elif (name, parent) == ("xf", "cellXfs"):
                format_id = int(found.get("numFmtId", 0))
                self._styles.append(custom.get(format_id) or style_of(format_id, None))
            if len(custom) + len(self._styles) > _MAX_STYLES:
                raise OverLimitError(f"it has over {_MAX_STYLES:,} cell styles")

    def _records(self, part: str, sheet: str) -> Iterator[Record]:
        number, column, size = 0, -1, 0
        cells: list[str] = []
        with _refusing(sheet):
            for name, found, text in self._cells_and_rows(part):
                if name == "row":
                    number = int(found.get("r", number + 1))
                    yield number, cells
                    cells, column, size = [], -1, 0
                    continue
                column = _column(found["r"].rstrip("0123456789")) if "r" in found else column + 1
                if not len(cells) <= column < _MAX_COLUMNS:
                    raise ValueError("a cell is out of place")
                if text:
                    check_length(size := size + len(text))
                    cells += [""] * (column - len(cells))
                    cells.append(text)

    def _cells_and_rows(self, part: str) -> Iterator[tuple[str, dict[str, str], str]]:
        stored: str | None = None
        formula: str | None = None
        for name, parent, found, text in elements(self._archive, part):
            if name == "c" and parent == "row":
                yield name, found, self._cell(found, stored, formula)
                stored = formula = None
            elif name == "v" or _is_cell_text(name, parent):
                stored = (stored or "") + text
                check_length(len(stored))
            elif name == "f" and parent == "c":
                formula = text
            elif name == "row" and parent == "sheetData":
                yield name, found, ""

    def _cell(self, found: dict[str, str], stored: str | None, formula: str | None) -> str:
        kind = found.get("t", "n")
        # Programs that write formulas leave the result out, or put 0 for it.
        no_result = not stored or (stored == "0" and self._never_calculated)
        if formula is not None and no_result and (kind != "str" or stored is None):
            return f"={formula}" if re.fullmatch('"[^"]*"', formula) else UNCALCULATED
        if not stored:
            return ""
        if kind == "n":
            index = int(found.get("s", 0))
            style = self._styles[index] if index < len(self._styles) else Style()
            return number_text(stored, style, self._epoch)
        if kind == "b":
            return "TRUE" if stored in _TRUE else "FALSE"
        if kind == "d":
            return DateCell(stored)
        return _unescaped(self._strings[int(stored)] if kind == "s" else stored)


@lru_cache(maxsize=256)
def _column(letters: str) -> int:
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError("not a cell reference")
    return (
        sum(
            (ord(letter) - 64) * worth
            for letter, worth in zip(letters[::-1], (1, 26, 676), strict=False)
        )
        - 1
    )
