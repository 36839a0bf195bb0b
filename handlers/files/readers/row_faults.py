"""Says all that is wrong with a row's values, where the event's parser stops at the first."""

import re
from dataclasses import dataclass
from typing import Any

import msgspec

from handlers.files.faults import either
from handlers.files.readers.event_types import columns_for, fields_of, required_by
from handlers.files.tables.cells import unwrap
from handlers.files.tables.header import Column
from handlers.files.tables.vocabulary import field_name, type_name
from lifecycle.errors import InvalidEventError
from lifecycle.wording import Sentence

Faults = dict[str, Sentence]  # by field

_LIMITS = {"length <=": "limit.longest", "<=": "limit.at_most", ">=": "limit.at_least"}


@dataclass(frozen=True)
class FaultyRow:
    """`fields` are the values that could be read. `point` is the column of a supply point."""

    columns: list[Column]
    cells: list[str]
    fields: dict[str, Any]
    point: Column | None

    def refused(self, error: InvalidEventError) -> Faults:
        """The parser's refusal, unless it is of a missing or out-of-range value."""
        field = error.field or ""
        if field and (field not in self.fields or self._broken_limit(field)):
            return {}
        cause = str(error).removeprefix(f"{field}: ")
        cell = self._cell(field) if field else Sentence("place.whole_row")
        return {field: Sentence("row.refused", cell=cell, cause=cause)}

    def missing_or_out_of_range(self, known: Faults) -> Faults:
        """Each such value, leaving out the fields whose faults are `known`."""
        event_type, faults = self.fields["type"], {}
        for field in sorted(fields_of(event_type).keys() - known.keys()):
            if field not in self.fields and field in required_by(event_type):
                where = self._missing(field)
                faults[field] = Sentence("row.required", where=where, type=type_name(event_type))
            elif field in self.fields and (limit := self._broken_limit(field)):
                faults[field] = Sentence("row.out_of_range", cell=self._cell(field), limit=limit)
        return faults

    def _missing(self, field: str) -> Sentence:
        columns = columns_for(self.fields["type"], self.columns, field)
        if column := next(iter(columns), self.point if field == "contract" else None):
            return Sentence("row.empty", column=column.label)
        return Sentence("row.no_column", field=field_name(field))

    def _cell(self, field: str) -> Sentence:
        for column in columns_for(self.fields["type"], self.columns, field):
            if text := unwrap(self.cells[column.index]):
                return column.cell(text)
        return field_name(field)

    def _broken_limit(self, field: str) -> Sentence | None:
        try:
            msgspec.convert(self.fields[field], fields_of(self.fields["type"])[field].type)
        except msgspec.ValidationError as error:
            if bound := re.search(r"(length <=|<=|>=) (\d+)$", str(error)):
                return Sentence(_LIMITS[bound[1]], limit=bound[2])
            return either(re.sub(r"^Expected `\w+` (of )?", "must be ", str(error)), "形式の誤り")
        return None
