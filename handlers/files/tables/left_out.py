"""Finds the rows that their author marked as not counting: struck out, void, examples, totals."""

from typing import Any

from handlers.files.faults import CellError, RowError
from handlers.files.rows import StruckCell
from handlers.files.tables.cells import unwrap
from handlers.files.tables.header import Column
from handlers.files.tables.layout import Layout, fault
from handlers.files.tables.marks import (
    flag_heading,
    flags_row,
    mark_in,
    may_hold_mark,
    mentions_mark,
)
from lifecycle.wording import Sentence

_REMARK_FIELDS = ("note", "status", "read_kind")
_KEY_FIELDS = ("contract", "customer", "supply_point")


class MarkFinder:
    """Looks for marks wherever a row has room for them: in its key, and outside its values."""

    def __init__(self, layout: Layout[Any]) -> None:
        self._layout = layout
        known = {column.index: column for column in layout.columns}
        self._values = [c for c in layout.columns if c.field not in _REMARK_FIELDS]
        self._keys = [c for c in layout.columns if c.field in _KEY_FIELDS][:1]
        self._flags: list[Column] = []
        self._remarks: list[Column] = []
        for index, heading in enumerate(map(unwrap, layout.header)):
            column = known.get(index) or Column(index, heading, field="note")
            if layout.headings.is_chosen(heading) and index not in known:
                continue  # the user said to ignore it
            if flag_heading(heading) and not column.chosen:
                self._flags.append(column)
            elif column.field in _REMARK_FIELDS:
                self._remarks.append(column)

    def why_left_out(self, cells: list[str]) -> Sentence | None:
        """The warning for a row that does not count. Raises RowError if that is unclear."""
        width = len(self._layout.header)
        remarks = self._remarks
        if len(cells) < width:
            cells = cells + [""] * (width - len(cells))
        elif len(cells) > width:
            remarks = remarks + [Column(index, "", "note") for index in range(width, len(cells))]
        if self._layout.table.is_sheet and self._is_struck(cells):
            return Sentence("row.struck")
        for column in self._keys:
            text = cells[column.index]
            # An id in ASCII may be any word but the one that Excel gives its totals.
            if (not text.isascii() or "total" in text.lower()) and mark_in(unwrap(text)):
                return _marked(column, unwrap(text))
        for column in self._flags:
            if (text := unwrap(cells[column.index])) and self._is_flagged(column, text, cells):
                return _marked(column, text)
        for column in remarks:
            text = cells[column.index]
            if may_hold_mark(text) and self._is_marked(column, unwrap(text), cells):
                return _marked(column, unwrap(text))
        return None

    def _is_struck(self, cells: list[str]) -> bool:
        struck = [c for c in self._values if isinstance(cells[c.index], StruckCell)]
        if not struck:
            return False
        if all(c in struck or not unwrap(cells[c.index]) for c in self._values):
            return True
        raise RowError(fault(struck[0], cells[struck[0].index], CellError("cell.struck")))

    def _is_flagged(self, column: Column, text: str, cells: list[str]) -> bool:
        mark = flag_heading(column.heading)
        flagged = flags_row(column.heading, text)
        if (
            flagged is not False
            and mark in ("void", "cancelled")
            and self._layout.undoes(cells, mark)
        ):
            return False
        if flagged is None:
            raise RowError(fault(column, text, CellError("cell.not_a_flag")))
        return flagged

    def _is_marked(self, column: Column, text: str, cells: list[str]) -> bool:
        mark = mark_in(text)
        if mark in ("example", "total"):
            return True
        if not (mark or mentions_mark(text)) or self._layout.undoes(cells, mark or "void"):
            return False
        if not mark:
            self._layout.once((column, text), "row.mentions_mark", cell=column.cell(text))
        return bool(mark)


def _marked(column: Column, text: str) -> Sentence:
    if mark_in(text) == "total":
        return Sentence("row.total")
    return Sentence("row.marked", cell=column.cell(text))
