"""Split JSON text into its values, unparsed, so that the strict parser sees the original."""

import json
import re
from collections.abc import Iterator
from typing import TextIO

from handlers.files.faults import FileError, at
from handlers.files.rows import line_of
from lifecycle.interface.limits import MAX_EVENT_BYTES
from lifecycle.wording import Sentence

# Joined files bring a byte-order mark to the middle; old tools end a file with Ctrl-Z or NULs.
PADDING = " \t\r\n\ufeff\u3000\xa0\x1a\0"
_GAP = re.compile(f"[{PADDING}]*")
_WINDOW = 2 * MAX_EVENT_BYTES
# Used only to find where a value ends, so numbers are left as text.
_find_end = json.JSONDecoder(parse_int=str, parse_float=str, strict=False).raw_decode


def json_values(text: TextIO, head: str, name: str) -> Iterator[tuple[int, bytes]]:
    """Each value with its first line. A line over the limit is cut, but stays over the limit."""
    return _Scanner(text, name).values() if _spans_lines(head) else _lines(text)


def _spans_lines(head: str) -> bool:
    first, _, rest = head.partition("\n")
    if first.startswith("["):
        return True
    is_open = first.startswith("{") and not first.rstrip(PADDING).endswith("}")
    return is_open and rest.lstrip(PADDING).startswith(('"', ",", "}"))


def _lines(text: TextIO) -> Iterator[tuple[int, bytes]]:
    number = 0
    while line := text.readline(_WINDOW):
        number += 1
        if len(line) == _WINDOW and line[-1] != "\n":
            while (rest := text.readline(_WINDOW)) and rest[-1] != "\n":
                pass
        elif not (line := line.strip(PADDING)):
            continue
        yield number, line.encode("utf-8", "surrogateescape")


class _Scanner:
    """Walks arrays and pretty-printed objects through a window of bounded size."""

    def __init__(self, text: TextIO, name: str) -> None:
        self._text = text
        self._name = name
        self._window = ""
        self._at = 0
        self._line = 1

    def values(self) -> Iterator[tuple[int, bytes]]:
        while char := self._peek():
            if char == "[":
                yield from self._array()
            else:
                yield self._value()

    def _array(self) -> Iterator[tuple[int, bytes]]:
        self._at += 1
        while (char := self._peek()) != "]":
            if not char:
                raise self._broken("json.unclosed")
            yield self._value()
            if (char := self._peek()) == ",":
                self._at += 1
            elif char not in ("]", ""):
                raise self._broken("json.comma")
        self._at += 1

    def _value(self) -> tuple[int, bytes]:
        start, line = self._at, self._line
        try:
            _, end = _find_end(self._window, start)
        except RecursionError:
            raise self._broken("json.nested") from None
        except json.JSONDecodeError as error:
            ran_out = error.pos - start > MAX_EVENT_BYTES or (
                error.msg.startswith("Unterminated") and len(self._window) - start > MAX_EVENT_BYTES
            )
            if ran_out:
                raise self._broken("json.long_value", limit=MAX_EVENT_BYTES) from None
            self._advance(error.pos)
            raise self._broken("json.syntax", cause=error.msg) from None
        self._advance(end)
        return line, self._window[start:end].encode("utf-8", "surrogateescape")

    def _peek(self) -> str:
        """The next character that counts, with room for a whole event after it."""
        while True:
            if gap := _GAP.match(self._window, self._at):
                self._advance(gap.end())
            if len(self._window) - self._at >= _WINDOW or not (more := self._text.read(_WINDOW)):
                return self._window[self._at : self._at + 1]
            self._window, self._at = self._window[self._at :] + more, 0

    def _advance(self, to: int) -> None:
        self._line += self._window.count("\n", self._at, to)
        self._at = to

    def _broken(self, key: str, **values: object) -> FileError:
        # Past a syntax error there is no telling where the next value starts.
        place = line_of(self._name, self._line)
        return FileError(at(place, "json.broken", cause=Sentence(key, **values)))
