"""Says why a tariff file is refused: a slip in typing, or something that the format lacks."""

import re
import unicodedata

from lifecycle.wording import Sentence

_LINE = re.compile(r"\(at line (\d+), column \d+\)")
_QUOTED_OR_COMMENT = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|#.*""")
_UNKNOWN_KEY = r"unknown field `[^`]*"
# What the parser said, and the advice that fits it. The first match counts.
_ADVICE = {
    rf"{_UNKNOWN_KEY}(flow|demand|capacity|流量)": "flow",
    rf"{_UNKNOWN_KEY}(late|overdue|interest|early|遅収|延滞)": "late_payment",
    rf"{_UNKNOWN_KEY}(meters|合算)": "several_meters",
    rf"{_UNKNOWN_KEY}(decimal|tenth|precision|resolution)|got `decimal.*up_to`": "tenths",
    _UNKNOWN_KEY: "unknown_key",
    r"^(basic|unit) must be": "decimals",
    r"^Invalid decimal string": "number",
}


def why_unreadable(name: str, text: str, error: str) -> Sentence:
    """Word an error in the TOML itself. It names a full-width character if one is to blame."""
    if found := _LINE.search(error):
        number = int(found[1])
        for character in _QUOTED_OR_COMMENT.sub("", text.split("\n")[number - 1]):
            if kind := _kind_of_slip(character):
                return Sentence(
                    "tariff_file.full_width",
                    name=name,
                    line=number,
                    kind=Sentence(f"tariff_file.character.{kind}"),
                    character=character,
                    code=ord(character),
                )
    return Sentence("tariff_file.invalid", name=name, error=error)


def why_invalid(name: str, error: str) -> Sentence:
    """Word an error in a key or value. It says so if the plan needs what the format lacks."""
    for pattern, advice in _ADVICE.items():
        if re.search(pattern, error):
            advised = Sentence(f"tariff_file.advice.{advice}")
            return Sentence("tariff_file.advised", name=name, error=error, advice=advised)
    return Sentence("tariff_file.invalid", name=name, error=error)


def _kind_of_slip(character: str) -> str | None:
    """What a character is, if a Japanese keyboard gives it in place of an ASCII one."""
    if character.isascii():
        return None
    if character.isspace():
        return "space"
    if character.isdigit():
        return "digit"
    is_punctuation = unicodedata.category(character).startswith("P") or character in "ー−"
    return "sign" if is_punctuation or unicodedata.normalize("NFKC", character).isascii() else None
