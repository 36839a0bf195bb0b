"""Open a file as what its content says it is: JSON values, or tables."""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, TextIO

from handlers.files.delimited import read_delimited
from handlers.files.encoding import detect
from handlers.files.json_values import PADDING, json_values
from handlers.files.rows import Table, Warn
from lifecycle.errors import LifecycleError

_HEAD_CHARS = 64 * 1024
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "is an old .xls workbook, or has a password",
    b"%PDF": "is a PDF",
    b"\x1f\x8b": "is compressed with gzip",
}
_SAVE_AS = "save it as a plain .xlsx or CSV file"
# A title such as [6月分] also starts with a bracket.
_JSON_START = re.compile(r'\{\s*(["\'}]|\w+\s*:|$)|\[\s*([\[\]{"]|$|[-\d.]+\s*,|null)')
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
    warn: Warn,
    header_score: Callable[[list[str]], int],
) -> Iterator[JsonSource | Iterator[Table]]:
    """`header_score` rates a record as a header, which shows a text table's separator."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise LifecycleError(
            f"{name}: {error.strerror}; check the path and its permissions"
        ) from None
    with file:
        magic = file.read(4)
        for start, what in _OTHER_FORMATS.items():
            if magic.startswith(start):
                raise LifecycleError(f"{name} {what}; {_SAVE_AS}")
        if magic in (b"PK\x03\x04", b"PK\x05\x06"):
            from handlers.files.workbook import open_workbook

            with open_workbook(file, name, warn) as sheets:
                yield sheets
        else:
            yield _text_source(file, name, encoding, warn, header_score)


def _text_source(
    file: BinaryIO,
    name: str,
    encoding: str | None,
    warn: Warn,
    header_score: Callable[[list[str]], int],
) -> JsonSource | Iterator[Table]:
    decoding = detect(file, name, encoding, warn)
    undecodable = LifecycleError(
        f"{name}, line {decoding.damaged_line}: cannot be read as {decoding.codec}; "
        "save the file as UTF-8, or name its encoding with --encoding"
    )
    if decoding.damaged_line and decoding.codec != "utf-8":
        raise undecodable
    file.seek(0)
    text = io.TextIOWrapper(file, decoding.codec, decoding.errors)
    head = _head(text)
    if not head:
        raise LifecycleError(f"{name} is empty; check that it was saved")
    if _is_json(head):
        # Damage spoils only the lines that hold it, and those are refused one by one.
        return JsonSource(json_values(text, head, name))
    if len(_BINARY.findall(head)) * 20 > len(head):
        raise LifecycleError(f"{name} is not text; {_SAVE_AS}")
    if decoding.damaged_line:
        raise undecodable
    if re.match(r"<(\?xml|!doctype|html|table)", head, re.IGNORECASE):
        raise LifecycleError(f"{name} is HTML or XML; open it in Excel and {_SAVE_AS}")
    return iter([read_delimited(text, head, name, header_score)])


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
