"""Writes to one slot that happen together or not at all, provided their guards hold."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from lifecycle.batching import batched
from lifecycle.store.redis.primary import Argument
from lifecycle.store.redis.server import Server

_MOST_ARGUMENTS = 2000  # even, and well under what Lua's unpack takes


class StaleError(Exception):
    """A guard failed and this attempt wrote nothing. An earlier one, its reply lost, may have."""

    def __init__(self, key: str) -> None:
        super().__init__(key)
        self.key = key


class _Script:
    """Collects commands for a Lua script to run.

    They go as (command, first key, keys, n), and then n arguments for each key in turn.
    """

    def __init__(self) -> None:
        self._keys: list[str] = []
        self._commands: list[Argument] = []

    def add(self, command: str, key: str, *args: Argument) -> None:
        self.add_run(command, (key,), len(args), args)

    def add_run(self, command: str, keys: Sequence[str], n: int, args: Sequence[Argument]) -> None:
        """Add one command for each of the keys, each taking the next `n` arguments."""
        self._commands += (command, len(self._keys) + 1, len(keys), n, *args)
        self._keys += keys


class Reading(_Script):
    """Reads of one slot that see one instant. Replies are raw: a hash is a flat list."""

    async def run(self, server: Server) -> list[Any]:
        replies: list[Any] = await server.script("read", self._keys, self._commands)
        return replies


class Transaction(_Script):
    def __init__(self) -> None:
        super().__init__()
        self._guards: list[tuple[str, str, Argument, Argument]] = []

    def __bool__(self) -> bool:
        return bool(self._commands)

    def require_value(self, key: str, value: str) -> None:
        self._guards.append(("value", key, value, ""))

    def require_field(self, key: str, field: str, value: Argument) -> None:
        """Commit only if a hash's field has this value. A missing one equals the empty string."""
        self._guards.append(("field", key, field, value))

    def require_length(self, key: str, length: int) -> None:
        self._guards.append(("length", key, length, ""))

    def consume(self, stream: str, ids: Sequence[bytes]) -> None:
        """Remove entries that must be exactly the stream's first: no gap and no repeat."""
        self._guards.append(("head", stream, ids[-1], len(ids)))
        time, sequence = stream_position(ids[-1])
        self.add("XTRIM", stream, "MINID", f"{time}-{sequence + 1}")

    def add_all(self, command: str, key: str, args: Sequence[Argument]) -> None:
        """Add a command that takes any number of values or pairs. With none it is skipped."""
        for some in batched(args, _MOST_ARGUMENTS):
            self.add(command, key, *some)

    def add_each(self, command: str, writes: Iterable[tuple[str, Sequence[Argument]]]) -> None:
        """Add a command for many keys, in no set order. Like writes share a header, for speed."""
        runs: dict[int, tuple[list[str], list[Argument]]] = defaultdict(lambda: ([], []))
        for key, args in writes:
            if len(args) > _MOST_ARGUMENTS:
                self.add_all(command, key, args)
            elif args:
                keys, values = runs[len(args)]
                keys.append(key)
                values += args
        for n, (keys, values) in runs.items():
            self.add_run(command, keys, n, values)

    async def commit(self, server: Server) -> None:
        keys = list(self._keys)
        args: list[Argument] = [len(self._guards)]
        for kind, key, first, second in self._guards:
            keys.append(key)
            args += (kind, len(keys), first, second)
        args += self._commands
        if failed := await server.script("transact", keys, args, durable=True):
            raise StaleError(self._guards[failed - 1][1])


def stream_position(entry_id: bytes) -> tuple[int, int]:
    time, _, sequence = entry_id.partition(b"-")
    return int(time), int(sequence)


def pairs(reply: Sequence[bytes]) -> dict[bytes, bytes]:
    """Turn a script's flat list of names and values into a dict."""
    return dict(zip(reply[::2], reply[1::2], strict=True))


def flat(items: Iterable[tuple[Argument, Argument]]) -> list[Argument]:
    """Turn pairs into the arguments of a command."""
    return [part for pair in items for part in pair]
