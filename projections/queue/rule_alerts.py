"""The view of an alert that a rule raised."""

from lifecycle.alerts import alert_message
from lifecycle.interface.views import AlertView
from lifecycle.journal.decisions import Alert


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
