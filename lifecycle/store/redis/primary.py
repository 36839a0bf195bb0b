"""Taking answers from the primary alone, on a single server or a Sentinel group.

A demoted primary goes on answering reads, with old data. A Cluster needs none of this: there it
answers MOVED, and one that is cut off stops answering.
"""

import asyncio
import re
from collections.abc import Sequence
from contextlib import suppress
from time import monotonic
from typing import Any
from weakref import WeakKeyDictionary

from redis import exceptions
from redis.asyncio import Redis
from redis.asyncio.connection import AbstractConnection

Argument = bytes | str | int
Command = Sequence[Argument]

# HELLO names the server's role. Any user may send it, even when the server refuses all writes.
_ASK_ROLE = b"*2\r\n$5\r\nHELLO\r\n$1\r\n2\r\n"
_RUN_ID = re.compile(rb"run_id:(\w+)")
_REDIAL_SECONDS = 3.0


class NotPrimaryError(exceptions.ConnectionError):
    pass


class Primary:
    """Sends commands to the primary, and notices when it has moved.

    Once any connection finds that it has, all the older ones are dialled anew.
    """

    def __init__(self) -> None:
        self.moves = 0
        self._dialled: WeakKeyDictionary[AbstractConnection, int] = WeakKeyDictionary()
        self._run_id: bytes | None = None
        self._scout: AbstractConnection | None = None
        self._scouting: asyncio.Task[None] | None = None
        self._scouted_at = monotonic()

    async def on_connect(self, connection: AbstractConnection) -> None:
        await connection.on_connect()
        await connection.send_command("INFO", "server")
        with suppress(exceptions.ResponseError):  # forbidden: only a demotion will be noticed
            found = _RUN_ID.search(await connection.read_response())
            if found and found[1] != self._run_id:
                self.moves += self._run_id is not None
                self._run_id = found[1]
        self._dialled[connection] = self.moves

    async def ask(self, client: Redis, commands: Sequence[Command]) -> list[Any]:
        """Send commands in one round trip. A refused command's reply is its error.

        The role is asked first, on the same connection: a server that was the primary after this
        call began has every write that was acknowledged before it.
        """
        self._scout_when_due(client)
        connection = await client.connection_pool.get_connection()  # type: ignore[no-untyped-call]
        try:
            if self._dialled.get(connection, self.moves) != self.moves:
                await connection.disconnect(nowait=True)
                await connection.connect()
            packed = (part for command in commands for part in connection.pack_command(*command))
            await connection.send_packed_command(b"".join((_ASK_ROLE, *packed)))
            about = await connection.read_response()
            if about[about.index(b"role") + 1] != b"master":
                self.moves += 1
                raise NotPrimaryError("it is a replica; name the primary")
            return [await _reply(client, connection, command) for command in commands]
        except BaseException:
            await connection.disconnect(nowait=True)  # replies may still be on their way
            raise
        finally:
            await client.connection_pool.release(connection)

    async def close(self) -> None:
        if self._scouting:
            self._scouting.cancel()
            await asyncio.wait([self._scouting])

    def _scout_when_due(self, client: Redis) -> None:
        """Dial the name anew now and then, since a deposed primary may never learn of it."""
        idle = self._scouting is None or self._scouting.done()
        if idle and monotonic() - self._scouted_at > _REDIAL_SECONDS:
            self._scouted_at = monotonic()
            self._scout = self._scout or client.connection_pool.make_connection()  # type: ignore[no-untyped-call]
            self._scouting = asyncio.create_task(_dial(self._scout))


async def _dial(connection: Any) -> None:
    with suppress(exceptions.RedisError, OSError):
        try:
            await connection.connect()
        finally:
            await connection.disconnect(nowait=True)


async def _reply(client: Redis, connection: Any, command: Command) -> Any:
    try:
        return await client.parse_response(connection, str(command[0]))
    except exceptions.ResponseError as error:
        return error
