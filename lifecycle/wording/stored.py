"""Recognises English that was journalled or stored, so that it can be worded in Japanese.

Only the catalogue's `stored` section is looked at. A blank matches any text, with exceptions:
one that English formats as a number matches a number, and one that Japanese words as `field` or
`stored` matches a single word, or English that is recognised in its turn.
"""

import re
from datetime import date
from functools import cache
from typing import NamedTuple

from lifecycle.wording.catalogue import Phrase, catalogue, pieces

_LONGEST = 3000
_NUMBER_FORMATS = ("d", ",", "+,")


class Recognised(NamedTuple):
    key: str
    values: dict[str, object]


class _Template(NamedTuple):
    key: str
    pattern: re.Pattern[str]
    styles: dict[str, str]  # of each blank: `number`, or else its style in Japanese
    fixed: int  # how many characters are outside the blanks


def recognise(english: str) -> Recognised | None:
    """The key and values that give this English, if any do."""
    if len(english) > _LONGEST:
        return None
    for template in _most_exact_first():
        if found := template.pattern.fullmatch(english):
            blanks = found.groupdict().items()
            try:
                values = {name: _value(text, template.styles[name]) for name, text in blanks}
            except ValueError:
                continue
            return Recognised(template.key, values)
    return None


def _value(text: str, style: str) -> object:
    """What filled a blank. Raises ValueError if nothing that belongs there gives this text."""
    if style in ("number", "yen"):
        return int(text.replace(",", ""))
    if style == "day":
        return date.fromisoformat(text)
    if style == "month":
        date.fromisoformat(f"{text}-01")
    if (style == "field" and " " in text) or (style == "stored" and not recognise(text)):
        raise ValueError(text)
    return text


@cache
def _most_exact_first() -> list[_Template]:
    phrases = catalogue().items()
    templates = [_template(key, phrase) for key, phrase in phrases if key.startswith("stored.")]
    return sorted(templates, key=lambda template: -template.fixed)


def _template(key: str, phrase: Phrase) -> _Template:
    english = pieces(phrase.en)
    in_japanese = {name: style for _, name, style in pieces(phrase.ja)}
    styles = {
        name: "number" if style in _NUMBER_FORMATS else in_japanese.get(name, "")
        for _, name, style in english
        if name
    }
    names = list(styles)
    opening, *literals = [literal for literal, _, _ in english]
    pattern = re.escape(opening)
    for name, literal in zip(names, [*literals, ""], strict=False):
        piece = f"(?P<{name}>.*?){re.escape(literal)}"
        # No going back into an earlier blank: people's text is in them, and may be long.
        pattern += piece if name == names[-1] else f"(?>{piece})"
    fixed = len(opening) + sum(map(len, literals))
    return _Template(key, re.compile(pattern, re.DOTALL), styles, fixed)
