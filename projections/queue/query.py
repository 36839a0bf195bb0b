"""All that waits for a person, as one query. Each part follows an index that holds little else."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any, Literal, NamedTuple

from lifecycle.alerts import ALERTS
from lifecycle.journal.account import ACKNOWLEDGE
from lifecycle.store.sql.database import Database
from projections.paging import Position
from projections.queue.clashes import NEIGHBOURS, OPENS_BELOW, OVERLAP

Order = Literal["age", "yen", "contract"]


class Waiting(NamedTuple):
    """A row of the queue's query. A column that its kind lacks is None."""

    kind: str
    cause: str
    contract: str
    subject: str
    since: str
    plan: str | None
    bill_month: str | None
    bill: str | None
    event: str | None
    first_day: str | None
    last_day: str | None
    held_for: str | None  # JSON
    message: str | None
    other_contract: str | None
    usage: int | None
    usual_usage: int | None
    yen: int | None
    found: int | None
    expected: int | None


_NUMBERS = Waiting._fields[Waiting._fields.index("usage") :]
_DAYS = ("since", "first_day", "last_day")
_LASTING = [code for code, alert in ALERTS.items() if alert.lasting]
_EXPECTS_USAGE = [code for code, alert in ALERTS.items() if alert.expects_usage]
_YEN_COLUMNS = {"bill": "b.total", "found": "a.found", "difference": "a.found - a.expected"}
_ALERT_YEN = " ".join(f"WHEN '{code}' THEN {_YEN_COLUMNS[a.yen]}" for code, a in ALERTS.items())
_NAMED = re.compile(r"(?<= ):(\w+)")


@dataclass(frozen=True)
class Search:
    """What the queue's query looks for, and the plans' limits that it needs."""

    today: date
    # The plans whose read is overdue so many days after its announced day, and after the last read.
    overdue_limits: Mapping[tuple[int, int], list[str]]
    ended_plans: Mapping[str, date]
    kinds: Sequence[str]
    cause: str | None = None
    month: str | None = None
    plan: str | None = None
    contracts: list[str] | None = None
    watched_only: bool = False  # of the alerts, only those that no journal holds


