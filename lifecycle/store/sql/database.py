"""Talking to the database. Any failure is a DatabaseUnavailableError, and none holds up billing.

Every call has a deadline. When it passes, the query is cancelled and its connection closed.
"""

import asyncio
import sqlite3
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from math import inf
from pathlib import Path
from threading import Thread
from time import monotonic
from typing import Any, Literal, TypeVar
from urllib.parse import unquote, urlsplit

import structlog

from lifecycle.errors import DatabaseUnavailableError, LifecycleError
from lifecycle.store.sql.dialects import Connection, Cursor, UnfitError
from lifecycle.store.sql.sqlite import SqliteConnection

T = TypeVar("T")
Query = tuple[str, Sequence[object]]
# "quick" is for what billing waits on, and "long" for maintenance that goes through whole tables.
Pace = Literal["quick", "usual", "long"]

USUAL_SECONDS = 20
_QUICK_SECONDS = 5
_LONG_TIMES = 30
_MOST_CONNECTIONS = 4  # for quick calls, and as many again for the others
_REST_SECONDS = 0.5  # after a failure to connect; ten times as long after silence

log = structlog.get_logger()


class _Rest:
    """A time after a failure in which calls fail at once, instead of each waiting in turn."""

    def __init__(self) -> None:
        self._until, self._why = -inf, ""

    def begin(self, seconds: float, why: str) -> None:
        self._until, self._why = monotonic() + seconds, why

    @property
    def why(self) -> str | None:
        return self._why if monotonic() < self._until else None


