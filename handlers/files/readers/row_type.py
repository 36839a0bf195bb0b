"""The type of event in each row of a table, from its 種別 or 区分 or else from the table's own."""

from functools import lru_cache
from typing import Any

from handlers.files.faults import RowError
from handlers.files.tables import vocabulary
from handlers.files.tables.cells import unwrap
from handlers.files.tables.header import Column
from handlers.files.tables.layout import Layout, fault
from handlers.files.tables.vocabulary import type_name
from lifecycle.wording import Sentence

_choice_of = lru_cache(maxsize=256)(vocabulary.choice_of)


class RowTypes:
    """`asked` is the type that the user gave, and `usual` that of a row which names none."""

    def __init__(self, layout: Layout[Any], *, asked: str | None, usual: str | None) -> None:
        self._layout = layout
        self._asked = asked
        self._usual = usual
        types = [column for column in layout.columns if column.field == "type"]
        self.columns = sorted(types, key=lambda column: column.is_vague)
        self.read_kinds = [column for column in layout.columns if column.field == "read_kind"]

    def read(self, cells: list[str]) -> dict[str, Any]:
        """The first fields of a row's event: its `type`, and `estimated` if its 区分 says so."""
        if self._usual and not (self.columns or self.read_kinds):
            return {"type": self._usual}
        remarks: list[tuple[Column, str]] = []
        event_type = None
        for column in self.columns:
            if text := unwrap(cells[column.index]):
                if event_type := self._type_in(column, text):
                    break
                remarks.append((column, text))
        event_type = event_type or self._usual
        if not event_type:
            raise _unknown_type(*(remarks[0] if remarks else (self.columns[0], "")))
        if event_type == "meter_read":
            remarks += [(column, unwrap(cells[column.index])) for column in self.read_kinds]
        fields: dict[str, Any] = {"type": event_type}
        for column, text in remarks:
            kind = _choice_of("read_kind", text[:100]) if event_type == "meter_read" else None
            if kind == "estimated":
                fields["estimated"] = True
            elif text and kind != "regular":
                key = "row_type.remark" if column.field == "type" else "row_type.unusual_read"
                about = {"cell": column.cell(text), "type": type_name(event_type)}
                self._layout.once((column, text[:100]), key, **about)
        return fields

    def _type_in(self, column: Column, text: str) -> str | None:
        """The type that a cell names. None for a word such as 家庭用, under a vague heading."""
        found = _choice_of("type", text[:100])
        if column.is_vague:
            is_class = text == "新規" or (self._asked and found in ("renewal", "confirmation"))
            if is_class and self._usual not in (None, found):
                return None  # 新規 and 更新 also class customers
            if not found and _choice_of("read_kind", text[:100]) != "undone":
                return None
        if not found:
            raise _unknown_type(column, text)
        if self._asked and self._asked != found:
            asked = type_name(self._asked)
            raise RowError(Sentence("row_type.other", cell=column.cell(text), type=asked))
        return found


def _unknown_type(column: Column, text: str) -> RowError:
    return RowError(fault(column, text, vocabulary.unknown_choice("type")))
