"""Fills the catalogue's phrases in.

A blank may say how its value is worded: `{total:yen}`, `{month:month}`, `{date:day}`,
`{plan:plan}`, `{cause:stored}` for stored English, or the section that names a code, as in
`{name:field}`. Any other format is Python's own. A value that is a sentence is worded too, and a
list is worded item by item.
"""

from datetime import date
from decimal import Decimal
from typing import Any

from lifecycle.wording.catalogue import LANGUAGES, Language, Phrase, catalogue, pieces
from lifecycle.wording.stored import recognise


class Sentence:
    """A key of the catalogue and the values for its blanks. `str()` gives the English."""

    __slots__ = ("key", "values")

    def __init__(self, key: str, /, **values: object) -> None:
        self.key = key
        self.values = values

    def worded(self, language: Language) -> str:
        return Phrases(language).worded(self)

    def __str__(self) -> str:
        return self.worded("en")

    def __repr__(self) -> str:
        return f"Sentence({self.key!r}, **{self.values!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sentence) and (self.key, self.values) == (other.key, other.values)

    def __hash__(self) -> int:
        return hash(self.key)


Text = Sentence | str


class Phrases:
    """The catalogue in one language. Call it with a key and the values for its blanks."""

    def __init__(self, language: Language) -> None:
        self.language = language
        self._column = LANGUAGES.index(language)

    def __call__(self, key: str, /, **values: object) -> str:
        text = ""
        for literal, name, style in pieces(catalogue()[key][self._column]):
            text += literal
            if name:
                text += self._filled(values[name], style)
        return text

    def worded(self, text: Text) -> str:
        """A sentence, or English that was stored, in this language. Other text stays as it is."""
        if isinstance(text, Sentence):
            return self(text.key, **text.values)
        found = recognise(text) if self.language != "en" else None
        return self(found.key, **found.values) if found else text

    def label(self, section: str, code: object) -> str:
        """A code's name. One that has none, from a newer tariff perhaps, is shown as it is."""
        key = f"{section}.{code}"
        return self(key) if key in catalogue() else str(code)

    def plan(self, plan: str) -> str:
        return self.label("plan", plan)

    def yen(self, amount: int | Decimal, plus: str = "") -> str:
        """An amount with its unit. `plus` goes before one that is above zero."""
        text = self("unit.yen", amount=f"{abs(amount):,}")
        if amount < 0:
            return f"−{text}"
        return f"{plus}{text}" if amount else text

    def month(self, month: str) -> str:
        return self("unit.month", year=int(month[:4]), month=int(month[5:]))

    def day(self, day: date) -> str:
        return self("unit.day", year=day.year, month=day.month, day=day.day)

    def _filled(self, value: Any, style: str) -> str:
        if isinstance(value, Sentence):
            return self.worded(value)
        if isinstance(value, Phrase):
            return value[self._column]
        if isinstance(value, list | tuple):
            return self("unit.and").join(self._filled(item, style) for item in value)
        match style:
            case "yen":
                return self.yen(value)
            case "month":
                return self.month(value)
            case "day":
                return self.day(value)
            case "plan":
                return self.plan(value)
            case "stored":
                return self.worded(value)
            case section if len(section) > 1 and section.isidentifier():
                return self.label(section, value)
        return format(value, style)
