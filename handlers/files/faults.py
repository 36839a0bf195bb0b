"""What can be wrong with a file, a row or a cell, and helpers that build the messages."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from lifecycle.errors import LifecycleError
from lifecycle.wording import Language, Phrases, Sentence, Text
from lifecycle.wording.catalogue import Phrase

Report = Callable[[Sentence], None]  # takes a warning that is not yet in any language
Warn = Callable[[str], None]  # takes one that is


class ReadingError(Exception):
    """A fault that stays a sentence until the reader knows which language is wanted."""

    def __init__(self, sentence: Sentence) -> None:
        super().__init__(sentence)
        self.sentence = sentence


class FileError(ReadingError):
    """Why a whole file cannot be read."""


class RowError(ReadingError):
    """Why a row cannot be read, naming each bad cell."""


class CellError(ReadingError, ValueError):
    """Why a cell cannot be read, and what to do. It never quotes the cell."""

    def __init__(self, key: str, /, **values: object) -> None:
        super().__init__(Sentence(key, **values))


def either(english: str, japanese: str) -> Sentence:
    """A sentence made of text that is already in both languages."""
    return Sentence("join.either", text=Phrase(english, japanese))


def joined(items: Iterable[Text], between: str = "comma") -> Sentence:
    """The items as one sentence, with a comma, `and`, `or` or a `bar` between them."""
    parts = list(items)

    def in_language(phrases: Phrases) -> str:
        return phrases(f"join.{between}").join(map(phrases.worded, parts))

    return either(in_language(Phrases("en")), in_language(Phrases("ja")))


def at(place: Text, key: str, /, **values: object) -> Sentence:
    """A message that begins with the file, sheet or line that it is about."""
    return Sentence("place.message", place=place, message=Sentence(key, **values))


@contextmanager
def speaking(language: Language, warn: Warn) -> Iterator[Report]:
    """Turn a reader's warnings and refusals into plain text in one language."""
    try:
        yield lambda sentence: warn(sentence.worded(language))
    except FileError as error:
        raise LifecycleError(error.sentence.worded(language)) from None
