"""The tables. Those of the journal last, and change by migration; projections are made again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from types import NoneType
from typing import Annotated, get_args, get_type_hints

from lifecycle.store.sql.dialects import Connection, Kind, Values

Day = Annotated[str, "date"]  # a date column's value, as YYYY-MM-DD

_KINDS: dict[object, Kind] = {
    str: "text",
    int: "integer",
    bool: "boolean",
    bytes: "bytes",
    Day: "date",
}


@dataclass(frozen=True)
class Table:
    """A table's definition. Each of `indexes` is what follows `ON table` in SQL."""

    name: str
    columns: Mapping[str, Kind]
    key: Sequence[str] = ()
    indexes: Sequence[str] = ()

    @classmethod
    def of(
        cls, name: str, row: type[Values], *, key: Sequence[str] = (), indexes: Sequence[str] = ()
    ) -> "Table":
        """Define a table with a column for each field of a NamedTuple."""
        columns = {}
        for column, hint in get_type_hints(row, include_extras=True).items():
            is_optional = NoneType in get_args(hint)
            columns[column] = _KINDS[get_args(hint)[0] if is_optional else hint]
        return cls(name, columns, key, indexes)

    def create(self, connection: Connection) -> None:
        parts = [f'"{name}" {connection.types[kind]}' for name, kind in self.columns.items()]
        if self.key:
            parts.append(f"PRIMARY KEY ({', '.join(self.key)})")
        connection.execute(f"CREATE TABLE {self.name} ({', '.join(parts)})")
        if not self.key:
            for statement in connection.for_keyless_table:
                connection.execute(statement.format(self.name))
        for number, index in enumerate(self.indexes, 1):
            connection.execute(f"CREATE INDEX {self.name}_{number} ON {self.name} {index}")


_RECORDS: dict[str, Kind] = {"entry": "integer", "record": "bytes"}

# The schema's version is the number of these that have run. Add to the end; never change one.
MIGRATIONS: Sequence[Sequence[Table]] = (
    (
        Table("store_state", {"name": "text", "value": "text"}, ["name"]),
        Table("journal", {"contract": "text", **_RECORDS}, ["contract", "entry"]),
        Table("shared_journal", {"journal": "text", **_RECORDS}, ["journal", "entry"]),
        Table(
            "dropped_entries",
            {
                "journal": "text",
                "contract": "text",
                "entry": "integer",
                "dropped_at": "integer",
                "content": "text",
                "record": "bytes",
            },
        ),
        Table("sealed_codes", {"ref": "text", "claim": "bytes", "sealed": "bytes"}, ["ref"]),
    ),
    (),  # the number alone stops format 2's follower, which would misread format 3's records
)
VERSION = len(MIGRATIONS)
LASTING_TABLES = {table.name for tables in MIGRATIONS for table in tables}


def migrate(connection: Connection, version: int) -> None:
    """Run the migrations that come after `version`."""
    for tables in MIGRATIONS[version:]:
        for table in tables:
            table.create(connection)


def digest_of(tables: Sequence[Table]) -> str:
    return sha256(repr(tables).encode()).hexdigest()[:16]
