"""What a column's heading means, in one kind of table."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cache, lru_cache
from typing import Self

from handlers.files.faults import FileError, joined
from handlers.files.rows import quoted
from handlers.files.tables.cells import unwrap
from handlers.files.tables.vocabulary import (
    console_names,
    field_name,
    key,
    names_by_word,
    vocabulary,
    words_of,
)
from lifecycle.errors import InvalidEventError
from lifecycle.wording import Sentence

Columns = Mapping[str, str]
"""What the user says that columns are: a field for each heading, or "" to ignore it."""

_BRACKETED = re.compile(r"(.+?)[(\[【<]([^()]*)[)\]】>]")
# Only these may be dropped from a heading: 指示数(前回) is not 指示数.
_REMARK = re.compile(
    r"(単位:?)?(m3|立方メートル|立米|(円|yen|jpy)(/(t|トン|m3))?)"
    r"|必須|任意|required|optional|税込|西暦|和暦|半角|\d+桁|[ymd/年月日]+"
)


@dataclass(frozen=True)
class Meaning:
    """The field under a heading, and the event type if the heading belongs to just one."""

    field: str
    event_type: str | None = None
    loose: bool = False  # gives way to any other column with this meaning
    chosen: bool = False  # by the user, so every other column of the field gives way


@dataclass(frozen=True)
class Headings:
    """The headings of one kind of table. A header names at least one of `subjects`."""

    known: Mapping[str, Meaning]
    subjects: frozenset[str]
    example: Sentence
    positional: tuple[str, ...] = ()  # the fields of a table that has no header, if it may
    customer_is_contract: bool = True  # where no column gives the contract
    chosen: Mapping[str, Meaning | None] = field(default_factory=dict)

    @property
    def fields(self) -> list[str]:
        return list(dict.fromkeys(meaning.field for meaning in self.known.values()))

    def with_columns(self, columns: Columns | None) -> Self:
        """These headings and the user's. A field may be given by any of its own headings."""
        chosen: dict[str, Meaning | None] = {}
        for heading, name in (columns or {}).items():
            meaning = self.meaning_of(name) if name else None
            if name and meaning is None:
                fields = joined(map(field_name, self.fields))
                raise FileError(Sentence("header.no_field", field=quoted(name), fields=fields))
            chosen[key(unwrap(heading))] = meaning and replace(meaning, loose=False, chosen=True)
        return replace(self, chosen=chosen)

    def is_chosen(self, heading: str) -> bool:
        return key(unwrap(heading)) in self.chosen

    def meaning_of(self, heading: str) -> Meaning | None:
        word = key(unwrap(heading))
        if word in self.chosen:
            return self.chosen[word]
        found = _BRACKETED.fullmatch(word)
        if not found or word in self.known:
            return self._look_up(word)
        outer, inner = self._look_up(found[1].strip("*※")), self.known.get(found[2])
        if _REMARK.fullmatch(found[2]):
            return outer
        if outer and inner and outer.field == inner.field:
            return outer if outer.event_type else inner
        return self._look_up(found[2] + found[1])

    def mistyped_field(self, heading: str) -> str | None:
        """The field whose heading this may be a slip for."""
        word = key(heading)
        for close in get_close_matches(word, self.known, n=1, cutoff=0.8):
            # One more kanji makes another word: 入金額 is money received, and no slip for 金額.
            if word.isascii() or close not in word:
                return self.known[close].field
        return None

    def _look_up(self, word: str) -> Meaning | None:
        if (meaning := self.known.get(word)) or is_processing_date(word):
            return meaning
        for usual in _usual_forms(word):
            if usual in self.known:
                return replace(self.known[usual], loose=True)
        return None


def _usual_forms(word: str) -> Iterator[str]:
    """A heading without a beginning that says nothing, and with its ending as it usually is."""
    beginnings = words_of("words", "idle_beginnings")
    for stem in (word, *(word.removeprefix(b) for b in beginnings if word.startswith(b))):
        yield stem
        for usual in vocabulary()["endings"]:
            for ending in words_of("endings", usual):
                if stem.endswith(ending):
                    yield stem.removesuffix(ending) + usual


def columns_of(given: Iterable[str]) -> Columns:
    """What the user says of columns, each written as HEADING=FIELD or HEADING=."""
    columns = {}
    for text in given:
        heading, _, name = text.rpartition("=")
        if not heading:
            raise InvalidEventError(Sentence("header.column_option", text=quoted(text)), "column")
        columns[heading] = name
    return columns


def is_remark(text: str) -> bool:
    """Whether text is a unit, 必須 or the like, which says nothing of what a column holds."""
    word = key(text).strip("()[]【】<>")
    return word == "単位" or bool(_REMARK.fullmatch(word))


@lru_cache(maxsize=256)
def is_processing_date(heading: str) -> bool:
    """Whether a heading says when a row was handled, as 処理日 and 更新日時 do."""
    found = re.fullmatch("(?:最終|データ)?(.+?)(?:年?月日|日[付時]?)", key(heading))
    return found is not None and found[1] in words_of("words", "processing")


def _meanings(section: Mapping[str, str], *, loose: bool = False) -> dict[str, Meaning]:
    return {word: Meaning(name, loose=loose) for word, name in names_by_word(section).items()}


@cache
def event_headings() -> Headings:
    """The headings of a table of events."""
    words = vocabulary()
    typed = {
        word: Meaning(name, event_type)
        for event_type, section in words["typed_columns"].items()
        for word, name in names_by_word(section).items()
    }
    known = _meanings(words["columns"])
    others = typed | _meanings(words["meter_columns"], loose=True)
    known |= {word: meaning for word, meaning in others.items() if word not in known}
    subjects = frozenset({"contract", "customer", "supply_point", "lng", "lpg"})
    return Headings(known, subjects, Sentence("header.event_example"))


def headings_of(fields: Collection[str]) -> dict[str, Meaning]:
    """The headings of these fields in any other table, those of our own downloads included."""
    words = vocabulary()["columns"] | vocabulary()["other_columns"]
    known = {key(shown): Meaning(name) for name in fields for shown in console_names("field", name)}
    known |= _meanings({name: words[name] for name in fields})
    for word in known.keys() & words_of("words", "loose_headings"):
        known[word] = replace(known[word], loose=True)
    return known
