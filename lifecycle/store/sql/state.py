"""Whose the database is, and how far it has copied. Every write first checks that this stands."""

from collections.abc import Callable, Mapping

from lifecycle.errors import DatabaseUnavailableError
from lifecycle.store.sql import schema
from lifecycle.store.sql.database import Database
from lifecycle.store.sql.dialects import Connection

State = dict[str, str]

POSITION = "position "  # and a partition's number, or a shared journal's name
ARCHIVED = "archived "  # and a partition's number

_READ = "SELECT name, value FROM store_state"


async def read_state(database: Database) -> State:
    """Read the table `store_state`. It is empty for a database that holds nothing of ours."""
    try:
        rows = await database.rows(_READ, pace="quick")
    except DatabaseUnavailableError:
        if "store_state" not in await database.tables():
            return {}
        rows = await database.rows(_READ, pace="quick")  # another process may have just made it
    state: State = dict(rows)
    refuse_newer_schema(database, state)
    return state


async def holds_history(database: Database) -> bool:
    has_state = "schema" in await read_state(database)
    return has_state and bool(await database.rows("SELECT 1 FROM journal LIMIT 1"))


async def confirm_durable(database: Database) -> None:
    """Write, changing nothing. Once that commits, synchronous standbys have all before it too.

    A commit that was cancelled while it waited for a standby can be read, though no standby has it.
    """
    touch = "UPDATE store_state SET value = value WHERE name = 'id'"
    await database.write(lambda connection: connection.execute(touch))


def another_stores(database: Database) -> DatabaseUnavailableError:
    return database.fault(
        "holds another store's history. If Redis was lost, run `lifecycle restore "
        "--from-database`; otherwise name this store's own database, or an empty one"
    )


def not_own(database: Database) -> DatabaseUnavailableError:
    if database.is_cache:
        return DatabaseUnavailableError(
            "this store keeps its old history in a database; set LIFECYCLE_DATABASE_URL"
        )
    return database.fault(
        "is not this store's own: it was emptied or swapped. Name the right one in "
        "LIFECYCLE_DATABASE_URL, or bring its data back"
    )


def lacking(database: Database, what: str) -> DatabaseUnavailableError:
    if database.is_cache:
        return not_own(database)
    return database.fault(
        f"lacks {what}: it was restored to an earlier time, emptied, swapped or edited. "
        "Bring back its latest data, or restore a backup"
    )


async def write_if_unchanged(
    database: Database, seen: State, changes: State, work: Callable[[Connection], None]
) -> bool:
    """Do the work and store the changes, unless another process changed one of those first."""

    def guarded(connection: Connection) -> bool:
        state = state_in(connection)
        if any(state.get(n) != seen.get(n) for n in ("id", "store", "projections", *changes)):
            return False
        work(connection)
        put_state(connection, changes)
        return True

    return await database.write(guarded)


def state_in(connection: Connection) -> State:
    return dict(connection.execute(_READ).fetchall())


def put_state(connection: Connection, values: Mapping[str, str]) -> None:
    replacing = "ON CONFLICT (name) DO UPDATE SET value = excluded.value"
    connection.insert("store_state", list(values.items()), replacing)


def refuse_newer_schema(database: Database, state: State) -> None:
    if (version := int(state.get("schema", 0))) > schema.VERSION:
        raise database.fault(
            f"has schema {version}, and this release reads up to {schema.VERSION}; "
            "upgrade the package"
        )
