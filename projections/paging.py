"""The one way in which a list is read a page at a time, and the cursors that clients hold."""

import base64
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import Annotated, Generic, NamedTuple, TypeVar

import msgspec

from lifecycle.errors import InvalidEventError, refusal
from lifecycle.wording import Sentence

T = TypeVar("T")

MOST_SKIPPED = 10**9


class Position(NamedTuple):
    """An item's place in a list: its value in the sorted column, and its key."""

    value: str | int | None
    contract: str
    row: str


# A page starts after a position, or after so many items. None is the start of the list.
Start = Position | int | None


class Paged(NamedTuple, Generic[T]):
    items: list[T]
    next: Start  # None at the end of the list


# Gives the page that has up to so many items.
Reader = Callable[[Start, int], Awaitable[Paged[T]]]


def page_of(found: Sequence[tuple[Start, T]], limit: int) -> Paged[T]:
    """A page, from asking for one item more than `limit`. Each item comes with its place."""
    items = [item for _, item in found[:limit]]
    return Paged(items, found[limit - 1][0] if len(found) > limit else None)


def by_offset(read: Callable[[int, int], Awaitable[list[T]]]) -> Reader[T]:
    """The reader of a list that has no positions. `read` takes an offset and a limit."""

    async def read_page(start: Start, limit: int) -> Paged[T]:
        position, offset = position_and_offset(start)
        if position:
            raise wrong_cursor()
        return page_of(list(enumerate(await read(offset, limit + 1), offset + 1)), limit)

    return read_page


def position_and_offset(start: Start) -> tuple[Position | None, int]:
    return (None, start) if isinstance(start, int) else (start, 0)


async def every_item(read: Reader[T], page_size: int) -> AsyncIterator[T]:
    start = None
    while True:
        items, start = await read(start, page_size)
        for item in items:
            yield item
        if start is None:
            return


def cursor_of(name: str, start: Start) -> str | None:
    """The text that a client sends back for the next page of the list that has this name."""
    if start is None:
        return None
    return base64.urlsafe_b64encode(msgspec.json.encode((name, start))).decode().rstrip("=")


class _AlertCursor(msgspec.Struct):
    contract: str
    subject: str


_Offset = Annotated[int, msgspec.Meta(ge=0, le=MOST_SKIPPED)]
_decode = msgspec.json.Decoder(tuple[str, Position | _Offset] | _AlertCursor).decode


def start_of(name: str, cursor: str | None) -> Start:
    """Read a cursor. Release 0.2 also gave bare offsets, and objects for the alerts."""
    if cursor is None or (name == "alerts" and not cursor):
        return None
    if re.fullmatch("[0-9]{1,9}", cursor) and name in ("missing-reads", "adjusted-bills"):
        return int(cursor)
    try:
        read = _decode(base64.urlsafe_b64decode(cursor + "=="))
    except (ValueError, RecursionError, msgspec.DecodeError):
        read = None
    match read:
        case _AlertCursor(contract, key) if name == "alerts":
            return Position(None, contract, key)
        case (given_by, Position() | int() as start) if given_by == name:
            return start
    raise refusal("cursor", Sentence("refused.foreign_cursor", name=name))


def wrong_cursor() -> InvalidEventError:
    """The error for a cursor that is readable, but cannot be a place in this list."""
    return refusal("cursor", Sentence("refused.cursor"))
