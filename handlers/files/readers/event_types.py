"""Which type of event a table's columns fit, and which of them a type reads."""

from collections.abc import Iterable
from functools import cache

from msgspec.structs import FieldInfo, fields

from handlers.files.faults import FileError, Report, at, joined
from handlers.files.tables.header import Column
from handlers.files.tables.headings import is_processing_date
from handlers.files.tables.vocabulary import field_name, type_name
from lifecycle.interface.events import EVENT_TYPES
from lifecycle.wording import Sentence

# A value in one of these marks a type of event. Other fields may be there just for the reader,
# like the plan in a list of readings.
DECISIVE = frozenset(
    {"opening", "reason", "waive_fee", "old_reading", "new_reading", "resumed_on", "kind"}
    | {"retracts", "confirms", "electricity_never_supplied", "lng", "lpg"}
)
METER_FIELDS = frozenset({"previous_reading", "usage", "read_kind"})
# These happen at a desk, so 発行日 or 確認日 may date them. The others happen at the meter.
_CLERICAL = frozenset(
    {"renewal", "service_fee", "credit", "s_plan_condition_lost", "retraction", "confirmation"}
)


@cache
def fields_of(event_type: str) -> dict[str, FieldInfo]:
    return {info.name: info for info in fields(EVENT_TYPES[event_type])}


@cache
def required_by(event_type: str) -> frozenset[str]:
    return frozenset(name for name, info in fields_of(event_type).items() if info.required) - {"id"}


def field_names(names: Iterable[str]) -> Sentence:
    return joined(map(field_name, sorted(names)))


def columns_for(event_type: str, columns: list[Column], field: str) -> list[Column]:
    """Where to look for a field: under the type's own heading, then under a general one."""
    same = [column for column in columns if column.field == field]
    if event_type not in _CLERICAL:
        same = [
            column for column in same if column.chosen or not is_processing_date(column.heading)
        ]
    own = [column for column in same if column.event_type == event_type]
    general = [column for column in same if column.event_type is None]
    # 新プラン outranks 料金プラン. Only a table of mixed types may spread a field over both.
    if own and not any(column.field == "type" for column in columns):
        return own
    return own + general or (same if len(same) == 1 else [])


def beside_the_point(columns: list[Column], asked: str | None) -> list[Column]:
    """The columns with a vague heading, such as 理由, that the table's type has no field for.

    The type is the one that was asked for, or that the other headings name and complete.
    """
    if any(column.field == "type" and not column.is_vague for column in columns):
        return []
    clear = [column for column in columns if not column.is_vague]
    event_type = asked or (only_type(clear) if len(_hinted(clear)) == 1 else None)
    if event_type is None:
        return []
    own = {"type", *fields_of(event_type)}
    return [column for column in columns if column.is_vague and column.field not in own]


def infer_type(columns: list[Column], place: Sentence, warn: Report) -> str:
    """The one type of event that the columns fit. Raises FileError if there is not just one."""
    present, hinted = _present(columns), _hinted(columns)
    candidates = [name for name in EVENT_TYPES if name in hinted] or list(EVENT_TYPES)
    fitting = _fitting(candidates, present) or _fitting(EVENT_TYPES, present, loosely=False)
    if hinted and hinted.isdisjoint(fitting) and present.isdisjoint(DECISIVE):
        fitting = []  # 解約日 with a reading is a move-out that lacks its reason, not a read
    if len(fitting) != 1:
        raise FileError(at(place, "row_type.unclear", why=_why_not(fitting, candidates, present)))
    if fitting == ["plan_change"] and not hinted:
        warn(at(place, "row_type.plan_change"))
    if required_by(fitting[0]) == {"contract", "date"} and present.isdisjoint(
        {*DECISIVE, "option"}
    ):
        warn(at(place, "row_type.by_date", type=type_name(fitting[0])))
    return fitting[0]


def only_type(columns: list[Column]) -> str | None:
    """The type of a table that could not be meant for several, whatever its 区分 says."""
    present, hinted = _present(columns), _hinted(columns)
    complete = [name for name in hinted or EVENT_TYPES if required_by(name) <= present]
    if not hinted:
        complete = [name for name in complete if required_by(name) != {"contract", "date"}]
    return complete[0] if len(complete) == 1 else None


def _present(columns: list[Column]) -> set[str]:
    """The fields that the columns give, with a supply point standing for its contract."""
    present = {column.field for column in columns} - METER_FIELDS - {"type"}
    if "supply_point" in present and "contract" not in present and "opening" not in present:
        return present - {"supply_point"} | {"contract"}
    return present


def _hinted(columns: list[Column]) -> set[str]:
    """The types that the headings belong to, as 検針日 belongs to a read."""
    hinted = {column.event_type for column in columns if column.event_type}
    # Beside a reading, 更新日 is when the row was last changed, not a renewal.
    return hinted - _CLERICAL if any(c.field == "reading" for c in columns) else hinted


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
    loose = [name for name in loose if name != "credit"]  # money is never given back on a guess
    marked = [name for name in loose if required_by(name) & DECISIVE]
    # With a plan, and no heading to say otherwise, it may be a signup that lacks its opening.
    is_read = "meter_read" in loose and "plan" not in present and len(names) == len(EVENT_TYPES)
    return marked or (["meter_read"] if is_read else [])


def _why_not(fitting: list[str], candidates: list[str], present: set[str]) -> Sentence:
    if fitting:
        return Sentence("row_type.several", types=joined(map(type_name, fitting), "and"))
    nearest = max(candidates, key=lambda name: len(present & fields_of(name).keys()))
    if missing := required_by(nearest) - present:
        return Sentence("row_type.lacking", type=type_name(nearest), fields=field_names(missing))
    return Sentence("row_type.none", fields=field_names(present))
