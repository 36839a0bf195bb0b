"""The views of a contract's ledger rows, other than its bills."""

from typing import TypeVar

from msgspec import Struct

from lifecycle.alerts import alert_message
from lifecycle.interface.views import AlertView, View
from lifecycle.journal.decisions import Alert

_V = TypeVar("_V", bound=View)


def row_view(shape: type[_V], contract: str, row: Struct) -> _V:
    """Build a view whose fields, but for `contract`, are the row's own of the same names."""
    names = shape.__struct_fields__
    return shape(*(contract if name == "contract" else getattr(row, name) for name in names))


def alert_view(contract: str, row: Alert) -> AlertView:
    message = alert_message(row.code, row.date, row.found, row.expected, reasons=row.reasons)
    return AlertView(
        contract=contract,
        key=row.key,
        code=row.code,
        message=str(message),
        date=row.date,
        bill=f"{contract}-{row.bill}" if row.bill else None,
        event=row.event,
        found=row.found,
        expected=row.expected,
    )
