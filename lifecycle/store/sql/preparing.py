"""Creating, migrating and emptying a store's tables. No table that another made is touched."""

from collections.abc import Sequence
from secrets import token_hex

from lifecycle.errors import DatabaseUnavailableError
from lifecycle.store.sql import schema
from lifecycle.store.sql.database import Database
from lifecycle.store.sql.dialects import Connection
from lifecycle.store.sql.schema import Table
from lifecycle.store.sql.state import (
    ARCHIVED,
    POSITION,
    State,
    another_stores,
    put_state,
    refuse_newer_schema,
    state_in,
)

_MADE = "table "  # and a projection's name: the digest and columns that it was made with


def is_prepared(state: State, projections: Sequence[Table], store_id: str) -> bool:
    return _wanted(projections, store_id).items() <= state.items()


async def prepare(
    database: Database, projections: Sequence[Table], store_id: str, *, take_over: bool = False
) -> None:
    """Make the tables fit this store and release. Another store's history needs `take_over`."""
    wanted = _wanted(projections, store_id)

    def work(connection: Connection) -> None:
        present = {name for (name,) in connection.execute(connection.list_tables).fetchall()}
        state = state_in(connection) if "store_state" in present else {}
        refuse_newer_schema(database, state)
        for table in projections:
            if table.name in present and not _is_ours(connection, table, state, present):
                raise _taken(database, table.name)
        if "schema" not in state:
            _drop_if_emptied(database, connection, present)
        schema.migrate(connection, int(state.get("schema", 0)))
        if state.get("store") != store_id:
            _change_hands(database, connection, take_over=take_over)
        if not (wanted.items() <= state.items() and present >= {t.name for t in projections}):
            _start_projections_afresh(connection, projections, state, present)
        put_state(connection, {"id": state.get("id") or token_hex(8), **wanted})

    await database.write(work, pace="long" if take_over else "usual")


def _wanted(projections: Sequence[Table], store_id: str) -> State:
    digest = schema.digest_of(projections)
    return {"store": store_id, "schema": str(schema.VERSION), "projections": digest}


def _as_made(table: Table) -> str:
    return " ".join([schema.digest_of([table]), *table.columns])


def _is_ours(connection: Connection, table: Table, state: State, present: set[str]) -> bool:
    """Say whether this store made the table that stands under a projection's name."""
    columns = connection.columns(table.name)
    if any(name.startswith(_MADE) for name in state):
        return columns == state.get(_MADE + table.name, "").split()[1:]
    # Format 2 kept no record, and an emptied database has lost it. Columns were only ever added.
    looks_ours = set(columns) <= set(table.columns) and 2 * len(columns) > len(table.columns)
    return looks_ours and present >= schema.LASTING_TABLES


def _drop_if_emptied(database: Database, connection: Connection, present: set[str]) -> None:
    """Drop the journal's tables if all of them stand and all are empty, to make them again."""
    standing = sorted(present & schema.LASTING_TABLES)
    if standing and not present >= schema.LASTING_TABLES:
        raise _taken(database, standing[0])
    for name in standing:
        if connection.execute(f"SELECT 1 FROM {name} LIMIT 1").fetchall():
            raise database.fault(f"has rows in {name} but none in store_state, so it is not used")
        connection.execute(f"DROP TABLE {name}")


def _change_hands(database: Database, connection: Connection, *, take_over: bool) -> None:
    if connection.execute("SELECT 1 FROM journal LIMIT 1").fetchall():
        if not take_over:
            raise another_stores(database)
        if connection.skipped_schema:
            raise database.fault(
                f"has no schema {connection.skipped_schema} for this user, and the next on the "
                "search path holds history; create the schema, or take it off the path"
            )
    connection.execute("DELETE FROM store_state WHERE name LIKE ?", f"{ARCHIVED}%")


def _start_projections_afresh(
    connection: Connection, projections: Sequence[Table], state: State, present: set[str]
) -> None:
    """Leave every projection empty. One that is unchanged stays, with others' views on it."""
    for table in projections:
        if table.name not in present:
            table.create(connection)
        elif state.get(_MADE + table.name) == _as_made(table):
            connection.empty(table.name)
        else:
            connection.execute(f"DROP TABLE {table.name}")
            table.create(connection)
    put_state(connection, {_MADE + table.name: _as_made(table) for table in projections})
    connection.execute("DELETE FROM store_state WHERE name LIKE ?", f"{POSITION}%")


def _taken(database: Database, name: str) -> DatabaseUnavailableError:
    return database.fault(
        f"already has a table {name} that this store did not make; name an empty database or schema"
    )
