"""All that differs between SQLite and PostgreSQL. Calls block, so they are made off the event loop.

Statements are written once: `?` takes a value, `IN ?` a list, and `IN PAIRS ?` a list of two texts.
Dates and decimals go in and come out as text on both.
"""

import sqlite3
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from pathlib import Path
from types import NoneType
from typing import Any, ClassVar, Literal, Protocol

import msgspec

from lifecycle.errors import LifecycleError

Kind = Literal["text", "integer", "boolean", "date", "decimal", "bytes"]
Values = tuple[Any, ...]

_CONNECT_SECONDS = 3
_LOCK_SECONDS = 20
_ROWS_AT_ONCE = (256, 32, 4, 1)  # few sizes, so that few statements are ever compiled

# These change no value. Without them sqlite3 searches for an adapter, at ten times the cost.
sqlite3.register_adapter(bool, int)
sqlite3.register_adapter(bytes, bytes)
sqlite3.register_adapter(NoneType, {None: None}.get)


class Cursor(Protocol):
    def fetchall(self) -> list[Any]: ...


class Connection(ABC):
    types: ClassVar[dict[Kind, str]]
    begin_reading: ClassVar[str]
    list_tables: ClassVar[str]

    @abstractmethod
    def execute(self, sql: str, *params: object) -> Cursor: ...

    @abstractmethod
    def begin_writing(self) -> None:
        """There is one writer at a time, and its commit is on disk when it returns."""

    @abstractmethod
    def insert(self, table: str, rows: Sequence[Values], on_conflict: str = "") -> None:
        """Each row has a value for every column."""

    @abstractmethod
    def close(self) -> None: ...


def storable(text: str) -> str:
    """PostgreSQL cannot hold NUL in text, so both show its picture. The journal keeps the truth."""
    return text.replace("\0", "\u2400")


def storable_values(values: Sequence[object]) -> Values:
    return tuple(storable(value) if isinstance(value, str) else value for value in values)


def _as_json(value: object) -> str:
    return msgspec.json.encode(value).decode()


def _bound(params: Sequence[object]) -> list[object]:
    return [
        storable(p) if isinstance(p, str) else _as_json(p) if isinstance(p, list) else p
        for p in params
    ]


class SqliteConnection(Connection):
    types: ClassVar[dict[Kind, str]] = {
        "text": "TEXT",
        "integer": "INTEGER",
        "boolean": "INTEGER",
        "bytes": "BLOB",
        "date": "TEXT",
        "decimal": "TEXT",  # SQLite's own decimals are floats
    }
    begin_reading = "BEGIN"
    list_tables = "SELECT name FROM sqlite_master WHERE type = 'table'"

    def __init__(self, path: Path, *, durable: bool) -> None:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not path.exists():  # opening and closing a file in use would drop this process's locks
            path.touch(mode=0o600)
        self._db = sqlite3.connect(
            path, timeout=_LOCK_SECONDS, isolation_level=None, check_same_thread=False
        )
        self._file = path, path.stat().st_ino
        for _ in range(100):
            with suppress(sqlite3.OperationalError):  # two at once do not wait for each other
                self._db.execute("PRAGMA journal_mode = WAL")
                break
            time.sleep(0.02)
        self._db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
        self._db.execute("PRAGMA cache_size = -32000")
        self._db.execute("PRAGMA wal_autocheckpoint = 8000")
        self._db.execute("PRAGMA journal_size_limit = 33554432")

    def execute(self, sql: str, *params: object) -> Cursor:
        if not self._db.in_transaction and self._file[0].stat().st_ino != self._file[1]:
            raise sqlite3.OperationalError("its file was replaced")
        return self._db.execute(_for_sqlite(sql), _bound(params))

    def begin_writing(self) -> None:
        self.execute("BEGIN IMMEDIATE")

    def insert(self, table: str, rows: Sequence[Values], on_conflict: str = "") -> None:
        # Not executemany: it takes the interpreter's lock back for each row, behind a busy worker.
        start = 0
        for size in _ROWS_AT_ONCE:
            while len(rows) - start >= size:
                values = ",".join([f"({','.join('?' * len(rows[0]))})"] * size)
                flat = list(chain.from_iterable(rows[start : start + size]))
                self._db.execute(f"INSERT INTO {table} VALUES {values} {on_conflict}", flat)
                start += size

    def close(self) -> None:
        self._db.close()


