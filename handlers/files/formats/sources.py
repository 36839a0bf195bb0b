"""Open a file as what its content says it is: JSON values, or tables."""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import BinaryIO, TextIO

from handlers.files.faults import FileError, Report, at
from handlers.files.formats.delimited import read_delimited
from handlers.files.formats.encoding import Decoding, detect
from handlers.files.formats.json_values import PADDING, json_values
from handlers.files.rows import Table, line_of
from lifecycle.wording import Sentence

_HEAD_CHARS = 64 * 1024
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "file.old_workbook",
    b"%PDF": "file.pdf",
    b"\x1f\x8b": "file.gzip",
}
_KNOWN_AS = {"cp932": "CP932 (Shift_JIS)", "euc_jp": "EUC-JP"}
# A title such as [6月分] also starts with a bracket.
_JSON_START = re.compile(r'\{\s*(["\'}]|\w+\s*:|$)|\[\s*([\[\]{"]|$|[-\d.]+\s*,|null)')
_MARKUP = re.compile(r"<(\?xml|!|html|table)|(<|MIME-Version).*?<table", re.IGNORECASE | re.DOTALL)
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")


@dataclass(frozen=True)
class JsonSource:
    """Each value's first line, and its bytes as UTF-8."""

    values: Iterator[tuple[int, bytes]]


@contextmanager
def open_source(
    path: Path,
    name: str,
    encoding: str | None,
    warn: Report,
    header_score: Callable[[list[str]], int],
) -> Iterator[JsonSource | Iterator[Table]]:
    """Open a file as JSON values or as tables.

    `header_score` rates a record as a header, which shows a text table's separator.
    """
    try:
        file = path.open("rb")
    except OSError as error:
        raise FileError(at(name, "file.unopened", cause=error.strerror)) from None
    with file:
        magic = file.read(4)
        for start, what in _OTHER_FORMATS.items():
            if magic.startswith(start):
                raise _other_format(what, name)
        if magic in (b"PK\x03\x04", b"PK\x05\x06"):
            from handlers.files.formats.workbook import open_workbook

            with open_workbook(file, name, warn) as sheets:
                yield sheets
        else:
            yield _text_source(file, name, encoding, warn, header_score)


@contextmanager
def on_disk(content: bytes) -> Iterator[Path]:
    """A temporary file with this content, since the readers take a path."""
    with NamedTemporaryFile() as file:
        file.write(content)
        file.flush()
        yield Path(file.name)


def _text_source(
    file: BinaryIO,
    name: str,
    encoding: str | None,
    warn: Report,
    header_score: Callable[[list[str]], int],
) -> JsonSource | Iterator[Table]:
    decoding = detect(file, name, encoding, warn)
    if decoding.damaged_line and decoding.codec not in ("utf-8", *_KNOWN_AS):
        raise _undecodable(name, decoding, encoding)
    file.seek(0)
    text = io.TextIOWrapper(file, decoding.codec, decoding.errors)
    head = _head(text)
    if not head:
        raise FileError(Sentence("file.empty", name=name))
    if _is_json(head) and (decoding.codec == "utf-8" or not decoding.damaged_line):
        # Damage spoils only the lines that hold it, and those are refused one by one.
        return JsonSource(json_values(text, head, name))
    if len(_BINARY.findall(head)) * 20 > len(head):
        raise _other_format("file.binary", name)
    if decoding.damaged_line:
        raise _undecodable(name, decoding, encoding)
    if _MARKUP.match(head):
        raise _other_format("file.markup", name)
    return iter([read_delimited(text, head, name, header_score)])


def _other_format(key: str, name: str) -> FileError:
    return FileError(Sentence(key, name=name, remedy=Sentence("file.save_as")))


def _undecodable(name: str, decoding: Decoding, asked: str | None) -> FileError:
    known_as = None if asked else _KNOWN_AS.get(decoding.codec)
    key = "encoding.cut" if known_as else "encoding.undecodable"
    place = line_of(name, decoding.damaged_line)
    return FileError(at(place, key, codec=decoding.codec, known_as=known_as))


def _head(text: TextIO) -> str:
    """The start of the content, after any blank lines."""
    head = ""
    while not head and (chunk := text.read(_HEAD_CHARS)):
        head = chunk.lstrip(PADDING)
    text.seek(0)
    return head


def _is_json(head: str) -> bool:
    if _JSON_START.match(head):
        return True
    lines = [line.lstrip() for line in head.split("\n", 20)[:20] if line.strip()]
    return sum(line.startswith('{"') for line in lines) * 3 >= len(lines)
