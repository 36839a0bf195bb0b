"""The shape of an explanation, and the phrase books it is worded from."""

import re
import tomllib
from collections.abc import Iterable
from datetime import date
from functools import cache
from importlib.resources import files
from typing import Literal

from msgspec import Struct

from lifecycle.reference import Reference
from lifecycle.tariffs.model import Section, Tariff

Language = Literal["en", "ja"]

_ONE_DAY = re.compile(r"\b1 days\b")


class Line(Struct, frozen=True):
    """One figure. `assumed` is set where the tariff document alone does not settle it."""

    key: str
    label: str
    value: str
    formula: str
    rounding: str | None
    clause: str | None
    assumed: str | None
    events: list[str]


class Explanation(Struct, frozen=True):
    kind: Literal["bill", "termination", "fallback"]
    subject: str
    title: str
    plan: str
    plan_name: str
    document: str
    tariff_version: date
    tariff_digest: str
    lines: list[Line]


@cache
def _phrases(language: Language) -> dict[str, str]:
    return tomllib.loads((files("lifecycle.explain") / f"{language}.toml").read_text("utf-8"))


class Words:
    def __init__(self, language: Language) -> None:
        self._language = language
        self._phrases = _phrases(language)

    def __call__(self, key: str, /, **values: object) -> str:
        return _ONE_DAY.sub("1 day", self._phrases[key].format(**values))

    def assumption(self, section: Section) -> str | None:
        return (
            section.assumed_ja if self._language == "ja" and section.assumed_ja else section.assumed
        )

    def line(
        self,
        key: str,
        value: str,
        formula: str,
        section: Section | None,
        rounding: str | None = None,
        events: Iterable[str] = (),
    ) -> Line:
        clause, assumed = (section.clause, self.assumption(section)) if section else (None, None)
        return Line(key, self(key), value, formula, rounding, clause, assumed, list(events))


def explanation(
    kind: Literal["bill", "termination", "fallback"],
    subject: str,
    title: str,
    tariff: Tariff,
    reference: Reference,
    lines: list[Line],
) -> Explanation:
    digest = reference.sources[tariff.id, tariff.in_force_from].digest
    source = tariff.id, tariff.name, tariff.document, tariff.in_force_from, digest
    return Explanation(kind, subject, title, *source, lines)
