"""Headings and values by their English or Japanese names, from vocabulary.toml."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from importlib.resources import files
from typing import Any

from handlers.files.cells import fold, plain, read_text, unwrap
from handlers.files.rows import CellError

_MAX_NAME = 100
_BRACKETED = re.compile(r"(.+?)[(\[【<]([^()]*)[)\]】>]")
# Only these may be dropped from a heading: 指示数(前回) is not 指示数.
_REMARK = re.compile(
    r"(単位:?)?(m3|立方メートル|(円|yen|jpy)(/(t|トン|m3))?)"
    r"|必須|任意|required|optional|税込|西暦|和暦|半角|\d+桁|[ymd/年月日]+"
)


@dataclass(frozen=True)
class Meaning:
    """The field under a heading, and the event type if the heading belongs to just one."""

    field: str
    event_type: str | None = None


def key(text: str) -> str:
    # Engineers write メータ where others write メーター.
    return fold(text[:_MAX_NAME]).replace("メーター", "メータ").strip("*※")


@cache
def _words() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text("utf-8"))


def _index(section: Mapping[str, str]) -> dict[str, str]:
    return {key(word): name for name, words in section.items() for word in (name, *words.split())}


@cache
def _headings() -> dict[str, Meaning]:
    typed = {
        word: Meaning(field, event_type)
        for event_type, section in _words()["typed_columns"].items()
        for word, field in _index(section).items()
    }
    return typed | {word: Meaning(field) for word, field in _index(_words()["columns"]).items()}


@cache
def _values(field: str) -> dict[str, str]:
    return _index(_words()["values"][field])


def meaning_of(heading: str) -> Meaning | None:
    known, word = _headings(), key(unwrap(heading))
    found = _BRACKETED.fullmatch(word)
    if not found:
        return known.get(word)
    outer, inner = known.get(found[1].strip("*※")), known.get(found[2])
    if _REMARK.fullmatch(found[2]):
        return outer
    if outer and inner and outer.field == inner.field:
        return outer if outer.event_type else inner
    return known.get(found[2] + found[1])


def nearest_field(heading: str) -> str | None:
    close = get_close_matches(key(heading), _headings(), n=1, cutoff=0.8)
    return _headings()[close[0]].field if close else None


def read_choice(field: str, text: str) -> str:
    if (value := _values(field).get(key(text))) is None:
        section = _words()["values"][field]
        choices = ", ".join(f"{name} ({words.split()[0]})" for name, words in section.items())
        raise CellError(f"is not a known {field}; use one of {choices}")
    return value


def read_kind(text: str) -> str:
    """Tariffs may add kinds, so an id that is unknown here is left for the rules to judge."""
    return _values("kind").get(key(text)) or _id_like(text) or read_choice("kind", text)


def _flag(text: str) -> str | None:
    return None if text.startswith(("-", ".")) else _values("flag").get(key(text))


def read_flag(text: str) -> bool | None:
    """False is None, since an event says the same by leaving the field out."""
    if (flag := _flag(text)) is None:
        raise CellError("is neither yes nor no; write true or false (はい, いいえ)")
    return True if flag == "true" else None


def read_waiver(text: str) -> str | None:
    """Any cause waives the fee, so なし must not count as one."""
    return None if _flag(text) == "false" else read_text(text)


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
            raise CellError(f"is the name of several plans; write {' or '.join(found)}")
        if plan := found[0] if found else _id_like(text):
            return plan
        listed = ", ".join(f"{plan} ({name})" for plan, name in self._plans.items())
        raise CellError(f"is not the name of a plan; use one of {listed}")
