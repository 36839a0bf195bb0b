"""The catalogue as the console uses it: it also names a view's fields and any tariff's plan."""

from collections.abc import Mapping
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict

from lifecycle.alerts import ALERTS, HOLDS, alert_message
from lifecycle.explain.lines import Words
from lifecycle.reference import Reference
from lifecycle.wording import Language, Phrases, Sentence, catalogue

Fields = dict[str, object]

_PLAN_FIELDS = ("plan", "from_plan", "to_plan")
_MESSAGE_FIELDS = ("message", "error", "cause")
# The fields that hold a code which the section of the same name names.
_OWN_SECTION = (
    *("status", "held_because", "reason", "waived_because", "role", "opening", "type", "area"),
    *("journal", "waits_for", "figure", "part", "verdict", "by"),
)
# Every field that holds a code, and the sections that name its values.
_CODED: dict[str, tuple[str, ...]] = {
    **{name: (name,) for name in _OWN_SECTION},
    "held_for": ("held_because",),
    "reasons": ("held_because",),
    "actor": ("by",),
    "cause": ("cause", "reason"),
    "because": ("reason", "waived_because", "type"),
    "code": ("code", "alert"),
    "action": ("action", "status"),
    "kind": ("kind", "action", "type", "enter"),
}


class PagePhrases(Phrases):
    """The `t` of every template."""

    def __init__(self, language: Language, reference: Reference) -> None:
        super().__init__(language)
        self._reference = reference

    def plan(self, plan: str) -> str:
        if f"plan.{plan}" in catalogue() or plan not in self._reference.tariffs:
            return super().plan(plan)
        return self._reference.tariffs[plan][0].name

    def first(self, *keys: str) -> str:
        """The first of these phrases that the catalogue has."""
        return self(next((key for key in keys if key in catalogue()), keys[-1]))

    def named(self, field: str, value: object) -> str:
        """A field's value in words, if it is a plan, a code or a message. Other text stays."""
        if isinstance(value, list | tuple):
            return self("unit.and").join(self.named(field, item) for item in value)
        if field in _PLAN_FIELDS:
            return self.plan(str(value))
        for section in _CODED.get(field, ()):
            if f"{section}.{value}" in catalogue():
                return self.label(section, value)
        return self.worded(str(value)) if field in _MESSAGE_FIELDS else str(value)

    def alert(self, row: Mapping[str, Any] | Struct) -> str:
        """The message of an alert's view, its row in a list or its item in the queue."""
        facts = asdict(row) if isinstance(row, Struct) else row
        message = alert_message(
            facts.get("code") or facts["cause"],
            facts.get("date") or facts["since"],
            facts["found"],
            facts["expected"],
            other_contract=facts["other_contract"],
            reasons=[reason for reason in HOLDS if reason in facts["message"]],  # no field has them
        )
        return self.worded(message)

    def remedies(self, kind: str, code: str, **facts: object) -> list[tuple[str, str, Fields]]:
        """The label, path and filled-in fields of each form that settles an alert or a hold."""
        links = []
        for remedy in (ALERTS if kind == "alert" else HOLDS)[code].remedies:
            if remedy.form == "enter":
                label = self.label("enter", remedy.kind)
            else:
                label = self.label("remedy", remedy.kind)
            fields = {name: facts.get(fact) for name, fact in remedy.fields.items()}
            links.append((label, f"/{remedy.form}/{remedy.kind}", fields))
        return links


class NamedWords(Words):
    """The history's wording, with names where it would give an id or a problem's code."""

    def __init__(self, phrases: PagePhrases, events: Mapping[str, Sentence]) -> None:
        super().__init__(phrases.language)
        self._names = phrases
        self._events = events

    def __call__(self, key: str, /, **values: object) -> str:
        for name in values.keys() & {*_PLAN_FIELDS, "code"}:
            values[name] = self._names.named(name, values[name])
        if event := self._events.get(str(values.get("event"))):
            values["event"] = self._names("named.quoted", what=event)
        return super().__call__(key, **values)
