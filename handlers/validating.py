"""Turning msgspec's complaints about what a person sent into refusals that name the field."""

import re
from collections.abc import Callable
from typing import TypeVar

import msgspec

from lifecycle.errors import InvalidEventError, refusal
from lifecycle.wording import Sentence

T = TypeVar("T")

_FIELD = re.compile(r"at `\$(?:\.change)?\.(\w+)|field `([^`]{1,128})")


def validated(read: Callable[[], T]) -> T:
    """Runs a msgspec decoding or conversion of something that a client sent."""
    try:
        return read()
    except msgspec.ValidationError as error:
        message = str(error).partition(" - at `$")[0][:300]
        if found := _FIELD.search(str(error)):
            raise refusal(found[1] or found[2], message) from None
        raise InvalidEventError(message) from None
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InvalidEventError(Sentence("refused.body_not_json", detail=error)) from None