class Database:
    """One database's connections.

    `is_cache`: it is a local file that only copies Redis, so nothing may leave Redis for it.
    """

    def __init__(
        self,
        shown: str,
        connect: Callable[[], Connection],
        errors: tuple[type[Exception], ...],
        *,
        is_cache: bool = False,
    ) -> None:
        self.shown = shown  # without the password
        self.is_cache = is_cache
        self.seconds: float = USUAL_SECONDS  # the deadline of a usual call
        self.following = asyncio.Lock()  # two copies at once would only undo each other
        self.last_write: Literal["done", "cancelled", "failed"] = "done"
        self._connect = connect
        self._errors: tuple[type[Exception], ...] = (OSError, UnfitError, *errors)
        self._idle: list[Connection] = []
        # Slow queries must not keep a worker's quick ones waiting.
        self._quick_slots = asyncio.Semaphore(_MOST_CONNECTIONS)
        self._other_slots = asyncio.Semaphore(_MOST_CONNECTIONS)
        self._rest, self._rest_from_writing = _Rest(), _Rest()

    @classmethod
    def in_file(cls, path: Path, *, is_cache: bool = False) -> "Database":
        connect = partial(SqliteConnection, path, durable=not is_cache)
        return cls(str(path), connect, (sqlite3.Error,), is_cache=is_cache)

    @classmethod
    def at(cls, url: str) -> "Database":
        url = url.strip()
        scheme, _, path = url.partition(":///")
        if scheme == "sqlite" and path:
            return cls.in_file(Path(unquote(path)).expanduser().absolute())
        with suppress(ValueError):
            parts = urlsplit(url)
            if parts.scheme in ("postgresql", "postgres") and "@" not in parts.path:
                shown = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
                return cls._on_postgres(url, shown)
        raise LifecycleError(
            "LIFECYCLE_DATABASE_URL must look like postgresql://user:password@host/name or "
            "sqlite:////path/to/file; percent-encode a password"
        )

    @classmethod
    def _on_postgres(cls, url: str, shown: str) -> "Database":
        try:
            from lifecycle.store.sql.postgres import ERRORS, PostgresConnection
        except ImportError:
            raise LifecycleError(
                "PostgreSQL needs its driver: pip install 'gas-contract-lifecycle[postgres]'"
            ) from None
        return cls(shown, partial(PostgresConnection, url), ERRORS)

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle only how to connect, so that another process opens connections of its own."""
        state = {"is_cache": self.is_cache, "seconds": self.seconds}
        return Database, (self.shown, self._connect, self._errors), state

    def fault(self, what: str) -> DatabaseUnavailableError:
        return DatabaseUnavailableError(f"the database at {self.shown} {what}")

    async def rows(self, sql: str, *params: object, pace: Pace = "usual") -> list[Any]:
        (rows,) = await self.at_one_instant([(sql, params)], pace=pace)
        return rows

    async def tables(self) -> set[str]:
        (rows,) = await self._read(lambda c: [c.execute(c.list_tables)], "quick")
        return {name for (name,) in rows}

    async def at_one_instant(
        self, queries: Sequence[Query], *, pace: Pace = "usual"
    ) -> list[list[Any]]:
        """Return the rows of each query, all read from one state of the database."""
        return await self._read(lambda c: [c.execute(sql, *args) for sql, args in queries], pace)

    async def write(self, work: Callable[[Connection], T], *, pace: Pace = "usual") -> T:
        """Run `work` as one transaction. It may be run again, so it must check before it writes."""

        def transaction(connection: Connection) -> T:
            connection.begin_writing(self._seconds_for(pace))
            result = work(connection)
            connection.execute("COMMIT")
            connection.end_writing()
            return result

        if why := self._rest_from_writing.why:
            raise self.fault(why)
        try:
            result = await self._call(
                lambda c: _in_thread(c, transaction, c), pace, self._rest_from_writing
            )
        except DatabaseUnavailableError:
            self.last_write = "failed"
            raise
        except asyncio.CancelledError:
            if self.last_write == "done":
                self.last_write = "cancelled"
            raise
        self.last_write = "done"
        return result

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def _seconds_for(self, pace: Pace) -> float:
        if pace == "quick":
            return min(_QUICK_SECONDS, self.seconds)
        return _LONG_TIMES * self.seconds if pace == "long" else self.seconds

    async def _read(
        self, execute: Callable[[Connection], list[Cursor]], pace: Pace
    ) -> list[list[Any]]:
        def transaction(connection: Connection) -> list[Cursor]:
            connection.begin_reading(self._seconds_for(pace))
            cursors = execute(connection)
            connection.execute("END")  # the cursors keep their rows, or in SQLite their instant
            return cursors

        async def read(connection: Connection) -> list[list[Any]]:
            # Not fetched in the thread, which would queue for the interpreter's lock at each row.
            return [
                each.fetchall() for each in await _in_thread(connection, transaction, connection)
            ]

        return await self._call(read, pace, self._rest if pace == "quick" else None)

    async def _call(
        self, work: Callable[[Connection], Awaitable[T]], pace: Pace, after_silence: _Rest | None
    ) -> T:
        """Do the work on a connection, within its deadline. Waiting for a free one counts too."""
        seconds = self._seconds_for(pace)
        slots = self._quick_slots if pace == "quick" else self._other_slots
        try:
            async with asyncio.timeout(max(seconds, self.seconds)), slots, asyncio.timeout(seconds):
                if why := self._rest.why:
                    raise self.fault(why)
                return await self._on_any_connection(work)
        except TimeoutError:
            why = f"does not answer within {seconds:g} s"
            log.warning("a database call was cancelled", database=self.shown, seconds=seconds)
            if after_silence:
                after_silence.begin(10 * _REST_SECONDS, why)
            raise self.fault(why) from None
        except self._errors as error:
            raise self.fault(f"refused: {_first_line(error)}") from None

    async def _on_any_connection(self, work: Callable[[Connection], Awaitable[T]]) -> T:
        while True:
            was_idle = bool(self._idle)
            connection = self._idle.pop() if was_idle else await self._opened()
            try:
                result = await work(connection)
            except Exception:
                # An idle connection that was cut says nothing of the database now.
                was_cut = was_idle and connection.is_broken
                connection.close()
                if not was_cut:
                    raise
                self.close()
            else:
                self._idle.append(connection)
                return result

    async def _opened(self) -> Connection:
        try:
            return await _in_thread(None, self._connect)
        except self._errors as error:
            why = f"cannot be reached: {_first_line(error)}"
            self._rest.begin(_REST_SECONDS, why)
            raise self.fault(why) from None


def _first_line(error: Exception) -> str:
    """Return the start of an error's text. The lines after it may quote a row."""
    return str(error).partition("\n")[0][:300]


async def _in_thread(connection: Connection | None, work: Callable[..., T], *args: object) -> T:
    """Run blocking work. If the caller is cancelled, the connection is aborted and closed.

    A daemon thread, unlike an executor's, lets the process end while a database hangs.
    """
    done: Future[T] = Future()
    done.set_running_or_notify_cancel()

    def run() -> None:
        try:
            done.set_result(work(*args))
        except BaseException as error:
            done.set_exception(error)

    def abandon(connection: Connection) -> None:
        connection.abort()
        done.add_done_callback(lambda _: connection.close())

    Thread(target=run, daemon=True).start()
    try:
        return await asyncio.wrap_future(done)
    except asyncio.CancelledError:
        if connection:
            # No daemon: it is brief, and a command must not exit before the server has heard.
            Thread(target=abandon, args=[connection]).start()
        raise
