"""What a connection to either database offers. Its calls block, so they are made in threads.

Statements are written once: `?` takes a value, `IN ?` a list, and `IN PAIRS ?` a list of two texts.
Dates and decimals go in and come out as text on both.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, Protocol

import msgspec

Kind = Literal["text", "integer", "boolean", "date", "decimal", "bytes"]
Values = tuple[Any, ...]


class UnfitError(Exception):
    """The database is set up in a way that cannot keep the history."""


class Cursor(Protocol):
    @property
    def description(self) -> Any: ...

    def fetchall(self) -> list[Any]: ...


class Connection(ABC):
    """Every statement runs in a transaction, which sees one schema and has a time limit."""

    types: ClassVar[dict[Kind, str]]
    list_tables: ClassVar[str]
    for_keyless_table: ClassVar[Sequence[str]] = ()  # statements, with {} for the table's name
    skipped_schema: str | None = None  # the one that was asked for first, if it cannot be used

    @abstractmethod
    def execute(self, sql: str, *params: object) -> Cursor: ...

    @abstractmethod
    def begin_reading(self, seconds: float) -> None:
        """Begin a transaction that sees one instant."""

    @abstractmethod
    def begin_writing(self, seconds: float) -> None:
        """Wait to be the only writer, and begin a transaction whose commit is on disk."""

    def end_writing(self) -> None:  # noqa: B027 - in PostgreSQL the commit does it
        """Let the next writer begin."""

    @abstractmethod
    def insert(self, table: str, rows: Sequence[Values], on_conflict: str = "") -> None:
        """Insert rows that have a value for every column."""

    def empty(self, table: str) -> None:
        """Remove every row, without waiting for the table's readers."""
        self.execute(f"DELETE FROM {table}")

    def columns(self, table: str) -> list[str]:
        return [column[0] for column in self.execute(f"SELECT * FROM {table} LIMIT 0").description]

    @property
    @abstractmethod
    def is_broken(self) -> bool:
        """Whether the connection itself has failed, so that a new one may succeed."""

    @abstractmethod
    def abort(self) -> None:
        """From another thread, make the call in progress fail soon. The server stops its query."""

    @abstractmethod
    def close(self) -> None:
        """Close the connection, which also rolls back."""


def storable(text: str) -> str:
    """Replace NUL, which PostgreSQL cannot hold, with its picture. The journal keeps the truth."""
    return text.replace("\0", "\u2400")


def storable_values(values: Sequence[object]) -> Values:
    return tuple(storable(value) if isinstance(value, str) else value for value in values)


def as_json(value: object) -> str:
    return msgspec.json.encode(value).decode()
