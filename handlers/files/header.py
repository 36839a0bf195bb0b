"""A table's header: which column holds which field, and which event type the columns fit."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

from msgspec.structs import FieldInfo, fields

from handlers.files.cells import unwrap
from handlers.files.rows import Warn, column_letter, quoted
from handlers.files.vocabulary import meaning_of, nearest_field
from lifecycle.errors import LifecycleError
from lifecycle.events import EVENT_TYPES

# A value in one of these marks a type of event. Other fields may be there just for the reader,
# like the plan in a list of readings.
DECISIVE = frozenset(
    {"opening", "reason", "waive_fee", "old_reading", "new_reading", "resumed_on", "kind"}
    | {"retracts", "confirms", "electricity_never_supplied", "lng", "lpg"}
)
_SUBJECTS = frozenset({"contract", "customer", "lng", "lpg"})
_MAX_NAMED = 40


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    field: str
    event_type: str | None

    @property
    def label(self) -> str:
        return f"column {column_letter(self.index)} ({quoted(self.heading)[1:-1]})"


@cache
def fields_of(event_type: str) -> dict[str, FieldInfo]:
    return {info.name: info for info in fields(EVENT_TYPES[event_type])}


@cache
def required_by(event_type: str) -> frozenset[str]:
    return frozenset(name for name, info in fields_of(event_type).items() if info.required) - {"id"}


def known_columns(cells: list[str]) -> list[Column]:
    return [
        Column(index, unwrap(cell), meaning.field, meaning.event_type)
        for index, cell in enumerate(cells)
        if cell and (meaning := meaning_of(cell))
    ]


def header_score(cells: list[str]) -> int:
    return len({column.field for column in known_columns(cells)})


def is_header(cells: list[str]) -> bool:
    """A title such as 検針日,2025/6/10,検針月,6月 names fields too, but no contract."""
    found = {column.field for column in known_columns(cells)}
    has_values = any(unwrap(cell)[:4].isdecimal() for cell in cells)
    return len(found) >= (3 if has_values else 2) and not found.isdisjoint(_SUBJECTS)


def read_header(cells: list[str], place: str, warn: Warn) -> list[Column]:
    columns = known_columns(cells)
    known = {column.index for column in columns}
    unknown = [text for i, cell in enumerate(cells) if i not in known and (text := unwrap(cell))]
    if unknown:
        named = ", ".join(map(_with_suggestion, unknown[:_MAX_NAMED]))
        more = f" and {len(unknown) - _MAX_NAMED} more" if len(unknown) > _MAX_NAMED else ""
        warn(f"{place}: unknown columns are ignored: {named}{more}")
    _refuse_repeats(columns, place)
    if any(column.field == "contract" for column in columns):
        return columns
    return [_as_contract(column, place, warn) for column in columns]


def _with_suggestion(heading: str) -> str:
    field = nearest_field(heading)
    return f"{quoted(heading)} (if it is {field}, rename it)" if field else quoted(heading)


def _refuse_repeats(columns: list[Column], place: str) -> None:
    seen: dict[tuple[str, str | None], Column] = {}
    for column in columns:
        first = seen.setdefault((column.field, column.event_type), column)
        if first is not column and column.field != "note":
            raise LifecycleError(
                f"{place}: {first.label} and {column.label} both mean {column.field}; "
                "rename or remove one"
            )


def _as_contract(column: Column, place: str, warn: Warn) -> Column:
    """Many retailers call the number of a contract お客さま番号."""
    if column.field != "customer" or not column.heading.startswith(("お客", "需要家")):
        return column
    warn(f"{place}: there is no 契約番号 column, so {column.label} is read as the contract")
    return replace(column, field="contract")


def columns_for(event_type: str, columns: list[Column], field: str) -> list[Column]:
    """Where to look for a field: under the type's own heading, then under a general one."""
    same = [column for column in columns if column.field == field]
    own = [column for column in same if column.event_type == event_type]
    general = [column for column in same if column.event_type is None]
    # 新プラン outranks 料金プラン. Only a table of mixed types may spread a field over both.
    if own and not any(column.field == "type" for column in columns):
        return own
    return own + general or (same if len(same) == 1 else [])


def infer_type(columns: list[Column], place: str, warn: Warn) -> str:
    present = {column.field for column in columns}
    hinted = {column.event_type for column in columns if column.event_type}
    candidates = [name for name in EVENT_TYPES if name in hinted] or list(EVENT_TYPES)
    fitting = _fitting(candidates, present) or _fitting(EVENT_TYPES, present, loosely=False)
    if hinted and hinted.isdisjoint(fitting) and present.isdisjoint(DECISIVE):
        fitting = []  # 解約日 with a reading is a move-out that lacks its reason, not a read
    if len(fitting) != 1:
        raise LifecycleError(
            f"{place}: cannot tell the event type: {_why_not(fitting, candidates, present)}; "
            "correct the columns, add a type (種別) column or use --type"
        )
    if fitting == ["plan_change"] and not hinted:
        warn(f"{place}: read as plan_change; a signup would need an opening (開始区分) column")
    if required_by(fitting[0]) == {"contract", "date"} and present.isdisjoint(DECISIVE):
        warn(f"{place}: read as {fitting[0]}, going by the heading of the date alone")
    return fitting[0]


def _fitting(names: Iterable[str], present: set[str], *, loosely: bool = True) -> list[str]:
    """Types that use every column or, failing that, ignore only columns that decide nothing."""
    names = list(names)
    complete = [name for name in names if required_by(name) <= present]
    exact = [name for name in complete if present <= fields_of(name).keys()]
    if exact or not loosely:
        return exact
    loose = [name for name in complete if not (present - fields_of(name).keys()) & DECISIVE]
    if len(names) == 1:
        return loose
    marked = [name for name in loose if required_by(name) & DECISIVE]
    # With a plan, and no heading to say otherwise, it may be a signup that lacks its opening.
    is_read = "meter_read" in loose and "plan" not in present and len(names) == len(EVENT_TYPES)
    return marked or (["meter_read"] if is_read else [])


def _why_not(fitting: list[str], candidates: list[str], present: set[str]) -> str:
    if fitting:
        return f"the columns fit {' and '.join(fitting)}"
    nearest = max(candidates, key=lambda name: len(present & fields_of(name).keys()))
    if missing := required_by(nearest) - present:
        return f"{nearest} would need a column for {', '.join(sorted(missing))}"
    return f"no one type has all of {', '.join(sorted(present))}"
