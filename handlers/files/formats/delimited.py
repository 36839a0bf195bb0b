"""CSV and its relatives, as numbered records."""

import csv
import re
from collections.abc import Callable, Iterator
from typing import TextIO

from handlers.files.faults import FileError, at
from handlers.files.rows import MAX_ROW_CHARS, MAX_TITLE_ROWS, Record, Table, line_of
from lifecycle.wording import Sentence

_SEPARATORS = ",\t;|，"
_DECLARATION = re.compile(r'"?sep=([^\n"])"?[,;\t ]*(\n|$)', re.IGNORECASE)
_PADDING_AFTER_QUOTE = re.compile(r'" +')


def read_delimited(
    text: TextIO, head: str, name: str, header_score: Callable[[list[str]], int]
) -> Table:
    declared = _DECLARATION.match(head)
    separator = declared[1] if declared else _separator(head, header_score)
    records = _records(_Lines(text, name), separator)
    if declared:
        next((record for record in records if any(record[1])), None)
    return Table(name, records, separator)


def _separator(head: str, header_score: Callable[[list[str]], int]) -> str:
    """The separator that yields a header, or else the first that the first line has.

    Counting separators would be misled by titles and by 1,031.
    """
    lines = [line for line in head.split("\n") if line.strip()][: MAX_TITLE_ROWS + 1]

    def score(separator: str) -> int:
        records = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        return max(map(header_score, records), default=0)

    best = max(_SEPARATORS, key=score)
    return best if score(best) else next((s for s in _SEPARATORS if s in lines[0]), best)


class _Lines:
    """Feeds the csv module, and stops one record from growing without bound."""

    def __init__(self, text: TextIO, name: str) -> None:
        self._text = text
        self._name = name
        self._size = 0
        self.first = 1
        self.taken: list[str] = []

    def __iter__(self) -> Iterator[str]:
        while line := self._text.readline(MAX_ROW_CHARS + 1):
            self._size += len(line)
            if self._size > MAX_ROW_CHARS:
                key = "csv.long_cell" if self.taken else "csv.long_row"
                raise self.refusal(key, limit=MAX_ROW_CHARS, quote=Sentence("csv.open_quote"))
            self.taken.append(line)
            yield line.lstrip("\ufeff").rstrip("\x1a\0")
        if self.taken:
            raise self.refusal("csv.open_quote")

    def end_record(self) -> None:
        self.first += len(self.taken)
        self.taken.clear()
        self._size = 0

    def refusal(self, key: str, **values: object) -> FileError:
        return FileError(at(line_of(self._name, self.first), key, **values))


def _records(lines: _Lines, separator: str) -> Iterator[Record]:
    try:
        for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            if len(lines.taken) > 1 and not _well_quoted(lines.taken, separator):
                raise lines.refusal("csv.open_quote")
            number = lines.first
            lines.end_record()
            yield number, cells
    except csv.Error as error:
        raise lines.refusal("csv.broken", cause=error) from None


def _well_quoted(lines: list[str], separator: str) -> bool:
    """Tell a cell of several lines from a stray quotation mark that a later one closed."""
    tight = (_PADDING_AFTER_QUOTE.sub('"', line) for line in lines)
    try:
        list(csv.reader(tight, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True
