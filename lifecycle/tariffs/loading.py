"""Reads the text of a tariff file."""

import tomllib
from decimal import Decimal
from functools import lru_cache
from importlib.resources import files

import msgspec

from lifecycle.errors import InvalidTariffError
from lifecycle.tariffs.model import Tariff
from lifecycle.tariffs.refusals import why_invalid, why_unreadable
from lifecycle.wording import Sentence

MAX_TARIFF_CHARACTERS = 64 * 1024
MAX_TARIFF_BYTES = 1024 * 1024  # of a file: more than the longest text can take


@lru_cache(maxsize=256)
def parse_tariff(text: str, name: str = "tariff") -> Tariff:
    """Read a tariff file, or raise InvalidTariffError. `name` says which file it is."""
    if len(text) > MAX_TARIFF_CHARACTERS:
        raise InvalidTariffError(
            Sentence("refused.long_tariff", name=name, limit=MAX_TARIFF_CHARACTERS)
        )
    try:
        return msgspec.convert(tomllib.loads(text, parse_float=Decimal), Tariff)
    except tomllib.TOMLDecodeError as error:
        raise InvalidTariffError(why_unreadable(name, text, str(error))) from None
    except (msgspec.ValidationError, RecursionError) as error:
        raise InvalidTariffError(why_invalid(name, str(error))) from None


def tariff_text(data: bytes, name: str) -> str:
    """A tariff file's text, the same whichever system's line ends it was saved with."""
    try:
        return data.decode("utf-8-sig").replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError:
        raise InvalidTariffError(Sentence("tariff.not_utf8", name=name)) from None


def shipped_tariffs() -> list[str]:
    """The text of each tariff file in the package."""
    paths = sorted((files("lifecycle.tariffs") / "plans").iterdir(), key=lambda path: path.name)
    return [path.read_text("utf-8") for path in paths if path.name.endswith(".toml")]
