"""A connection to PostgreSQL. Only this module needs the driver."""

import socket
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from math import ceil
from typing import Any, ClassVar

import psycopg
from psycopg.adapt import Loader
from psycopg.types.string import TextLoader

from lifecycle.store.sql.dialects import (
    Connection,
    Cursor,
    Kind,
    UnfitError,
    Values,
    as_json,
    storable,
)

ERRORS = (psycopg.Error,)

_CONNECT_SECONDS = 3
_CANCEL_SECONDS = 2
_WHOLE_ENCODINGS = ("UTF8", "SQL_ASCII")  # the second stores any bytes as they are

# All are local to the transaction, since a pooler may give the next one another backend. With the
# whole search path, a table that our schema lacks would be looked for, and dropped, in the others.
_SETTINGS = (
    "SET LOCAL statement_timeout = '{seconds}s'; "
    "SET LOCAL idle_in_transaction_session_timeout = '10s'; "
    "SET LOCAL datestyle = ISO; SET LOCAL jit = off; "
    "SELECT set_config('search_path', quote_ident(current_schema()), true)"
)
_LOCK_TIMEOUT = "SET LOCAL lock_timeout = '5s'"
_ONLY_WRITER = "SELECT pg_advisory_xact_lock(hashtext('lifecycle ' || current_schema()))"
_SKIPPED_SCHEMA = """
    SELECT name FROM btrim(split_part(current_setting('search_path'), ',', 1), '" ') AS name
    WHERE name <> '$user' AND lower(name) <> lower(current_schema())"""


class _NumberLoader(Loader):
    def load(self, data: Any) -> int | str:
        text = bytes(data).decode()
        return text if "." in text else int(text)  # a SUM of integers is NUMERIC


class PostgresConnection(Connection):
    types: ClassVar[dict[Kind, str]] = {
        "integer": "BIGINT",
        "boolean": "BOOLEAN",
        "bytes": "BYTEA",
        "date": "DATE",
        "decimal": "NUMERIC",
        "text": 'TEXT COLLATE "C"',  # sorts by code point, as SQLite and Redis do
    }
    list_tables = "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()"
    # Otherwise no row can be deleted once a publication includes the table.
    for_keyless_table = ("ALTER TABLE {} REPLICA IDENTITY FULL",)

    def __init__(self, url: str) -> None:
        self._db = psycopg.connect(
            url,
            autocommit=True,
            prepare_threshold=None,  # a pooler may give each transaction another backend
            connect_timeout=_CONNECT_SECONDS,
            client_encoding="UTF8",
            keepalives_idle=10,  # so that a lost host ends even a long call
            keepalives_interval=5,
            keepalives_count=4,
        )
        self._db.adapters.register_loader("date", TextLoader)
        self._db.adapters.register_loader("numeric", _NumberLoader)
        # A copy, because the driver may close its own at any moment and the number be reused.
        self._socket = socket.socket(fileno=socket.dup(self._db.fileno()))
        self._is_checked = False

    def execute(self, sql: str, *params: object) -> Cursor:
        return self._db.execute(_translated(sql), [_bound(param) for param in params])

    def begin_reading(self, seconds: float) -> None:
        self._begin("REPEATABLE READ READ ONLY", seconds, _LOCK_TIMEOUT)

    def begin_writing(self, seconds: float) -> None:
        self._refuse_if_unfit()
        # At any stricter level, the writer that had to wait would not see the other's rows.
        durable = "SET LOCAL synchronous_commit = on"
        self._begin("READ COMMITTED", seconds, durable, _ONLY_WRITER, _LOCK_TIMEOUT)

    def insert(self, table: str, rows: Sequence[Values], on_conflict: str = "") -> None:
        if not rows:
            return
        columns = self.execute(f"SELECT * FROM {table} LIMIT 0").description
        fields = ", ".join(
            f"decode(v->>{n}, 'base64')"
            if column.type_display == "bytea"
            else f"(v->>{n})::{column.type_display}"
            for n, column in enumerate(columns)
        )
        source = f"SELECT {fields} FROM jsonb_array_elements(?::jsonb) v"
        self.execute(f"INSERT INTO {table} {source} {on_conflict}", as_json(rows))

    def empty(self, table: str) -> None:
        self.execute("SAVEPOINT emptying")
        try:
            self.execute(f"LOCK TABLE {table} NOWAIT")
            self.execute(f"TRUNCATE {table}")
        except psycopg.errors.LockNotAvailable:  # someone is reading it, so go the slow way
            self.execute("ROLLBACK TO emptying")
            super().empty(table)

    @property
    def is_broken(self) -> bool:
        return self._db.broken

    def abort(self) -> None:
        # The server's own time limit does not end a commit that waits for a standby.
        if psycopg.capabilities.has_cancel_safe():
            with suppress(psycopg.Error):
                self._db.cancel_safe(timeout=_CANCEL_SECONDS)
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._db.close()
        self._socket.close()

    def _begin(self, level: str, seconds: float, *more: str) -> None:
        settings = _SETTINGS.format(seconds=ceil(seconds) + 1)  # just after our own deadline
        self._db.execute("; ".join([f"BEGIN ISOLATION LEVEL {level}", settings, *more]).encode())

    def _refuse_if_unfit(self) -> None:
        """Refuse to write what could not be kept. Reading goes on, so that `backup` still runs."""
        if self._is_checked:
            return
        encoding = self._db.info.parameter_status("server_encoding")
        if encoding not in _WHOLE_ENCODINGS:
            raise UnfitError(
                f"its encoding {encoding} lacks some characters; name a UTF8 database, and move "
                "any history there with `lifecycle backup` and `restore`"
            )
        if self.execute("SELECT pg_is_in_recovery()").fetchall() == [(True,)]:
            raise UnfitError("it is a read-only standby; name the primary")
        for (name,) in self.execute(_SKIPPED_SCHEMA).fetchall():
            self.skipped_schema = name
        self._is_checked = True


def _bound(param: object) -> object:
    """Prepare a parameter. A list goes as an array literal, which takes the type of the column."""
    if isinstance(param, str):
        return storable(param)
    if not isinstance(param, list):
        return param
    if param and isinstance(param[0], tuple):
        return as_json(param)
    items = (storable(str(item)).replace("\\", "\\\\").replace('"', '\\"') for item in param)
    return "{" + ",".join(f'"{item}"' for item in items) + "}"


@lru_cache(maxsize=512)
def _translated(sql: str) -> bytes:
    pairs = "SELECT v->>0, v->>1 FROM jsonb_array_elements(?::jsonb) v"
    sql = sql.replace(" NOT IN ?", " <> ALL(?)").replace(" IN ?", " = ANY(?)")
    sql = sql.replace(" IN PAIRS ?", f" IN ({pairs})")
    return sql.replace("%", "%%").replace("?", "%s").encode()
