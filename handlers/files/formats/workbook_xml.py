"""The XML parts of an xlsx archive, streamed within fixed bounds."""

import struct
import zlib
from collections.abc import Iterator
from typing import IO
from xml.parsers import expat
from zipfile import BadZipFile, ZipFile, ZipInfo

from handlers.files.faults import ReadingError
from handlers.files.rows import MAX_ROW_CHARS
from lifecycle.wording import Sentence

MAX_PART_BYTES = 2 * 1024**3
# Real sheets shrink 5 to 40 times. Below a megabyte the ratio says nothing, and costs nothing.
MAX_RATIO = 200
_SMALL_PART = 1024**2
_MAX_DEPTH = 64
_MAX_NAMES = 2000
_CHUNK = 32 * 1024
# rPh is the furigana that Japanese Excel keeps from the typing. A Choice repeats its Fallback.
_LEFT_OUT = ("rPh", "Choice")
_WRAPPERS = ("AlternateContent", "Fallback")

# What zipfile, zlib, expat and our own look-ups raise on a damaged or encrypted archive.
DAMAGE = (
    BadZipFile,
    zlib.error,
    expat.ExpatError,
    struct.error,
    ArithmeticError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    ValueError,
)

Element = tuple[str, str, dict[str, str], str]
"""A finished element: its name, its parent's name, its attributes and its text."""


class OverLimitError(ReadingError):
    """The workbook may be sound, but is beyond a stated limit."""

    def __init__(self, key: str, /, **values: object) -> None:
        super().__init__(Sentence(key, **values))


def elements(archive: ZipFile, info: ZipInfo, limit: int = MAX_PART_BYTES) -> Iterator[Element]:
    """Every element of a part as it closes, so children come before their parent."""
    if info.file_size > limit:
        raise OverLimitError("workbook.large_part", size=info.file_size, limit=limit)
    if info.file_size > max(_SMALL_PART, info.compress_size * MAX_RATIO):
        raise OverLimitError("workbook.packed_part", size=info.file_size, limit=MAX_RATIO)
    with archive.open(info) as stream:
        yield from _Parser().parse(stream)


class _Parser:
    def __init__(self) -> None:
        self._open: list[tuple[str, str, dict[str, str]]] = [("", "", {})]
        self._left_out = 0
        self._done: list[Element] = []
        self._text = ""

    def parse(self, stream: IO[bytes]) -> Iterator[Element]:
        names: dict[str, str] = {}
        parser = expat.ParserCreate(intern=names)
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._characters
        parser.StartDoctypeDeclHandler = self._doctype
        fed = 0
        while True:
            chunk = stream.read(_CHUNK)
            parser.Parse(chunk, not chunk)
            fed += len(chunk)
            # Expat keeps an unfinished tag, and every name it has met.
            if fed - parser.CurrentByteIndex > _SMALL_PART:
                raise OverLimitError("workbook.long_tag", limit=_SMALL_PART)
            if len(names) > _MAX_NAMES:
                raise OverLimitError("workbook.many_names", limit=_MAX_NAMES)
            yield from self._done
            self._done.clear()
            if not chunk:
                return

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        name = name.rpartition(":")[2]
        if name in _LEFT_OUT:
            self._left_out += 1
        # A wrapper goes by its parent's name, so that its children do too.
        self._open.append((name, self._open[-1][1] if name in _WRAPPERS else name, attributes))
        self._text = ""
        if len(self._open) > _MAX_DEPTH:
            raise OverLimitError("workbook.nested", limit=_MAX_DEPTH)

    def _end(self, _name: str) -> None:
        name, _, attributes = self._open.pop()
        if self._left_out:
            self._left_out -= name in _LEFT_OUT
        else:
            self._done.append((name, self._open[-1][1], attributes, self._text))
        self._text = ""

    def _characters(self, text: str) -> None:
        self._text += text
        check_length(len(self._text))

    def _doctype(self, *_declaration: object) -> None:
        raise ValueError("no workbook declares a document type, and its entities could be a bomb")


def check_length(length: int) -> None:
    if length > MAX_ROW_CHARS:
        raise OverLimitError("workbook.long_row", limit=MAX_ROW_CHARS)