@dataclass
class _Statement:
    """Builds the query's SQL, and collects the values of its parameters."""

    search: Search
    values: dict[str, object] = field(default_factory=dict)

    def value(self, value: object) -> str:
        name = f"v{len(self.values)}"
        self.values[name] = value.isoformat() if isinstance(value, date) else value
        return f":{name}"

    async def rows(self, database: Database, select: str, rest: str) -> list[Any]:
        search, parts = self.search, " UNION ALL ".join(self._parts())
        conditions = ["TRUE"]
        if search.cause is not None:
            among_reasons = self.value(f'%"{search.cause}"%')
            conditions.append(
                f"(cause = {self.value(search.cause)} OR held_for LIKE {among_reasons})"
            )
        if search.plan is not None:
            conditions.append(f"plan = {self.value(search.plan)}")
        if search.month:
            month = self.value(search.month)
            conditions.append(
                f"(COALESCE(bill_month, substr(since, 1, 7)) = {month} "
                f"OR (cause IN {self.value(_LASTING)} AND substr(since, 1, 7) <= {month}))"
            )
        sql = f"SELECT {select} FROM ({parts}) q WHERE {' AND '.join(conditions)} {rest}"
        params = [self.values[name] for name in _NAMED.findall(sql)]
        return await database.rows(_NAMED.sub("?", sql), *params) if parts else []

    def _parts(self) -> Iterator[str]:
        kinds = self.search.kinds
        if "held" in kinds:
            yield self._held()
        if "alert" in kinds:
            if not self.search.watched_only:
                yield self._rule_alerts()
            yield from self._overdue()
            yield from self._clashes()
            yield from self._on_ended_plans()
        if "problem" in kinds:
            source = "problems p JOIN contracts c ON c.contract = p.contract WHERE p.code > ''"
            about = {"cause": "p.code", "subject": "p.event", "since": 'p."date"'}
            yield self._part("problem", source, **about, event="p.event", message="p.message")
        if "flagged_code" in kinds:
            source = "prime_codes p JOIN contracts c ON c.contract = p.contract"
            source += " WHERE p.status = 'flagged'"
            yield self._part("flagged_code", source, subject="p.ref", since="p.term_start")
        if "parked" in kinds:
            source, since = "contracts c WHERE c.parked IS NOT NULL", f"'{self.search.today}'"
            yield self._part(
                "parked", source, subject="c.contract", since=since, message="c.parked"
            )

    def _part(self, kind: str, source: str, **given: str) -> str:
        """One SELECT of the union. `source` calls the contract c, and ends in a condition."""
        given = {"kind": f"'{kind}'", "cause": f"'{kind}'", "plan": "c.plan"} | given
        given["contract"] = "c.contract"
        columns = []
        for name in Waiting._fields:
            column = given.get(name, "NULL")
            if name not in given or name in _DAYS:
                column = f"CAST({column} AS {'BIGINT' if name in _NUMBERS else 'TEXT'})"
            columns.append(f"{column} AS {name}")
        if self.search.contracts is not None:
            source += f" AND c.contract IN {self.value(self.search.contracts)}"
        return f"SELECT {', '.join(columns)} FROM {source}"

    def _held(self) -> str:
        """Select the held bills, but none that awaits the reading of a move-out still to come."""
        return self._part(
            "held",
            f"""bills b CROSS JOIN contracts c
            WHERE c.contract = b.contract AND b.status = 'held' AND NOT b.historical
            AND NOT (b.held_because = 'awaiting_reading' AND EXISTS (
                SELECT 1 FROM termination_fees t WHERE t.contract = b.contract
                AND b."end" = c.last_day AND t."date" >= {self.value(self.search.today)}))""",
            **{name: f"b.{name}" for name in ("plan", "bill_month", "usage", "usual_usage")},
            cause="b.held_because",
            subject="b.id",
            bill="b.id",
            since='b."end"',
            first_day='b."start"',
            last_day='b."end"',
            held_for="b.held_for",
            yen="b.total_if_issued",
            expected="b.billed_before",
        )

    def _rule_alerts(self) -> str:
        return self._part(
            "alert",
            """alerts a JOIN contracts c ON c.contract = a.contract
            LEFT JOIN bills b ON b.contract = a.contract AND b.id = a.bill
            WHERE NOT a.acknowledged""",
            **{name: f"a.{name}" for name in ("bill", "event", "message", "found", "expected")},
            cause="a.code",
            subject='a."key"',
            since='a."date"',
            bill_month="b.bill_month",
            first_day='b."start"',
            last_day='b."end"',
            usage="b.usage",
            usual_usage=f"CASE WHEN a.code IN {self.value(_EXPECTS_USAGE)} THEN a.expected END",
            yen=f"CASE a.code {_ALERT_YEN} END",
        )

    def _watched(self, code: str, about: str, source: str, **given: str) -> str:
        """Select an alert that no journal holds, unless it has been acknowledged.

        `about` goes into its key, so an acknowledgement covers only what was seen.
        """
        key = f"'alert:{code}:' || {about}"
        source += f""" AND NOT EXISTS (SELECT 1 FROM actions k
            WHERE k.contract = c.contract AND k.subject = {key} AND k.kind = '{ACKNOWLEDGE}')"""
        return self._part("alert", source, cause=f"'{code}'", subject=key, **given)

    def _overdue(self) -> Iterator[str]:
        today = self.search.today
        for (announced_days, read_days), plans in self.search.overdue_limits.items():
            unread = f"c.last_read_on <= {self.value(today - timedelta(read_days))}"
            missed = f"c.next_read_on <= {self.value(today - timedelta(announced_days))}"
            missed += " AND c.next_read_on > c.last_read_on"
            for condition in (
                f"c.last_day IS NULL AND {unread}",
                f"c.last_day IS NULL AND {missed} AND NOT {unread}",
                f"c.last_day >= {self.value(today)} AND ({unread} OR {missed})",
            ):
                # Joined with '', so that SQLite does not choose the index of plans.
                source = f"contracts c WHERE {condition} AND c.plan || '' IN {self.value(plans)}"
                about = "CAST(c.last_read_on AS TEXT)"
                yield self._watched("read_overdue", about, source, since="c.last_read_on")

    def _clashes(self) -> Iterator[str]:
        source = f"clashing_points p CROSS JOIN contracts c {NEIGHBOURS}"
        if self.search.contracts is not None:
            source = f"contracts c CROSS JOIN clashing_points p {NEIGHBOURS}"
        source += " AND c.supply_point = p.supply_point"
        since = "CASE WHEN c.first_day > o.first_day THEN c.first_day ELSE o.first_day END"
        yield self._watched(
            "supply_point_shared",
            "o.contract",
            f"{source} AND {OVERLAP} AND {since} <= {self.value(self.search.today)}",
            since=since,
            other_contract="o.contract",
        )
        yield self._watched(
            "handover_mismatch",
            "o.contract || ':' || CAST(o.reading - c.opening_reading AS TEXT)",
            f"""{source} AND {OPENS_BELOW} AND NOT EXISTS (SELECT 1 FROM contracts m
                WHERE m.supply_point = c.supply_point
                AND m.first_day > o.first_day AND m.first_day < c.first_day)""",
            since="c.first_day",
            other_contract="o.contract",
            found="c.opening_reading",
            expected="o.reading",
        )

    def _on_ended_plans(self) -> Iterator[str]:
        for plan, day in self.search.ended_plans.items():
            source = f"contracts c WHERE c.plan = {self.value(plan)} AND c.first_day IS NOT NULL"
            source += f" AND (c.last_day IS NULL OR c.last_day >= {self.value(self.search.today)})"
            yield self._watched("plan_ended", "c.plan", source, since=f"'{day}'")


async def waiting_rows(
    database: Database,
    search: Search,
    order: Order = "contract",
    *,
    descending: bool = False,
    after: Position | None = None,
    offset: int = 0,
    limit: int | None = None,
) -> list[Waiting]:
    """The rows that match. `after` goes with the order of contracts; its `row` is a subject."""
    statement, rest = _Statement(search), ""
    if after:
        contract, subject = statement.value(after.contract), statement.value(after.row)
        rest = f"AND (contract > {contract} OR (contract = {contract} AND subject > {subject})) "
    first = {"age": "since", "yen": "yen", "contract": "contract"}[order]
    rest += (
        f"ORDER BY {first} {'DESC' if descending else 'ASC'} NULLS LAST, contract, subject, kind"
    )
    if limit is not None:
        rest += f" LIMIT {limit:d} OFFSET {offset:d}"
    return list(map(Waiting._make, await statement.rows(database, "*", rest)))


async def waiting_counts(database: Database, search: Search) -> list[tuple[str, str, int, int]]:
    """Each kind and cause, with its count and yen."""
    select = "kind, cause, COUNT(*), COALESCE(SUM(yen), 0)"
    return await _Statement(search).rows(database, select, "GROUP BY kind, cause")


async def acknowledgements(database: Database, contracts: list[str]) -> dict[tuple[str, str], str]:
    """The id of each acknowledgement, by contract and alert key."""
    sql = "SELECT contract, subject, id FROM actions WHERE contract IN ? AND kind = ?"
    rows = await database.rows(sql, contracts, ACKNOWLEDGE)
    return {(contract, key): action for contract, key, action in rows}
