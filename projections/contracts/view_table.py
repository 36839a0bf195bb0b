"""Tables that hold views: a column for each field of the view, so a new field needs no SQL."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import msgspec
from msgspec import UNSET, Struct
from msgspec import inspect as types

from lifecycle.interface.views import BillView, View
from lifecycle.store.sql.dialects import Kind, Values, storable_values
from lifecycle.store.sql.schema import Table
from projections.contracts.row_views import row_view

_KINDS: dict[type, Kind] = {
    types.IntType: "integer",
    types.BoolType: "boolean",
    types.DateType: "date",
    types.DecimalType: "decimal",
}
_HELD_ONLY = ("usual_usage", "total_if_issued", "billed_before")
_CREDIT_ONLY = ("credit", "credit_reason")
_ISSUED_ONLY = [
    field.name
    for field in msgspec.structs.fields(BillView)
    if field.default is UNSET and field.name not in (*_HELD_ONLY, *_CREDIT_ONLY)
]


class ViewTable:
    """The current ledger rows of one kind. `flags` are fields of the row that its view omits."""

    def __init__(
        self,
        name: str,
        shape: type[View],
        render: Callable[[str, Any], View] | None = None,
        *,
        indexes: Sequence[str] = (),
        flags: Sequence[str] = (),
    ) -> None:
        described = types.type_info(shape)
        assert isinstance(described, types.StructType)
        found = {f.name: _without_none(f.type) for f in described.fields if f.name != "contract"}
        columns: dict[str, Kind] = {"contract": "text", "row_key": "text"}
        columns |= {name: _KINDS.get(type(kind), "text") for name, kind in found.items()}
        columns |= dict.fromkeys(flags, "boolean")
        self.table = Table(name, columns, ("contract", "row_key"), indexes)
        self.shape = shape
        self._render = render or partial(row_view, shape)
        self._fields, self._flags = tuple(found), flags
        self._lists = [name for name, t in found.items() if isinstance(t, types.CollectionType)]

    def values(self, contract: str, key: str, row: Struct) -> Values:
        """Turn a ledger row into a row of this table."""
        fields = msgspec.to_builtins(self._render(contract, row))
        for name in self._lists:
            fields[name] = msgspec.json.encode(fields[name]).decode() if fields.get(name) else None
        values = (contract, key, *map(fields.get, self._fields))
        if self.shape is BillView and "credit_reason" not in fields:  # most rows, and no free text
            return values
        return storable_values((*values, *(getattr(row, flag) for flag in self._flags)))

    def view(self, stored: Mapping[str, Any]) -> View:
        """Turn a row of this table back into its view."""
        fields = {name: stored[name] for name in self.shape.__struct_fields__}
        for name in self._lists:
            fields[name] = msgspec.json.decode(fields[name] or "[]")
        if self.shape is BillView:
            for name in _HELD_ONLY if stored["status"] == "issued" else _ISSUED_ONLY:
                del fields[name]
            for name in _CREDIT_ONLY:
                if fields[name] is None:
                    del fields[name]
        return msgspec.convert(fields, self.shape, strict=False)


def _without_none(found: types.Type) -> types.Type:
    if isinstance(found, types.UnionType):
        return next(each for each in found.types if not isinstance(each, types.NoneType))
    return found
