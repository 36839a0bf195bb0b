"""Reads the files in `words`, where each phrase is `key = ["English", "日本語"]` in a section."""

import tomllib
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from string import Formatter
from typing import Any, Literal, NamedTuple

Language = Literal["en", "ja"]
LANGUAGES: tuple[Language, ...] = ("en", "ja")


class Phrase(NamedTuple):
    en: str
    ja: str


@cache
def catalogue() -> dict[str, Phrase]:
    """Every phrase, by `section.key`. The files are read when the first phrase is needed."""
    return read_phrases(sorted(Path(__file__).with_name("words").glob("*.toml")))


def read_phrases(paths: Iterable[Path]) -> dict[str, Phrase]:
    """The phrases of several files. They may share a section, but not a key."""
    phrases: dict[str, Phrase] = {}
    for path in paths:
        for key, pair in _flattened(tomllib.loads(path.read_text("utf-8"))):
            if key in phrases:
                raise ValueError(f"{path.name}: {key} is already in the catalogue")
            if not isinstance(pair, list) or len(pair) != len(LANGUAGES):
                raise ValueError(f"{path.name}: {key} must be [English, Japanese]")
            phrases[key] = Phrase(*pair)
    return phrases


def _flattened(section: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in section.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


@cache
def pieces(template: str) -> list[tuple[str, str, str]]:
    """A template as runs of literal text, each with the name and style of the blank after it."""
    parsed = Formatter().parse(template)
    return [(literal, name or "", style or "") for literal, name, style, _ in parsed]
