"""Headings and values in Japanese, for the spreadsheets that the console gives."""

from collections.abc import Mapping

from handlers.web.console.phrases import PagePhrases
from lifecycle.alerts import ALERTS
from projections.months.figures import ALL_PLANS


class JapaneseWording:
    """Words a spreadsheet's rows. Numbers and dates stay as they are, to be added and sorted."""

    def __init__(self, phrases: PagePhrases, **headings: str) -> None:
        self._t = phrases
        self._headings = headings  # where a list means something else by a field's name

    def heading(self, column: str) -> str:
        return self._t.label("field", self._headings.get(column, column))

    def row(self, row: Mapping[str, object]) -> dict[str, object]:
        worded = {column: self.value(column, value) for column, value in row.items()}
        if row.get("code") in ALERTS and "message" in row:
            worded["message"] = self._t.alert(row)
        return worded

    def value(self, column: str, value: object) -> object:
        match value:
            case bool():
                return self._t.label("unit", value)
            case str() if column == "note":
                return self._t.worded(value)
            case str():
                return self._t.named(column, value)
            case list() | tuple() if column == "doubts":  # their messages are English
                return self._t.named("waits_for", [doubt["code"] for doubt in value])
            case dict() if column == "discounts":
                return f"{value['name']} {self._t.yen(value['amount'])}"
            case dict() if column == "open_items":
                return "／".join(self._t(f"open.{code}", n=n) for code, n in value.items()) or None
            case dict() if column == "totals":
                parts = {**value["plans"], ALL_PLANS: value["total"]}.items()
                return "／".join(f"{self._t.plan(p)}（{self.value(p, v)}）" for p, v in parts)
            case dict() if column == "seal":  # long, and of use only as its own file
                return None
            case list() | tuple():
                return "／".join(str(self.value(column, item)) for item in value) or None
            case dict():
                given = self.row(value).items()
                return "、".join(f"{self._inner(name)}：{v}" for name, v in given if v is not None)
        return value

    def _inner(self, name: str) -> str:
        return self._t.label("field", "number" if name == "id" else name)


def wording_for(phrases: PagePhrases, **headings: str) -> JapaneseWording | None:
    """The wording of a download. English has none, and keeps the field names that scripts read."""
    return JapaneseWording(phrases, **headings) if phrases.language == "ja" else None
