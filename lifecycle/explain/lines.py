"""The shape of an explanation, and the phrases it is worded from."""

import re
from collections.abc import Iterable
from datetime import date
from typing import Literal

from msgspec import Struct

from lifecycle.explain.attribution import Factor
from lifecycle.explain.citing import UNCITED, Source
from lifecycle.money import SEN_PER_YEN, from_sen
from lifecycle.reference import Reference
from lifecycle.tariffs.model import Tariff
from lifecycle.wording import Language, Phrases, catalogue

_ONE = re.compile(r"(?<![\d,.])\b1 (day|month|reading)s\b")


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


class Cause(Struct, frozen=True):
    """The yen of a difference that one factor accounts for.

    The factor `days` is proration alone: gas used in extra days is `usage`.
    """

    key: Factor
    label: str
    yen: int
    text: str


class Comparison(Struct, frozen=True):
    """A bill against an earlier one, `bill`. The causes add up to `difference`."""

    against: Literal["last_month", "last_year"]
    bill: str
    bill_month: str
    total: int
    difference: int
    summary: str
    causes: list[Cause]


class Explanation(Struct, frozen=True):
    """The working of a bill, a termination or a fallback, with the tariff that it rests on."""

    kind: Literal["bill", "termination", "fallback"]
    subject: str
    title: str
    plan: str
    plan_name: str
    document: str
    tariff_version: date
    tariff_digest: str
    lines: list[Line]
    comparisons: list[Comparison] = []


def amount(sen: int) -> str:
    """Yen, with decimals only when there are sen."""
    return f"{from_sen(sen) if sen % SEN_PER_YEN else sen // SEN_PER_YEN:,}"


class Words:
    """The catalogue's `explain` section in one language."""

    def __init__(self, language: Language) -> None:
        self.language = language
        self.phrases = Phrases(language)

    def __call__(self, key: str, /, **values: object) -> str:
        shown = {name: self.day(v) if isinstance(v, date) else v for name, v in values.items()}
        return _ONE.sub(r"1 \1", self.phrases(f"explain.{key}", **shown))

    def has(self, key: str) -> bool:
        return f"explain.{key}" in catalogue()

    def day(self, day: date) -> str:
        return self.phrases.day(day)

    def month(self, month: str) -> str:
        return self.phrases.month(month)

    def hold(self, reason: str) -> str:
        """Why a bill is held, in the form that fits inside a sentence if there is one."""
        key = f"reason.{reason}"
        return self(key) if self.has(key) else self.phrases.label("held_because", reason)

    def listed(self, items: Iterable[str]) -> str:
        return self("comma").join(items)

    def sentences(self, *sentences: str | None) -> str:
        return self("space").join(filter(None, sentences))

    def sen(self, sen: int) -> str:
        return self("amount", amount=amount(sen))

    def per_m3(self, sen: int) -> str:
        return self("per_m3", yen=from_sen(sen))

    def line(
        self,
        key: str,
        value: str,
        formula: str,
        source: Source = UNCITED,
        *,
        rounding: str | None = None,
        events: Iterable[str] = (),
    ) -> Line:
        """Build the line of one figure. `key` gives its label, unless the tariff has a word."""
        japanese = self.language == "ja"
        label = source.word if japanese and source.word else self(key)
        assumed = self.sentences(
            *(s.assumed_ja if japanese and s.assumed_ja else s.assumed for s in source.assumptions)
        )
        return Line(
            key=key,
            label=label,
            value=value,
            formula=formula,
            rounding=rounding,
            clause=source.clause,
            assumed=assumed or None,
            events=list(events),
        )


def explanation(
    kind: Literal["bill", "termination", "fallback"],
    subject: str,
    title: str,
    tariff: Tariff,
    reference: Reference,
    lines: list[Line],
) -> Explanation:
    """Put lines together with the name and digest of the tariff that they cite."""
    return Explanation(
        kind=kind,
        subject=subject,
        title=title,
        plan=tariff.id,
        plan_name=tariff.name,
        document=tariff.document,
        tariff_version=tariff.in_force_from,
        tariff_digest=reference.sources[tariff.id, tariff.in_force_from].digest,
        lines=lines,
    )