@lru_cache(maxsize=512)
def _for_sqlite(sql: str) -> str:
    pairs = "SELECT json_extract(value, '$[0]'), json_extract(value, '$[1]') FROM json_each(?)"
    sql = sql.replace(" IN ?", " IN (SELECT value FROM json_each(?))")
    return sql.replace(" IN PAIRS ?", f" IN ({pairs})")


class PostgresConnection(Connection):
    types: ClassVar[dict[Kind, str]] = {
        "integer": "BIGINT",
        "boolean": "BOOLEAN",
        "bytes": "BYTEA",
        "date": "DATE",
        "decimal": "NUMERIC",
        "text": 'TEXT COLLATE "C"',  # sorts by code point, as SQLite and Redis do
    }
    begin_reading = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
    list_tables = "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()"

    def __init__(self, url: str) -> None:
        import psycopg
        from psycopg.adapt import Loader
        from psycopg.types.string import TextLoader

        class NumberLoader(Loader):
            def load(self, data: Any) -> int | str:
                text = bytes(data).decode()
                return text if "." in text else int(text)  # a SUM of integers is NUMERIC

        self._db = psycopg.connect(
            url,
            autocommit=True,
            prepare_threshold=None,  # a pooler may give each transaction another backend
            connect_timeout=_CONNECT_SECONDS,
            client_encoding="UTF8",
            keepalives_idle=10,  # a write has no time limit, so a lost host must be noticed
            keepalives_interval=5,
            keepalives_count=4,
        )
        self._db.adapters.register_loader("date", TextLoader)
        self._db.adapters.register_loader("numeric", NumberLoader)
        self._db.execute("SET datestyle = ISO; SET jit = off")

    def execute(self, sql: str, *params: object) -> Cursor:
        return self._db.execute(_for_postgres(sql), list(map(_array, params)))

    def begin_writing(self) -> None:
        self._db.execute(
            "BEGIN; SET LOCAL synchronous_commit = on; "
            f"SET LOCAL lock_timeout = '{_LOCK_SECONDS}s'; "
            f"SET LOCAL idle_in_transaction_session_timeout = '{_LOCK_SECONDS // 2}s'; "
            "SELECT pg_advisory_xact_lock(hashtext('lifecycle ' || current_schema()))"
        )

    def insert(self, table: str, rows: Sequence[Values], on_conflict: str = "") -> None:
        if not rows:
            return
        columns = self._db.execute(f"SELECT * FROM {table} LIMIT 0".encode()).description or []
        fields = ", ".join(
            f"decode(v->>{n}, 'base64')"
            if column.type_display == "bytea"
            else f"(v->>{n})::{column.type_display}"
            for n, column in enumerate(columns)
        )
        source = f"SELECT {fields} FROM jsonb_array_elements(?::jsonb) v"
        self.execute(f"INSERT INTO {table} {source} {on_conflict}", _as_json(rows))

    def close(self) -> None:
        self._db.close()


def _array(param: object) -> object:
    """A list of values goes as an array literal, which takes the type of the column."""
    if not isinstance(param, list):
        return storable(param) if isinstance(param, str) else param
    if param and isinstance(param[0], tuple):
        return _as_json(param)
    items = (storable(str(item)).replace("\\", "\\\\").replace('"', '\\"') for item in param)
    return "{" + ",".join(f'"{item}"' for item in items) + "}"


@lru_cache(maxsize=512)
def _for_postgres(sql: str) -> bytes:
    pairs = "SELECT v->>0, v->>1 FROM jsonb_array_elements(?::jsonb) v"
    sql = sql.replace(" NOT IN ?", " <> ALL(?)").replace(" IN ?", " = ANY(?)")
    sql = sql.replace(" IN PAIRS ?", f" IN ({pairs})")
    return sql.replace("%", "%%").replace("?", "%s").encode()


def postgres_errors() -> tuple[type[Exception], ...]:
    try:
        import psycopg
    except ImportError:
        raise LifecycleError(
            "PostgreSQL needs its driver: pip install 'gas-contract-lifecycle[postgres]'"
        ) from None
    return (psycopg.Error,)
