"""Japanese for the English sentences that the rules, the readers and the use cases write.

Problems, alerts and dead letters are stored as English text, by this release or an earlier one,
so they are recognised by their wording. `messages.toml` has each template.
"""

import re
import tomllib
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from string import Formatter
from typing import NamedTuple

# Gives a blank's text in Japanese, or None if that text cannot stand in such a blank.
Filler = Callable[[str, str], str | None]

_LONGEST = 3000


class _Template(NamedTuple):
    pattern: re.Pattern[str]
    japanese: str
    fixed: int  # characters outside the blanks


def templates() -> dict[str, str]:
    book = tomllib.loads((files(__package__) / "messages.toml").read_text("utf-8"))
    return dict(book["said"])


def in_japanese(text: str, fill: Filler) -> str | None:
    if len(text) > _LONGEST:
        return None
    for template in _most_exact_first():
        if found := template.pattern.fullmatch(text):
            blanks = {name: fill(name, given) for name, given in found.groupdict().items()}
            if None not in blanks.values():
                return template.japanese.format(**blanks)
    return None


@cache
def _most_exact_first() -> list[_Template]:
    return sorted((_template(*pair) for pair in templates().items()), key=lambda t: -t.fixed)


def _template(english: str, japanese: str) -> _Template:
    parts = list(Formatter().parse(english))
    pattern = re.escape(parts[0][0])
    blanks = [name for _, name, _, _ in parts if name]
    after = [literal for literal, *_ in parts[1:]] + [""]
    for name, literal in zip(blanks, after, strict=False):
        piece = f"(?P<{name}>.*?){re.escape(literal)}"
        # No going back into an earlier blank: people's text is in them, and may be long.
        pattern += piece if name == blanks[-1] else f"(?>{piece})"
    return _Template(re.compile(pattern, re.DOTALL), japanese, sum(len(p[0]) for p in parts))
