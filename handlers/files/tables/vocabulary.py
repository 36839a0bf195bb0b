"""Fields and values by their English or Japanese names, from vocabulary.toml."""

import re
import tomllib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

from handlers.files.faults import CellError, either, joined
from handlers.files.tables.cells import fold, plain, read_text
from lifecycle.interface import refusals
from lifecycle.wording import Sentence, catalogue

_MAX_NAME = 100
_FIELD_SECTIONS = ("columns", "meter_columns", "other_columns")
_UNDECIDED = re.compile(
    r".*(未定|不明|要確認|確認中|検討中|保留|申請中|\?).*|tbd|pending|unknown|[0-9,]+円?"
)


def key(text: str) -> str:
    """The form in which a heading or value is looked up, whatever its width, case or spacing."""
    # Engineers write メータ where others write メーター.
    return fold(text[:_MAX_NAME]).replace("メーター", "メータ").strip("*※")


@cache
def vocabulary() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text("utf-8"))


def names_by_word(section: Mapping[str, str]) -> dict[str, str]:
    """Each word of a section of the vocabulary, with the field or value that it names."""
    return {key(word): name for name, words in section.items() for word in (name, *words.split())}


@cache
def words_of(section: str, name: str) -> frozenset[str]:
    return frozenset(map(key, vocabulary()[section][name].split()))


def console_names(section: str, code: str) -> tuple[str, ...]:
    """What the console and its downloads call a field, plan or value, in each language."""
    return catalogue().get(f"{section}.{code}", ())


@cache
def _values(field: str) -> dict[str, str]:
    section = vocabulary()["values"][field]
    shown = {key(name): value for value in section for name in console_names(field, value)}
    return shown | names_by_word(section)


def field_name(field: str) -> Sentence:
    sections = (vocabulary()[name] for name in _FIELD_SECTIONS)
    return either(field, next(part[field] for part in sections if field in part).split()[0])


def type_name(event_type: str) -> Sentence:
    return either(event_type, vocabulary()["values"]["type"][event_type].split()[0])


def choice_of(field: str, text: str) -> str | None:
    """The value of the field that the text names, if it names one."""
    return _values(field).get(key(text))


def _named(name: str, japanese: str) -> Sentence:
    return either(f"{name} ({japanese})", japanese)


def read_choice(field: str, text: str) -> str:
    if (value := choice_of(field, text)) is None:
        raise unknown_choice(field)
    return value


def unknown_choice(field: str) -> CellError:
    """The error for a cell that is none of the field's values, which it lists."""
    section = vocabulary()["values"][field]
    choices = joined(_named(name, words.split()[0]) for name, words in section.items())
    return CellError("cell.unknown_choice", field=field_name(field), choices=choices)


def read_kind(text: str) -> str:
    """A kind of fee. Tariffs may add kinds, so an unknown id is left for the rules to judge."""
    return choice_of("kind", text) or _id_like(text) or read_choice("kind", text)


def flag_of(text: str) -> bool | None:
    """Whether a cell says yes or no. None if it says neither."""
    flag = None if text.startswith(("-", ".")) else choice_of("flag", text)
    return None if flag is None else flag == "true"


def read_flag(text: str) -> bool | None:
    """True for yes. No gives None, since an event says no by leaving the field out."""
    if (flag := flag_of(text)) is None:
        raise CellError("cell.not_a_flag")
    return flag or None


def read_estimated(text: str) -> bool | None:
    """True for yes, or for a kind of read that is an estimate."""
    kind = choice_of("read_kind", text)
    if kind in (None, "undone"):
        return read_flag(text)
    return True if kind == "estimated" else None


def says_no(text: str) -> bool:
    flag = flag_of(text)
    return refusals.says_no(text) if flag is None else not flag


def read_waiver(text: str) -> str | None:
    """The cause of a waiver. Any cause waives the fee, so なし must not count as one."""
    if flag_of(text) is None and _UNDECIDED.fullmatch(key(text)):
        raise CellError("cell.undecided_waiver")
    return None if says_no(text) else read_text(text)


def read_option(text: str) -> str | None:
    """The name of an option. A cell such as なし names none."""
    return None if says_no(text) else read_text(text)


def _id_like(text: str) -> str:
    text = plain(text).lower()
    return text if re.fullmatch("[a-z0-9][a-z0-9_.-]*", text) else ""


class PlanNames:
    """Finds a plan by its id, its tariff's name or the console's name for it.

    The name must be exact: アースガス and アースガスプラン are different plans.
    """

    def __init__(self, plans: Mapping[str, str]) -> None:
        self._plans = plans
        self._ids: dict[str, list[str]] = {}
        for plan, name in plans.items():
            for word in set(map(fold, (plan, name, *console_names("plan", plan)))):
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
