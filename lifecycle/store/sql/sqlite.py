"""A connection to a SQLite file."""

import re
import sqlite3
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from math import inf
from pathlib import Path
from types import NoneType
from typing import ClassVar

from lifecycle.store.sql.dialects import (
    Connection,
    Cursor,
    Kind,
    UnfitError,
    Values,
    as_json,
    storable,
)

_OLDEST_VERSION = (3, 26)
_ROWS_AT_ONCE = (256, 32, 4, 1)  # few sizes, so that few statements are ever compiled
_STEPS_BETWEEN_CHECKS = 1_000_000  # of the deadline; each check takes the interpreter's lock
_NULLS_LAST = re.compile(r"(\S+)( ASC| DESC|) NULLS LAST")  # only ever after a column's name

# These change no value. Without them sqlite3 searches for an adapter, at ten times the cost.
sqlite3.register_adapter(bool, int)
sqlite3.register_adapter(bytes, bytes)
sqlite3.register_adapter(NoneType, {None: None}.get)


class SqliteConnection(Connection):
    """Writers take turns by locking an empty file beside the database.

    SQLite's own lock ends before the checkpoint that follows a commit, and before 3.51.3 a write
    that overlaps another connection's checkpoint can corrupt the file.
    """

    types: ClassVar[dict[Kind, str]] = {
        "text": "TEXT",
        "integer": "INTEGER",
        "boolean": "INTEGER",
        "bytes": "BLOB",
        "date": "TEXT",
        "decimal": "TEXT",  # SQLite's own decimals are floats
    }
    list_tables = "SELECT name FROM sqlite_master WHERE type = 'table'"

    def __init__(self, path: Path, *, durable: bool) -> None:
        self._db, self._turn = _open(path), _open(path.with_name(f"{path.name}-turn"))
        self._path, self._inode = path, path.stat().st_ino
        self._deadline = inf
        if sqlite3.sqlite_version_info < _OLDEST_VERSION or not _has_json(self._db):
            self.close()
            raise UnfitError(
                f"it needs SQLite 3.26 or later with JSON, and Python has {sqlite3.sqlite_version}"
            )
        for _ in range(100):
            with suppress(sqlite3.OperationalError):  # two at once do not wait for each other
                self._db.execute("PRAGMA journal_mode = WAL")
                break
            time.sleep(0.02)
        self._db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
        self._db.execute("PRAGMA cache_size = -32000")
        self._db.execute("PRAGMA wal_autocheckpoint = 8000")
        self._db.execute("PRAGMA journal_size_limit = 33554432")
        self._db.set_progress_handler(self._is_overdue, _STEPS_BETWEEN_CHECKS)
        self._turn.execute("PRAGMA journal_mode = OFF")

    def execute(self, sql: str, *params: object) -> Cursor:
        if self._is_overdue():
            raise sqlite3.OperationalError("interrupted")
        return self._db.execute(_translated(sql), [_bound(param) for param in params])

    def begin_reading(self, seconds: float) -> None:
        self._begin("BEGIN", time.monotonic() + seconds)

    def begin_writing(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        self._turn.execute(_waiting_until(deadline))
        self._turn.execute("BEGIN IMMEDIATE")
        self._begin("BEGIN IMMEDIATE", deadline)

    def end_writing(self) -> None:
        self._turn.execute("ROLLBACK")

    def insert(self, table: str, rows: Sequence[Values], on_conflict: str = "") -> None:
        # Not executemany: it takes the interpreter's lock back for each row, behind a busy worker.
        if not rows:
            return
        width, start = len(rows[0]), 0
        most_rows = self._db.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER) // width
        for size in _ROWS_AT_ONCE:
            while size <= most_rows and start + size <= len(rows):
                values = ",".join([f"({','.join('?' * width)})"] * size)
                flat = list(chain.from_iterable(rows[start : start + size]))
                # OR FAIL spares a journal for each statement: any failure ends the transaction.
                self._db.execute(f"INSERT OR FAIL INTO {table} VALUES {values} {on_conflict}", flat)
                start += size

    @property
    def is_broken(self) -> bool:
        return not self._path.exists() or self._path.stat().st_ino != self._inode

    def abort(self) -> None:
        self._deadline = -inf

    def close(self) -> None:
        self._db.close()
        self._turn.close()

    def _begin(self, statement: str, deadline: float) -> None:
        if self.is_broken:
            raise sqlite3.OperationalError("its file was replaced")
        if self._deadline != -inf:  # or it was aborted while it waited for its turn
            self._deadline = deadline
        self.execute(_waiting_until(deadline))
        self.execute(statement)

    def _is_overdue(self) -> bool:
        return time.monotonic() > self._deadline


def _open(path: Path) -> sqlite3.Connection:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not path.exists():  # opening and closing a file in use would drop this process's locks
        path.touch(mode=0o600)
    return sqlite3.connect(path, isolation_level=None, check_same_thread=False)


def _has_json(connection: sqlite3.Connection) -> bool:
    try:
        connection.execute("SELECT json('1')")
    except sqlite3.OperationalError as error:
        return "no such function" not in str(error)
    return True


def _waiting_until(deadline: float) -> str:
    return f"PRAGMA busy_timeout = {round((deadline - time.monotonic()) * 10) * 100}"


def _bound(param: object) -> object:
    if isinstance(param, str):
        return storable(param)
    return as_json(param) if isinstance(param, list) else param


@lru_cache(maxsize=512)
def _translated(sql: str) -> str:
    pairs = "SELECT json_extract(value, '$[0]'), json_extract(value, '$[1]') FROM json_each(?)"
    if sqlite3.sqlite_version_info < (3, 30):
        sql = _NULLS_LAST.sub(r"\1 IS NULL, \1\2", sql)
    sql = sql.replace(" IN ?", " IN (SELECT value FROM json_each(?))")
    return sql.replace(" IN PAIRS ?", f" IN ({pairs})")
