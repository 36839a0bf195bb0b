"""Filtered, sorted pages of one table, with their counts and sums."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from lifecycle.dates import is_day, shift_month
from lifecycle.store.sql.database import Database
from lifecycle.store.sql.dialects import Values
from lifecycle.store.sql.schema import Table
from projections.paging import Position


@dataclass
class Selection:
    """A query of one table. Rows are sorted by `sort`, those that lack it last, then by key."""

    table: Table
    sort: str = "contract"
    descending: bool = False
    always_set: bool = False  # `sort` is never null, so a page can start inside its index
    summed_if: str | None = None
    _conditions: list[str] = field(default_factory=list)
    _params: list[object] = field(default_factory=list)

    def where(self, condition: str, *params: object) -> None:
        self._conditions.append(condition)
        self._params += params

    def where_equal(self, value: object, *columns: str) -> None:
        """Keep rows with this value in any of the columns. In each filter, None keeps every row."""
        if value is not None:
            either = " OR ".join(f'"{column}" = ?' for column in columns)
            self.where(f"({either})", *[value] * len(columns))

    def where_between(self, column: str, low: object, high: object) -> None:
        for operator, bound in ((">=", low), ("<=", high)):
            if bound is not None:
                self.where(f'"{column}" {operator} ?', bound)

    def where_in_month(self, column: str, month: str | None) -> None:
        if month is not None and self.table.columns[column] == "date":
            following = f"{shift_month(month, 1)}-01"
            self.where(f'"{column}" >= ? AND "{column}" < ?', f"{month}-01", following)
        else:
            self.where_equal(month, column)

    def where_fixed(self, column: str, value: str | bool) -> None:
        """Keep rows with a constant of ours. It is written out, so a partial index can serve it."""
        if isinstance(value, bool):
            self.where(f'{"" if value else "NOT "}"{column}"')
        else:
            self.where(f"\"{column}\" = '{value}'")

    async def page(
        self, database: Database, after: Position | None, limit: int, offset: int = 0
    ) -> list[tuple[Position, dict[str, Any]]]:
        order = list(dict.fromkeys([self.sort, *self.table.key]))
        direction = " DESC" if self.descending else ""
        terms = [f'"{column}"{direction}' for column in order]
        terms[0] += "" if self.always_set else " NULLS LAST"
        beyond, params = self._beyond(order, after) if after else ("TRUE", [])
        sql = f"SELECT * {self._from()} AND {beyond} ORDER BY {', '.join(terms)} LIMIT ? OFFSET ?"
        rows = await database.rows(sql, *self._params, *params, limit, offset)
        named = (dict(zip(self.table.columns, row, strict=True)) for row in rows)
        return [(Position(r[self.sort], r["contract"], r.get("row_key", "")), r) for r in named]

    async def count(self, database: Database) -> int:
        (count,) = await self.count_and_sums(database, ())
        return int(count)

    async def count_and_sums(self, database: Database, columns: Sequence[str]) -> Values:
        """The number of rows, then each column's sum.

        A row that another system billed, or that lacks `summed_if`, is counted but is in no sum.
        """
        ours = "NOT historical" if "historical" in self.table.columns else "TRUE"
        ours += f' AND "{self.summed_if}" IS NOT NULL' if self.summed_if else ""
        sums = "".join(f', COALESCE(SUM(CASE WHEN {ours} THEN "{c}" END), 0)' for c in columns)
        rows = await database.rows(f"SELECT COUNT(*){sums} {self._from()}", *self._params)
        return tuple(rows[0])

    def fits(self, after: Position) -> bool:
        """Whether a position that came from outside could be one of this sort."""
        kind, value = self.table.columns[self.sort], after.value
        if isinstance(value, int):
            return kind == "integer" and abs(value) < 2**63
        return value is None or kind == "text" or (kind == "date" and is_day(value))

    def _from(self) -> str:
        return f"FROM {self.table.name} WHERE {' AND '.join(self._conditions) or 'TRUE'}"

    def _beyond(self, order: list[str], after: Position) -> tuple[str, list[object]]:
        values = {"row_key": after.row, self.sort: after.value, "contract": after.contract}

        def past(columns: list[str]) -> tuple[str, list[object]]:
            names, marks = ", ".join(f'"{c}"' for c in columns), ", ".join("?" * len(columns))
            operator = "<" if self.descending else ">"
            return f"({names}) {operator} ({marks})", [values[column] for column in columns]

        unset = f'"{self.sort}" IS NULL'
        if after.value is None:
            sql, params = past(list(self.table.key))
            return f"{unset} AND {sql}", params
        sql, params = past(order)
        return sql if self.always_set else f"({sql} OR {unset})", params
