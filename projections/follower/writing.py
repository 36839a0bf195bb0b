"""Writing what the follower found: entries, the rows that follow from them, and the totals."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from lifecycle.store.sql.database import Database, Query
from lifecycle.store.sql.dialects import Connection, Values
from lifecycle.store.sql.history import IssuedCode
from projections.audit.action_table import ActionRow
from projections.contracts.tables import CONTRACTS, ContractRow, RevisionRow
from projections.follower.tables import OF_CONTRACTS
from projections.months.totals import add_bills, add_corrections
from projections.queue.clashes import note_clashes

# Most entries change only these columns of `contracts`. Naming no others spares their indexes.
CHANGING = ("reading", "last_read_on", "next_read_on", "entries", "last_hash")


class DroppedRow(NamedTuple):
    """A row of `dropped_entries`."""

    journal: str
    contract: str | None
    entry: int
    dropped_at: int
    content: str | None  # as JSON, if it can be read
    record: bytes


@dataclass
class Copy:
    """All that one transaction writes.

    `rows` is by table, and then by contract and row key; None removes the row.
    """

    records: list[Values] = field(default_factory=list)
    dropped: list[DroppedRow] = field(default_factory=list)
    wiped: list[str] = field(default_factory=list)  # contracts whose rows are all written again
    advanced: list[ContractRow] = field(default_factory=list)  # only CHANGING differs
    contracts: list[ContractRow] = field(default_factory=list)
    corrected: set[str] = field(default_factory=set)  # contracts with a new correction
    points: set[str] = field(default_factory=set)  # supply points to check for clashes
    rows: dict[str, dict[tuple[str, str], Values | None]] = field(
        default_factory=lambda: defaultdict(dict)
    )
    appended: dict[str, list[RevisionRow | ActionRow]] = field(
        default_factory=lambda: defaultdict(list)
    )
    shared: dict[str, tuple[int, list[bytes]]] = field(default_factory=dict)  # those after the nth
    codes: list[IssuedCode] = field(default_factory=list)

    def forget_rows(self, contract: str) -> None:
        """Take back what was added to the projections for one contract."""
        for table, rows in self.rows.items():
            self.rows[table] = {(c, key): row for (c, key), row in rows.items() if c != contract}
        for appended in self.appended.values():
            appended[:] = [row for row in appended if row.contract != contract]

    def write(self, connection: Connection) -> None:
        self._write_journals(connection)
        revised = list(self.corrected.union(self.wiped))
        add_corrections(connection, -1, revised)
        if self.wiped:
            add_bills(connection, -1, "contract IN ?", self.wiped)
            for table in OF_CONTRACTS:
                connection.execute(f"DELETE FROM {table.name} WHERE contract IN ?", self.wiped)
        for name, rows in self.rows.items():
            self._replace(connection, name, rows)
        for name, appended in self.appended.items():
            connection.insert(name, appended)
        add_corrections(connection, 1, revised)
        connection.insert(CONTRACTS.name, self.contracts, _setting(ContractRow._fields[1:]))
        connection.insert(CONTRACTS.name, self.advanced, _setting(CHANGING))
        note_clashes(connection, list(self.points))

    def _write_journals(self, connection: Connection) -> None:
        connection.insert("dropped_entries", self.dropped)
        for row in self.dropped:
            if row.contract is not None:
                sql = "DELETE FROM journal WHERE contract = ? AND entry >= ?"
                connection.execute(sql, row.contract, row.entry)
        replacing = "ON CONFLICT (contract, entry) DO UPDATE SET record = excluded.record"
        connection.insert("journal", self.records, replacing)
        for name, (kept, records) in self.shared.items():
            for table in ("shared_journal", "actions"):
                sql = f"DELETE FROM {table} WHERE journal = ? AND entry > ?"
                connection.execute(sql, name, kept)
            numbered = enumerate(records, kept + 1)
            connection.insert("shared_journal", [(name, *pair) for pair in numbered])
        connection.insert("sealed_codes", self.codes, "ON CONFLICT (ref) DO NOTHING")

    @staticmethod
    def _replace(
        connection: Connection, table: str, rows: Mapping[tuple[str, str], Values | None]
    ) -> None:
        these, keys = "(contract, row_key) IN PAIRS ?", list(rows)
        if table == "bills":
            add_bills(connection, -1, these, keys)
        connection.execute(f"DELETE FROM {table} WHERE {these}", keys)
        connection.insert(table, [row for row in rows.values() if row])
        if table == "bills":
            add_bills(connection, 1, these, keys)


def _setting(columns: Sequence[str]) -> str:
    changes = ", ".join(f'"{column}" = excluded."{column}"' for column in columns)
    return f"ON CONFLICT (contract) DO UPDATE SET {changes}"


async def rows_of(
    database: Database, tables: Sequence[str], contracts: Sequence[str]
) -> dict[str, list[Values]]:
    """All that these tables hold of these contracts, at one instant."""
    names = list(contracts)
    queries: list[Query] = [(f"SELECT * FROM {t} WHERE contract IN ?", [names]) for t in tables]
    return dict(zip(tables, await database.at_one_instant(queries), strict=True))


async def contracts_in(
    database: Database, tables: Sequence[str], after: str, limit: int
) -> list[str]:
    """List, in order, the contracts after `after` that any of these tables has rows of."""
    each = "SELECT DISTINCT contract FROM {} WHERE contract > ? ORDER BY contract LIMIT ?"
    firsts = (f"SELECT * FROM ({each.format(table)}) AS t" for table in tables)
    sql = f"{' UNION '.join(firsts)} ORDER BY 1 LIMIT ?"
    params = [param for _ in tables for param in (after, limit)]
    return [contract for (contract,) in await database.rows(sql, *params, limit)]
