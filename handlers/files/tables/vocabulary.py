"""Headings and values by their English or Japanese names, from vocabulary.toml."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

from handlers.files.tables.cells import fold, plain, read_text, unwrap
from handlers.files.wording import CellError, Wording, either, joined, say
from lifecycle.interface import refusals

_MAX_NAME = 100
_BRACKETED = re.compile(r"(.+?)[(\[【<]([^()]*)[)\]】>]")
# Only these may be dropped from a heading: 指示数(前回) is not 指示数.
_REMARK = re.compile(
    r"(単位:?)?(m3|立方メートル|立米|(円|yen|jpy)(/(t|トン|m3))?)"
    r"|必須|任意|required|optional|税込|西暦|和暦|半角|\d+桁|[ymd/年月日]+"
)
_UNDECIDED = re.compile(
    r".*(未定|不明|要確認|確認中|検討中|保留|申請中|\?).*|tbd|pending|unknown|[0-9,]+円?"
)


@dataclass(frozen=True)
class Meaning:
    """The field under a heading, and the event type if the heading belongs to just one."""

    field: str
    event_type: str | None = None
    loose: bool = False  # gives way to any other column with this meaning


def key(text: str) -> str:
    # Engineers write メータ where others write メーター.
    return fold(text[:_MAX_NAME]).replace("メーター", "メータ").strip("*※")


@cache
def _words() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text("utf-8"))


def _index(section: Mapping[str, str]) -> dict[str, str]:
    return {key(word): name for name, words in section.items() for word in (name, *words.split())}


@cache
def words_of(section: str, name: str) -> frozenset[str]:
    return frozenset(map(key, _words()[section][name].split()))


@cache
def _values(field: str) -> dict[str, str]:
    return _index(_words()["values"][field])


def field_name(field: str) -> Wording:
    sections = (_words()[name] for name in ("columns", "meter_columns", "bill_columns"))
    return either(field, next(part[field] for part in sections if field in part).split()[0])


def type_name(event_type: str) -> Wording:
    return either(event_type, _words()["values"]["type"][event_type].split()[0])


def is_remark(text: str) -> bool:
    """A unit, 必須 or the like, which says nothing of what a column holds."""
    word = key(text).strip("()[]【】<>")
    return word == "単位" or bool(_REMARK.fullmatch(word))


@lru_cache(maxsize=256)
def is_processing_date(heading: str) -> bool:
    """処理日 and 更新日時 say when a row was handled."""
    found = re.fullmatch("(?:最終|データ)?(.+?)(?:年?月日|日[付時]?)", key(heading))
    return found is not None and found[1] in words_of("words", "processing")


@dataclass(frozen=True)
class Headings:
    """The headings of one kind of table. A header names at least one of `subjects`."""

    known: Mapping[str, Meaning]
    subjects: frozenset[str]
    example: Wording

    def meaning_of(self, heading: str) -> Meaning | None:
        word = key(unwrap(heading))
        found = _BRACKETED.fullmatch(word)
        if not found:
            return self._look_up(word)
        outer, inner = self._look_up(found[1].strip("*※")), self.known.get(found[2])
        if _REMARK.fullmatch(found[2]):
            return outer
        if outer and inner and outer.field == inner.field:
            return outer if outer.event_type else inner
        return self._look_up(found[2] + found[1])

    def nearest_field(self, heading: str) -> str | None:
        close = get_close_matches(key(heading), self.known, n=1, cutoff=0.8)
        return self.known[close[0]].field if close else None

    def _look_up(self, word: str) -> Meaning | None:
        if (meaning := self.known.get(word)) or is_processing_date(word):
            return meaning
        for usual in _words()["endings"]:
            for ending in words_of("endings", usual):
                changed = word.removesuffix(ending) + usual
                if word.endswith(ending) and changed in self.known:
                    return replace(self.known[changed], loose=True)
        return None


def _meanings(section: Mapping[str, str], *, loose: bool = False) -> dict[str, Meaning]:
    return {word: Meaning(field, loose=loose) for word, field in _index(section).items()}


@cache
def event_headings() -> Headings:
    words = _words()
    typed = {
        word: Meaning(field, event_type)
        for event_type, section in words["typed_columns"].items()
        for word, field in _index(section).items()
    }
    known = typed | _meanings(words["meter_columns"], loose=True) | _meanings(words["columns"])
    subjects = frozenset({"contract", "customer", "supply_point", "lng", "lpg"})
    return Headings(known, subjects, say("header.event_example"))


@cache
def bill_headings() -> Headings:
    ids = {field: _words()["columns"][field] for field in ("contract", "customer")}
    known = _meanings(ids | _words()["bill_columns"])
    # Beside 請求額 or 検針月, these headings mean something else.
    for word in ("金額", "amount", "合計", "年月", "請求月", "請求年月", "単価"):
        known[word] = replace(known[word], loose=True)
    return Headings(known, frozenset(ids), say("header.bill_example"))


def choice_of(field: str, text: str) -> str | None:
    return _values(field).get(key(text))


def _named(name: str, japanese: str) -> Wording:
    return say("place.named", name=name, japanese=japanese)


def read_choice(field: str, text: str) -> str:
    if (value := choice_of(field, text)) is None:
        raise unknown_choice(field)
    return value


def unknown_choice(field: str) -> CellError:
    section = _words()["values"][field]
    choices = joined(_named(name, words.split()[0]) for name, words in section.items())
    return CellError("cell.unknown_choice", field=field_name(field), choices=choices)


def read_kind(text: str) -> str:
    """Tariffs may add kinds, so an id that is unknown here is left for the rules to judge."""
    return choice_of("kind", text) or _id_like(text) or read_choice("kind", text)


def _flag(text: str) -> str | None:
    return None if text.startswith(("-", ".")) else choice_of("flag", text)


def read_flag(text: str) -> bool | None:
    """False is None, since an event says the same by leaving the field out."""
    if (flag := _flag(text)) is None:
        raise CellError("cell.not_a_flag")
    return True if flag == "true" else None


def read_estimated(text: str) -> bool | None:
    kind = choice_of("read_kind", text)
    return read_flag(text) if kind in (None, "undone") else kind == "estimated" or None


def says_no(text: str) -> bool:
    flag = _flag(text)
    return flag == "false" if flag else refusals.says_no(text)


def read_waiver(text: str) -> str | None:
    """Any cause waives the fee, so なし must not count as one."""
    if _flag(text) is None and _UNDECIDED.fullmatch(key(text)):
        raise CellError("cell.undecided_waiver")
    return None if says_no(text) else read_text(text)


def _id_like(text: str) -> str:
    text = plain(text).lower()
    return text if re.fullmatch("[a-z0-9][a-z0-9_.-]*", text) else ""


class PlanNames:
    """Plans by id or exact name: アースガス and アースガスプラン are different plans."""

    def __init__(self, plans: Mapping[str, str]) -> None:
        self._plans = plans
        self._ids: dict[str, list[str]] = {}
        for plan, name in plans.items():
            for word in {fold(plan), fold(name)}:
                self._ids.setdefault(word, []).append(plan)

    def read(self, text: str) -> str:
        if text in self._plans:
            return str(text)
        found = self._ids.get(fold(text), [])
        if len(found) > 1:
            raise CellError("cell.several_plans", plans=joined(found, "or"))
        if plan := found[0] if found else _id_like(text):
            return plan
        listed = joined(_named(plan, name) for plan, name in self._plans.items())
        raise CellError("cell.not_a_plan", plans=listed)
