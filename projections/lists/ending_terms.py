"""Terms that end soon and will renew, found through the index of their last days."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from lifecycle.dates import DAY
from lifecycle.store.sql.database import Database
from lifecycle.store.sql.dialects import Values

_WILL_RENEW = (
    'FROM terms t JOIN contracts c ON c.contract = t.contract WHERE t."end" BETWEEN ? AND ? '
    'AND COALESCE(t.fee_free_from, t."end") BETWEEN ? AND ? '
    "AND c.pending_plan IS NULL "
    'AND (c.last_day IS NULL OR c.last_day > t."end") AND NOT EXISTS ('
    "SELECT 1 FROM stays s WHERE s.contract = t.contract AND s.cause <> 'signup' "
    'AND s."start" > t."start" AND s."start" <= t."end")'
)


@dataclass(frozen=True)
class EndingTerms:
    """A search for terms that will renew.

    `end` bounds the term's last day. `free` bounds its first fee-free day, or its last day if it
    has no fee. `plan_endings` gives the day from which a plan begins no term.
    """

    end: tuple[date, date]
    free: tuple[date, date]
    plan_endings: Mapping[str, date]
    plan: str | None = None
    contract: str | None = None
    customer: str | None = None
    supply_point: str | None = None

    async def count(self, database: Database) -> int:
        sql, params = self._from()
        return int((await database.rows(f"SELECT COUNT(*) {sql}", *params))[0][0])

    async def page(self, database: Database, offset: int, limit: int) -> list[Values]:
        sql, params = self._from()
        columns = 't.contract, c.supply_point, t.plan, t."start", t."end", t.fee_free_from'
        order = 'ORDER BY t."end", t.contract LIMIT ? OFFSET ?'
        return await database.rows(f"SELECT {columns} {sql} {order}", *params, limit, offset)

    def _from(self) -> tuple[str, list[str]]:
        asked = {
            "t.plan": self.plan,
            "t.contract": self.contract,
            "c.customer": self.customer,
            "c.supply_point": self.supply_point,
        }
        given = {column: value for column, value in asked.items() if value is not None}
        sql = _WILL_RENEW + "".join(f" AND {column} = ?" for column in given)
        params = [*(day.isoformat() for day in (*self.end, *self.free)), *given.values()]
        for plan, ended_from in self.plan_endings.items():
            sql += ' AND NOT (t.plan = ? AND t."end" >= ?)'
            params += [plan, (ended_from - DAY).isoformat()]
        return sql, params
